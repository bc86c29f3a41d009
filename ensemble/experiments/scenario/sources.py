"""An experiment's sources, from a list, a grid and planes."""

from typing import NamedTuple

import numpy as np

from ensemble.formats.csv_tables import read_points
from ensemble.records.notes import quoted
from ensemble.records.where import Where
from ensemble.study.scenario_settings import Scenario
from ensemble.study.study import Study
from solvers.compiled import Array
from solvers.planes import plane_axes

_MOST_SOURCES = 1_000_000


class Sources(NamedTuple):
    ids: Array
    groups: Array  # "list", "grid" or a plane's name.
    positions_m: Array
    places: list[Where]

    def named(self) -> list[tuple[Where, str]]:
        return [(where, f"source {quoted(name)}") for where, name in zip(self.places, self.ids, strict=True)]


def read_sources(study: Study, settings: Scenario) -> Sources:
    parts = []
    if settings.sources:
        points = read_points(study.inputs.open("scenario.sources", settings.sources), "source_id")
        ids = np.array([point.event_id for point in points], object)
        places = [point.where for point in points]
        parts.append(Sources(ids, np.full(len(ids), "list", object), study.frame.positions_m(points), places))
    if grid := settings.grid:
        axes = np.vstack([plane_axes(grid.rotation_deg, 0)[[1, 0]], [0, 0, 1]])
        parts.append(
            _regular(study.inputs.where("scenario.grid"), "grid", grid.centre_m, axes, grid.size_m, grid.spacing_m)
        )
    for plane in settings.planes:
        where = study.inputs.where("scenario.planes")
        sizes_m = [plane.length_m, plane.width_m]
        if min(sizes_m) < plane.spacing_m:
            raise where.error(f"the plane {quoted(plane.name)} is narrower than its spacing_m. Lower that.")
        axes = plane_axes(plane.strike_deg, plane.dip_deg)[:2]
        parts.append(_regular(where, plane.name, plane.centre_m, axes, sizes_m, plane.spacing_m))
    if not parts:
        raise study.inputs.missing("scenario.sources", 'sources = "sources.csv", or a section [scenario.grid]')
    ids, groups, positions_m = (np.concatenate(columns) for columns in list(zip(*parts, strict=True))[:3])
    sources = Sources(ids, groups, positions_m, [where for part in parts for where in part.places])
    _refuse_repeats(sources)
    return sources


def _regular(
    where: Where, name: str, centre_m: list[float], axes: Array, sizes_m: list[float], step_m: float
) -> Sources:
    counts = np.floor(np.divide(sizes_m, step_m) + 1e-9) + 1
    if counts.prod() > _MOST_SOURCES:
        raise where.error(
            f"{quoted(name)} has {counts.prod():,.0f} sources; the limit is {_MOST_SOURCES:,}. Raise spacing_m."
        )
    steps = np.argwhere(np.ones(counts.astype(int))) - (counts - 1) / 2
    ids = np.array([f"{name}-{number}" for number in range(1, len(steps) + 1)], object)
    return Sources(
        ids, np.full(len(ids), name, object), (centre_m + step_m * steps @ axes).round(6), [where] * len(ids)
    )


def _refuse_repeats(sources: Sources) -> None:
    seen: set[str] = set()
    for source_id, where in zip(sources.ids, sources.places, strict=True):
        if source_id in seen:
            raise where.error(f"the source {quoted(source_id)} comes twice. Give each source and plane its own name.")
        seen.add(source_id)
