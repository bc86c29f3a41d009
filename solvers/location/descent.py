"""A short cut toward the likelihood's peak, by Geiger's (1912) linearised steps.

It is several times cheaper than the simplex, but stalls on kinks. So the simplex still finishes each new peak.
"""

from solvers.compiled import Array, inlined, step
from solvers.geometry import Point
from solvers.location.likelihood import AGREEMENT, DEGREES_OF_FREEDOM, L2, ORIGIN, WEIGHT, Event, evaluate
from solvers.traveltime.tables import linearise
from solvers.vectors import (
    add_outer,
    along,
    cholesky,
    clipped,
    lower_solve,
    minus,
    norm2,
    plus,
    put_point,
    upper_solve,
)

_MOST_STEPS = 15
_MOST_HALVINGS = 3
_DEPTH_STEP_SHARE = 0.1  # Of the depths searched. A longer step could jump over another mode.


@step
def descend(event: Event, start: Point, slopes: Array, factor: Array, arrived: float) -> tuple[Point, float, bool]:
    """Returns the last point, its log-likelihood, and whether the next step's squared length, in standard deviations,
    would be under `arrived`. `factor` is left as the Cholesky factor of the information.
    """
    point = start
    log_likelihood, origin_s = evaluate(event, point, 0.0)
    longest_m = _DEPTH_STEP_SHARE * (event.high_m[2] - event.low_m[2])
    for _ in range(_MOST_STEPS):
        whitened = lower_solve(factor, _normal_equations(event, point, origin_s, slopes, factor))
        if not norm2(whitened) > arrived:
            return point, log_likelihood, True
        move_m = upper_solve(factor, whitened)
        share = min(1.0, longest_m / abs(move_m[2]))
        for _ in range(_MOST_HALVINGS):
            trial = clipped(plus(point, move_m, share), event.low_m, event.high_m)
            trial_log_likelihood, origin_s = evaluate(event, trial, 0.0)
            if trial_log_likelihood > log_likelihood:
                break
            share /= 2
        if not trial_log_likelihood > log_likelihood:
            break
        point = trial
        log_likelihood = trial_log_likelihood
    return point, log_likelihood, False


@inlined
def _normal_equations(event: Event, point: Point, origin_s: float, slopes: Array, factor: Array) -> Point:
    """Fill the factor and return the right side, for the residuals that `evaluate` has just left."""
    count = len(event.station_phases)
    linearise(event.tables, point, event.station_phases, 0, count, slopes, 0)
    total_weight = 0.0
    total = (0.0, 0.0, 0.0)
    for pick in range(count):
        total_weight += _weight(event, pick)
        total = plus(total, _slope(event, slopes, pick), _weight(event, pick))
    for axis in range(3):
        put_point(factor[axis], along(axis, 12 / (event.high_m[axis] - event.low_m[axis]) ** 2))
    pull = (0.0, 0.0, 0.0)
    for pick in range(count):
        centred = plus(_slope(event, slopes, pick), total, -1 / total_weight)
        add_outer(factor, centred, _weight(event, pick))
        pull = plus(pull, centred, _weight(event, pick) * (event.picks[ORIGIN, pick] - origin_s))
    cholesky(factor)
    return pull


@inlined
def _weight(event: Event, pick: int) -> float:
    if event.likelihood == L2:
        return 1.0 * event.picks[WEIGHT, pick]
    return (DEGREES_OF_FREEDOM + 1) * event.picks[AGREEMENT, pick]


@inlined
def _slope(event: Event, slopes: Array, pick: int) -> Point:
    width = len(event.tables.sensors)
    own = event.station_phases[pick]
    return 1.0 * slopes[width + own], 1.0 * slopes[2 * width + own], 1.0 * slopes[3 * width + own]


@inlined
def sigmas2(factor: Array, a: Point, b: Point) -> float:
    """The squared distance between two points, in the standard deviations that the factor gives."""
    apart_m = minus(a, b)
    squares = 0.0
    for column in range(3):
        length = 0.0
        for row in range(column, 3):
            length += factor[row, column] * apart_m[row]
        squares += length**2
    return squares
