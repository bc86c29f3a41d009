"""How far apart two weakly linked sets of events end up."""

from pathlib import Path

import numpy as np
from scipy.cluster.vq import kmeans2

import ensemble
from benchmarks.measure import show
from ensemble.study.study import Study


def streaks(study: Path, hypodd: Path) -> None:
    """The depth between the upper and lower events of a hypoDD .reloc file, by each method."""
    theirs_m = {
        fields[0]: 1e3 * float(fields[3]) for fields in map(str.split, hypodd.read_text().splitlines()) if fields
    }
    depths_m = np.array(list(theirs_m.values()))
    lower = kmeans2(depths_m, np.quantile(depths_m, [0.1, 0.9]), minit="matrix")[1] == 1
    results = {"hypoDD": depths_m}
    for name, use_picks in (("correlation times alone", False), ("with relocation.use_picks", True)):
        loaded = Study(study)
        relocation = loaded.settings.relocation.model_copy(update={"use_picks": use_picks})
        loaded.settings = loaded.settings.model_copy(update={"relocation": relocation})
        results[name] = ensemble.relocate(loaded, bootstraps=0).to_dataframe().loc[list(theirs_m), "depth_m"].to_numpy()
    fitted = ensemble.relocate(study, method="double-difference", bootstraps=0).to_dataframe()
    results["double differences"] = fitted.loc[list(theirs_m), "depth_m"].to_numpy()
    for name, ours_m in results.items():
        apart_m = np.median(ours_m[lower]) - np.median(ours_m[~lower])
        show(f"Between {np.sum(~lower)} upper and {lower.sum()} lower events: {name}", f"{apart_m:.0f} m")
