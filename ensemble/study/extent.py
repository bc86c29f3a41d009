"""Where to search and how finely to solve, for what the study leaves open."""

import math

import numpy as np

from ensemble.study.inputs import Inputs
from ensemble.study.settings import Settings
from ensemble.study.velocity import ReferenceModel
from solvers.compiled import Array
from solvers.geometry import Box, as_point
from solvers.traveltime.plan import TablePlan
from solvers.velocity.layers import LayeredModel

AXES = ("east_m", "north_m", "depth_m")
TABLE_ERROR_SHARE = 0.25  # Of the picks' errors: it widens those by 3%.
_CELLS_IN_DEPTH = 200
_NODES_PER_SOLVE = 4_000_000


def plan_tables(
    settings: Settings, inputs: Inputs, model: ReferenceModel, sensors_m: Array, phases: Array, targets_m: Array
) -> list[TablePlan]:
    """Plans for ever wider searches, the last for the study's own. The targets are where events are expected.

    A 3D grid over a generous search would be too coarse for the network, so the first plan covers only the data.
    A target's unknown depth is NaN.
    """
    search = _search_box(settings, inputs, model, sensors_m, targets_m)
    extent = _overridden(_ray_extent(model, search, sensors_m), settings.grid)
    data = Box.around(np.vstack([sensors_m, targets_m]))
    margin_m = data.size_m.max() * np.array([1.0, 1.0, 2.0])
    boxes = []
    while not isinstance(model, LayeredModel) and margin_m.any():
        near = Box.around(data, margin_m).within(search)
        if np.all(2 * near.size_m > search.size_m):
            break
        if near.size_m.all():
            around = Box.around([*near, *sensors_m])
            boxes.append((Box.around(around, 0.1 * around.size_m.max()).within(extent), near))
        margin_m = 3 * margin_m
    return [_plan(model, sensors_m, phases, *pair, settings.grid.spacing_m) for pair in (*boxes, (extent, search))]


def _plan(
    model: ReferenceModel, sensors_m: Array, phases: Array, extent: Box, search: Box, stated_m: float | None
) -> TablePlan:
    spacing_m = stated_m or _round_spacing_m(extent.size_m[2] / _CELLS_IN_DEPTH)
    while True:
        plan = TablePlan.for_model(model, sensors_m, phases, extent, search, spacing_m)
        if (
            stated_m
            or plan.radial
            or max(plan.solved_nodes(plan.fine_m, plan.fine_lattice(search))) <= _NODES_PER_SOLVE
        ):
            return plan
        spacing_m = _round_spacing_m(1.7 * spacing_m)


def _round_spacing_m(spacing_m: float) -> float:
    decade = 10.0 ** math.floor(math.log10(max(spacing_m, 0.1)))
    return decade * max(step for step in (1, 1.5, 2.5, 4, 5, 7.5) if step == 1 or step * decade <= spacing_m)


def _overridden(box: Box, section: object) -> Box:
    low, high = np.transpose(
        [getattr(section, axis) or (box.low_m[index], box.high_m[index]) for index, axis in enumerate(AXES)]
    )
    return Box(as_point(low), as_point(high))


def _search_box(settings: Settings, inputs: Inputs, model: ReferenceModel, sensors_m: Array, targets_m: Array) -> Box:
    for axis in AXES:
        searched = getattr(settings.location, axis)
        modelled = getattr(settings.grid, axis)
        if searched and modelled and (searched[0] < modelled[0] or searched[1] > modelled[1]):
            raise inputs.where(f"location.{axis}").error(
                f"location.{axis} = {searched} reaches outside grid.{axis} = {modelled}. Narrow it, or widen the grid."
            )
    if (fixed_m := settings.location.fixed_depth_m) is not None:
        low_m, high_m = settings.location.depth_m or settings.grid.depth_m or (-np.inf, np.inf)
        if not low_m < fixed_m < high_m:
            raise inputs.where("location.fixed_depth_m").error(
                f"the depth {fixed_m:g} m is not inside the search. Widen that."
            )
        targets_m = np.vstack([targets_m, *([*targets_m[0, :2], fixed_m + side_m] for side_m in (-10, 10))])
    centre_m = np.median(targets_m[:, :2], axis=0)
    radius_m = max(float(np.median(np.linalg.norm(sensors_m[:, :2] - centre_m, axis=1))), 1000.0)
    known_depths_m = targets_m[np.isfinite(targets_m[:, 2]), 2]
    top_m = min(sensors_m[:, 2].min(), model.depth_range_m[0], known_depths_m.min(initial=np.inf))
    deepest_m = max(sensors_m[:, 2].max(), known_depths_m.max(initial=top_m))
    reach_m = (
        radius_m
        if len(known_depths_m)
        else max(2 * radius_m, min(model.depth_range_m[1] - top_m + radius_m, 5 * radius_m))
    )
    bottom_m = deepest_m + min(reach_m, 40_000) + 0.25 * (deepest_m - top_m)
    margin_m = radius_m if len(known_depths_m) else 2 * radius_m
    low = targets_m[:, :2].min(axis=0) - margin_m
    high = targets_m[:, :2].max(axis=0) + margin_m
    chosen = Box(as_point([*np.floor(low), top_m]), as_point(np.ceil([*high, bottom_m])))
    return _overridden(_overridden(chosen, settings.grid), settings.location)


def _ray_extent(model: ReferenceModel, search: Box, sensors_m: Array) -> Box:
    """Rays may dive below the search, to faster rock within a fifth of the longest distance."""
    around = Box.around([*search, *sensors_m])
    reach_m = around.high_m[2] + np.linalg.norm(around.size_m[:2]) / 5
    still_faster = isinstance(model, LayeredModel) and model.profile("P")[2, -1] > 0
    dive_m = reach_m if still_faster else min(reach_m, model.depth_range_m[1] + 0.03 * around.size_m[2])
    return Box(around.low_m, (*around.high_m[:2], max(around.high_m[2], float(dive_m))))


def table_tolerance_s(settings: Settings, pick_sigma_s: Array) -> float:
    """The RMS error that tables may have: the study's, or less for very sharp picks."""
    usual_s = np.hypot(np.median(pick_sigma_s), settings.location.model_sigma_s) if len(pick_sigma_s) else np.inf
    return float(min(settings.ensemble.audit_tolerance_s, TABLE_ERROR_SHARE * usual_s))
