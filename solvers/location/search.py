"""Finding the maxima of an event's likelihood: coarse scans, then simplex climbs from many starts.

The climbs follow Nelder and Mead (1965).

A peak is a row of east, north, depth and log-likelihood. Lists of peaks are kept best first.
"""

import math

import numpy as np

from solvers.compiled import Array, inlined, step
from solvers.geometry import Point
from solvers.location.likelihood import L2, Event, evaluate
from solvers.vectors import along, between, clipped, minus, norm2, plus, point_of, put_point

LOG_LIKELIHOOD = 3
SCAN_SHAPE = (12, 12, 8)
SCAN_STARTS = 12
MOST_SCANS = 8
Corners = tuple[Point, Point]
_SLOWNESS_S_M = 1 / 8000  # Turns a step in metres into EDT's blur. Differential times change slowly.
_MOST_STEPS = 300


@step
def clear(peaks: Array) -> None:
    for row in range(len(peaks)):
        put_point(peaks[row], (np.nan, np.nan, np.nan))
        peaks[row, LOG_LIKELIHOOD] = -np.inf


@step
def insert(peaks: Array, point: Point, log_likelihood: float) -> None:
    """Put a peak in its place by log-likelihood; the last row drops out."""
    row = len(peaks) - 1
    if not log_likelihood > peaks[row, LOG_LIKELIHOOD]:
        return
    while row > 0 and log_likelihood > peaks[row - 1, LOG_LIKELIHOOD]:
        for column in range(4):
            peaks[row, column] = peaks[row - 1, column]
        row -= 1
    put_point(peaks[row], point)
    peaks[row, LOG_LIKELIHOOD] = log_likelihood


@step
def early_stations(sensors: Array, station_phases: Array, time_s: Array) -> tuple[Point, float]:
    """The centre of the stations that an event reached early, and the distance to the farthest of them."""
    mean_s = 0.0
    for pick_s in time_s:
        mean_s += pick_s / len(time_s)
    centre_m = (0.0, 0.0, 0.0)
    for latest_s in (mean_s, np.inf):
        count = 0
        for pick in range(len(time_s)):
            if time_s[pick] <= latest_s:
                count += 1
                centre_m = between(centre_m, point_of(sensors[station_phases[pick]]), 1 / count)
        reach2 = 0.0
        for pick in range(len(time_s)):
            if time_s[pick] <= latest_s:
                reach2 = max(reach2, norm2(minus(point_of(sensors[station_phases[pick]]), centre_m)))
        if reach2 > 0:
            return centre_m, math.sqrt(reach2)
    return centre_m, np.inf


@step
def scan_box(event: Event, number: int) -> tuple[Corners, bool]:
    """Boxes around the early stations, each four times the last, and whether this one is the whole search.

    A scan of a generous search alone would have the whole network in one cell.
    """
    whole_m = minus(event.high_m, event.low_m)
    side_m = 3 * event.scale_m * 4**number
    if number == MOST_SCANS - 1 or 3 * side_m > max(whole_m):
        return (event.low_m, event.high_m), True
    size_m = (min(side_m, whole_m[0]), min(side_m, whole_m[1]), min(side_m, whole_m[2]))
    low_m = clipped(plus(event.near_m, size_m, -0.5), event.low_m, minus(event.high_m, size_m))
    return (low_m, plus(low_m, size_m, 1.0)), False


@inlined
def scan_cell_m(box: Corners) -> Point:
    size_m = minus(box[1], box[0])
    return size_m[0] / SCAN_SHAPE[0], size_m[1] / SCAN_SHAPE[1], size_m[2] / SCAN_SHAPE[2]


@inlined
def _cell_centre(box: Corners, i: int, j: int, k: int) -> Point:
    cell_m = scan_cell_m(box)
    return plus(box[0], ((i + 0.5) * cell_m[0], (j + 0.5) * cell_m[1], (k + 0.5) * cell_m[2]), 1.0)


@step
def scan(event: Event, box: Corners, level: Array, starts: Array) -> None:
    """Collect the best cells that are local maxima of their own depth level, so that all depths get a start."""
    blur_s2 = norm2(scan_cell_m(box)) * _SLOWNESS_S_M**2 / 4
    for k in range(SCAN_SHAPE[2]):
        for i in range(SCAN_SHAPE[0]):
            for j in range(SCAN_SHAPE[1]):
                level[i, j] = evaluate(event, _cell_centre(box, i, j, k), blur_s2)[0]
        for i in range(SCAN_SHAPE[0]):
            for j in range(SCAN_SHAPE[1]):
                if _is_local_maximum(level, i, j):
                    insert(starts, _cell_centre(box, i, j, k), level[i, j])


@inlined
def _is_local_maximum(level: Array, i: int, j: int) -> bool:
    across = max(level[max(i - 1, 0), j], level[min(i + 1, len(level) - 1), j])
    return level[i, j] >= max(across, level[i, max(j - 1, 0)], level[i, min(j + 1, level.shape[1] - 1)])


@step
def _log_likelihood(event: Event, point: Point, blur_s2: float) -> float:
    """Outside the search box the ground slopes back toward it, so that a simplex does not flatten on a wall."""
    inside = clipped(point, event.low_m, event.high_m)
    return evaluate(event, inside, blur_s2)[0] - 1e-3 * math.sqrt(norm2(minus(point, inside)))


@step
def climb(
    event: Event, simplex: Array, start: Point, step_m: Point, blur_s2: float, tolerance: float
) -> tuple[Point, float]:
    """Nelder and Mead's method, which needs no derivative and so crosses the kinks at layer boundaries."""
    clear(simplex)
    for corner in range(4):
        point = plus(start, along(corner, step_m[corner % 3]), 1.0)
        insert(simplex, point, _log_likelihood(event, point, blur_s2))
    for _ in range(_MOST_STEPS):
        if not simplex[0, LOG_LIKELIHOOD] - simplex[3, LOG_LIKELIHOOD] > tolerance:
            break
        _improve(event, simplex, blur_s2)
    return clipped(point_of(simplex[0]), event.low_m, event.high_m), simplex[0, LOG_LIKELIHOOD]


@inlined
def _improve(event: Event, simplex: Array, blur_s2: float) -> None:
    best = point_of(simplex[0])
    second = point_of(simplex[1])
    third = point_of(simplex[2])
    worst = point_of(simplex[3])
    centre = between(between(best, second, 1 / 2), third, 1 / 3)
    trial = between(centre, worst, -1.0)
    log_likelihood = _log_likelihood(event, trial, blur_s2)
    if log_likelihood > simplex[0, LOG_LIKELIHOOD] or log_likelihood <= simplex[2, LOG_LIKELIHOOD]:
        share = (
            -2.0
            if log_likelihood > simplex[0, LOG_LIKELIHOOD]
            else -0.5
            if log_likelihood > simplex[3, LOG_LIKELIHOOD]
            else 0.5
        )
        other = between(centre, worst, share)
        other_log_likelihood = _log_likelihood(event, other, blur_s2)
        if other_log_likelihood > log_likelihood:
            trial = other
            log_likelihood = other_log_likelihood
    if log_likelihood > simplex[3, LOG_LIKELIHOOD]:
        insert(simplex, trial, log_likelihood)
        return
    clear(simplex[1:])
    for corner in (second, third, worst):
        point = between(best, corner, 0.5)
        insert(simplex, point, _log_likelihood(event, point, blur_s2))


@step
def approach(event: Event, simplex: Array, start: Point, step_m: Point) -> tuple[Point, float]:
    """Climb to a peak from afar, to a fraction of the posterior's width."""
    if event.likelihood != L2:
        start = climb(event, simplex, start, step_m, norm2(step_m) * _SLOWNESS_S_M**2 / 16, 0.3)[0]
        step_m = between(step_m, (0.0, 0.0, 0.0), 0.75)
    return climb(event, simplex, start, step_m, 0.0, 0.03)


@step
def polish(event: Event, simplex: Array, start: Point, step_m: Point) -> tuple[Point, float]:
    """Climb the rest of the way. The second, fresh simplex catches a first that stalled on a kink."""
    start = climb(event, simplex, start, step_m, 0.0, 1e-3)[0]
    return climb(event, simplex, start, between(step_m, (0.0, 0.0, 0.0), 1.1), 0.0, 1e-6)


@step
def are_separate(event: Event, a: Point, b: Point) -> bool:
    """Whether the density between two peaks falls to under half of the lower one's."""
    lower = min(_log_likelihood(event, a, 0.0), _log_likelihood(event, b, 0.0))
    for tenth in range(1, 10):  # noqa: SIM110 (no generators in kernels)
        if _log_likelihood(event, between(a, b, tenth / 10), 0.0) < lower - math.log(2):
            return True
    return False
