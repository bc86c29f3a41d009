"""The double-difference fit beside hypoDD, on the same events, model and correlation times."""

from pathlib import Path

import numpy as np

import ensemble
from benchmarks.growclust import numbered_times
from benchmarks.measure import COMMAND, cost_of, scratch, seconds_of, show
from ensemble.store.folder import Folder
from ensemble.study.study import Study
from solvers.velocity.layers import LayeredModel

_ITERATIONS = "5 1 1 -9 -9 -9 -9 -9 -9 {0}\n5 1 1 6 -9 -9 -9 -9 -9 {0}"


def double_difference(study: Path, hypodd: Path | None = None, damping: float = 100) -> None:
    """Whole commands on one core, reading included.

    hypoDD gets ten LSQR iterations, and needs a layered study in degrees.
    """
    with scratch() as folder:
        command = [
            COMMAND,
            "relocate",
            study.absolute(),
            "--method",
            "double-difference",
            "--workers",
            1,
            "--out",
            "out",
            "--overwrite",
        ]
        ours_s = min(cost_of([*command, "--bootstraps", 0], folder).seconds for _ in range(3))
        show("relocate, without bootstraps", f"{ours_s:.2f} s")
        show("  with 100", f"{cost_of(command, folder).seconds:.2f} s")
        inside_s = seconds_of(lambda: ensemble.relocate(study, method="double-difference", bootstraps=0, workers=1), 3)
        show("  without, in a Python that is running", f"{inside_s:.2f} s")
        if hypodd:
            Folder.at(folder).write_all(_hypodd_files(Study(study), damping), overwrite=False)
            theirs_s = min(cost_of([hypodd.absolute(), "hypoDD.inp"], folder).seconds for _ in range(2))
            relocated = len((folder / "hypoDD.reloc").read_text().splitlines())
            show(
                f"hypoDD, which relocates {relocated:,} events",
                f"{theirs_s:.1f} s, {theirs_s / ours_s:.1f} and {theirs_s / inside_s:.1f} times as long",
            )


def _hypodd_files(study: Study, damping: float) -> dict[str, str]:
    model = study.velocities.reference
    if not isinstance(model, LayeredModel) or study.frame.crs is None:
        raise SystemExit("hypoDD needs a layered model, and places on Earth.")
    places = zip(*study.frame.to_degrees(study.catalogue_m), study.catalogue_m[:, 2] / 1e3, strict=True)
    events = [
        f"20000101 0 {north:.6f} {east:.6f} {depth:.4f} 0 0 0 0 {number}"
        for number, (north, east, depth) in enumerate(places, 1)
    ]
    used = np.unique(study.differential_times.station_phases // 2)
    sites = zip(used, *study.frame.to_degrees(study.stations.positions_m[used]), strict=True)
    control = [
        "dt.cc\n\nevent.dat\nstation.dat\nhypoDD.loc\nhypoDD.reloc\nhypoDD.sta\n\n\n1 3 500\n4 0\n2 2 2",
        _ITERATIONS.format(damping),
        f"{len(model.top_m)} {np.mean(model.vp_m_s / model.vs_m_s):.3f}",
        *(" ".join(f"{value / 1e3:g}" for value in row) for row in (model.top_m, model.vp_m_s)),
        "0\n",
    ]
    return {
        "event.dat": "\n".join([*events, ""]),
        "station.dat": "".join(f"S{number:03d} {north:.6f} {east:.6f}\n" for number, north, east in sites),
        "dt.cc": numbered_times(study),
        "hypoDD.inp": "\n".join(control),
    }
