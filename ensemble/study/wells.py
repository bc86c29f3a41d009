"""Well paths in the study's frame."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.formats.boreholes import WellPoint
from ensemble.records.frame import Frame
from ensemble.records.notes import nearest, quoted
from solvers.compiled import Array


class Well(NamedTuple):
    """Straight between its points."""

    path_m: Array
    measured_depth_m: Array


def wells_in_frame(points: Sequence[WellPoint], frame: Frame) -> dict[str, Well]:
    by_name = defaultdict(list)
    for point in points:
        by_name[point.point.event_id].append(point)
    return {name: _well(name, own, frame) for name, own in by_name.items()}


def _well(name: str, points: list[WellPoint], frame: Frame) -> Well:
    """Measured depths that are not all given are the lengths along the path."""
    if len(points) < 2:
        raise points[0].point.where.error(f"the well {quoted(name)} has one point. Give at least its head and its end.")
    path_m = frame.positions_m([own.point for own in points])
    along_m = np.array([own.measured_depth_m for own in points])
    if np.isnan(along_m).any():
        along_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(path_m, axis=0), axis=1)))
    for index in np.flatnonzero(np.diff(along_m) < 0):
        raise points[index + 1].point.where.error("the measured depth falls here. List each well from its head down.")
    rises_m = -np.diff(path_m[:, 2])
    if rises_m.sum() > 0 or rises_m.max() > max(np.ptp(path_m[:, 2]) / 2, 100):
        raise points[rises_m.argmax() + 1].point.where.error(
            f"the well {quoted(name)} climbs by {rises_m.max():,.0f} m here. List each well from its head down, with "
            'depth positive down, and under its own name in a column "well".'
        )
    return Well(path_m, along_m)


def position_m(receiver: WellPoint, wells: dict[str, Well], frame: Frame) -> Array:
    """A receiver's own place, or that at its measured depth in its well."""
    (where, name, *_), along_m = receiver
    if np.isnan(along_m):
        return frame.positions_m([receiver.point])[0]
    if (well := wells.get(name or (next(iter(wells)) if len(wells) == 1 else ""))) is None:
        raise where.error(f"the well {quoted(name)} is not in data.wells{nearest(name, wells)}. Add its path there.")
    if not well.measured_depth_m[0] <= along_m <= well.measured_depth_m[-1]:
        raise where.error(f"the measured depth {along_m:g} m is beyond the well's path. Extend that in data.wells.")
    return np.array([np.interp(along_m, well.measured_depth_m, axis_m) for axis_m in well.path_m.T])
