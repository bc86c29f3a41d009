"""A learned Earth as a Zarr group, so that a run can draw more members without learning again."""

from typing import Any

import numpy as np

from ensemble.store import groups
from ensemble.study.velocity import ReferenceModel
from solvers.inversion.background import Background
from solvers.inversion.earth import LearnedEarth
from solvers.inversion.station_terms import SourceShapes
from solvers.inversion.structure import Grids, Structure
from solvers.inversion.trends import Trends
from solvers.inversion.unknowns import Unknowns
from solvers.velocity.perturbation import Prior

_OWN = ("sizes", "pick_factors", "mean", "factor", "bending", "events", "places")
_OF_UNKNOWNS = ("stations", "phases", "s_over_p", "path_scales")
_OF_BACKGROUND = ("boundary_sigma_m", "mean", "factor", "is_graded")


def put_earth(parent: Any, earth: LearnedEarth) -> None:
    """The names are those of the fields: to rename one is to change the stored format."""
    unknowns = earth.unknowns
    parts = {
        "earth": {name: getattr(earth, name) for name in _OWN},
        "unknowns": {name: getattr(unknowns, name) for name in _OF_UNKNOWNS} | {"nodes": unknowns.structure.nodes},
        "background": {name: getattr(earth.background, name) for name in _OF_BACKGROUND},
        "shapes": unknowns.shapes._asdict(),
        "grids": unknowns.structure.grids._asdict(),
        "trends": unknowns.trends._asdict(),
    }
    plain = {
        part: {name: np.array(value).item() for name, value in values.items() if not np.ndim(value)}
        for part, values in parts.items()
    }
    arrays = {part: [name for name in values if name not in plain[part]] for part, values in parts.items()}
    group = parent.create_group("learned", attributes={"values": plain, "arrays": arrays})
    for part, names in arrays.items():
        for name in names:
            values = parts[part][name]
            groups.put_array(
                group, f"{part}_{name}", values, tuple(f"{part}_{name}_{axis}" for axis in range(values.ndim))
            )


def _part(parent: Any, part: str) -> dict[str, Any]:
    group = parent["learned"]
    return group.attrs["values"][part] | {
        name: groups.get_array(group, f"{part}_{name}") for name in group.attrs["arrays"][part]
    }


def get_background(parent: Any, prior: Prior, reference: ReferenceModel) -> Background:
    return Background(prior, reference, **_part(parent, "background"))


def get_earth(parent: Any, background: Background) -> LearnedEarth:
    own = _part(parent, "unknowns")
    unknowns = Unknowns(
        structure=Structure(Grids(**_part(parent, "grids")), own.pop("nodes")),
        shapes=SourceShapes(**_part(parent, "shapes")),
        trends=Trends(**_part(parent, "trends")),
        coordinates=len(background.mean),
        **own,
    )
    return LearnedEarth(background, unknowns, **_part(parent, "earth"))
