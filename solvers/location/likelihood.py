"""How well a trial hypocentre explains one event's picks.

Pick i, with the error σᵢ, implies the origin time oᵢ = tᵢ − Tᵢ(x). With n picks and sᵢⱼ² = σᵢ² + σⱼ²:

    l2:         log L = −½ Σ (oᵢ − ō)² / σᵢ², where ō is the weighted mean (Tarantola and Valette, 1982)
    edt:        log L = n log Σ exp(−(oᵢ − oⱼ)² / 2sᵢⱼ²) / sᵢⱼ over all pairs (Lomax, 2005)
    student_t:  log L = −½ (ν + 1) Σ log(1 + (oᵢ − o)² / νσᵢ²), at the best o (Lange, Little and Taylor, 1989)

`edt_ot_wt` also subtracts the variance of the oᵢ over the mean σᵢ², as NonLinLoc does.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, inlined, step
from solvers.geometry import Point
from solvers.lanes import WIDTH, Lanes, load, multiply_add, root, smaller, spread, store, total, where_positive
from solvers.location.constraints import Constraints, constraint_terms
from solvers.traveltime.tables import Tables, predict
from solvers.vectors import minus, norm2

LIKELIHOODS = ("l2", "edt", "edt_ot_wt", "student_t")
L2, EDT, EDT_OT_WT, STUDENT_T = range(4)
DEGREES_OF_FREEDOM = 4.0  # Of Student's t.
_MEDIAN_STEPS = 4
_ORIGIN_STEPS = 4
TIME, VARIANCE, WEIGHT, RANK, ORIGIN, AGREEMENT, ROWS = range(7)
_ORIGIN_TERM_FLOOR = math.log(1e-5)


class Reach(NamedTuple):
    """Beyond this distance from the centre, an event's prior falls as the distance's fourth power.

    So does Jeffreys's prior for P times from afar. With a flat one, heavy tails and few picks, the sheer volume of a
    wide search would outweigh the best fit.
    """

    centre_m: Point = (0.0, 0.0, 0.0)
    radius_m: float = math.inf


class Event(NamedTuple):
    """One event's picks, and where it may lie."""

    tables: Tables
    station_phases: Array
    picks: Array  # The rows named above, padded to whole lanes. ORIGIN is the origin time that each pick implies.
    scratch: Array
    likelihood: int
    total_weight: float
    low_m: Point
    high_m: Point
    near_m: Point  # The centre of the stations that the event reached early...
    scale_m: float  # ...and their spread.
    reach: Reach
    constraints: Constraints
    is_constrained: bool
    constraint_times_s: Array


@step
def fill_picks(picks: Array, time_s: Array, sigma_s: Array) -> float:
    """Returns the sum of the weights."""
    total_weight = 0.0
    for pick in range(picks.shape[1]):
        real = pick < len(time_s)
        picks[TIME, pick] = time_s[pick] if real else 0.0
        picks[ORIGIN, pick] = 0.0
        picks[VARIANCE, pick] = sigma_s[pick] ** 2 if real else 1.0
        picks[WEIGHT, pick] = real / picks[VARIANCE, pick]
        picks[RANK, pick] = pick if real else -1
        total_weight += picks[WEIGHT, pick]
    return total_weight


@step
def evaluate(event: Event, point: Point, blur_s2: float) -> tuple[float, float]:
    """The log-likelihood, up to a constant, and the origin time.

    The blur is a variance added to each pick. It widens EDT's narrow ridges for a coarse search.
    """
    log_likelihood, origin_s = _of_picks(event, point, blur_s2)
    beyond = norm2(minus(point, event.reach.centre_m)) / event.reach.radius_m**2
    if beyond > 1:
        log_likelihood -= 2 * math.log(beyond)
    if event.is_constrained:
        log_likelihood += constraint_terms(
            event.constraints,
            event.tables,
            point,
            blur_s2,
            event.likelihood != L2,
            event.scratch,
            event.constraint_times_s,
        )
    return log_likelihood, origin_s


@inlined
def _of_picks(event: Event, point: Point, blur_s2: float) -> tuple[float, float]:
    predict(event.tables, point, event.station_phases, len(event.station_phases), event.scratch, event.picks[ORIGIN])
    picks = event.picks
    width = event.picks.shape[1]
    for lane in range(0, len(event.station_phases), WIDTH):
        store(picks, ORIGIN * width + lane, load(picks, TIME * width + lane) - load(picks, ORIGIN * width + lane))
    if event.likelihood == L2:
        origin_s, squares = _weighted_scatter(event, WEIGHT, event.total_weight)
        return -0.5 * squares, origin_s
    if event.likelihood == STUDENT_T:
        return _student_t(event, blur_s2)
    return _equal_differential_time(event, blur_s2)


@inlined
def _weighted_scatter(event: Event, weight_row: int, total_weight: float) -> tuple[float, float]:
    """The weighted mean of the implied origin times, and their weighted sum of squares about it."""
    picks = event.picks
    width = event.picks.shape[1]
    sums = spread(0.0)
    squares = spread(0.0)
    for lane in range(0, len(event.station_phases), WIDTH):
        sums = multiply_add(load(picks, weight_row * width + lane), load(picks, ORIGIN * width + lane), sums)
    mean_s = total(sums) / total_weight
    for lane in range(0, len(event.station_phases), WIDTH):
        residual_s = load(picks, ORIGIN * width + lane) - mean_s
        squares = multiply_add(load(picks, weight_row * width + lane) * residual_s, residual_s, squares)
    return mean_s, np.float64(total(squares))


@step
def _student_t(event: Event, blur_s2: float) -> tuple[float, float]:
    """The origin time starts near the picks' median, since the likelihood may have a second peak at an outlier."""
    picks = event.picks
    width = picks.shape[1]
    origin_s = _weighted_scatter(event, WEIGHT, event.total_weight)[0]
    for turn in range(_MEDIAN_STEPS + _ORIGIN_STEPS):
        weights = spread(0.0)
        pulls = spread(0.0)
        for lane in range(0, len(event.station_phases), WIDTH):
            residual_s = load(picks, ORIGIN * width + lane) - origin_s
            variance = load(picks, VARIANCE * width + lane) + blur_s2
            if turn < _MEDIAN_STEPS:
                weight = 1.0 / root(multiply_add(residual_s, residual_s, variance))
            else:
                weight = 1.0 / multiply_add(residual_s, residual_s, variance * DEGREES_OF_FREEDOM)
            weight = where_positive(load(picks, WEIGHT * width + lane), weight, 0.0)
            store(picks, AGREEMENT * width + lane, weight)
            weights += weight
            pulls = multiply_add(weight, residual_s, pulls)
        origin_s += total(pulls) / total(weights)
    logarithm = 0.0
    product = 1.0
    for pick in range(len(event.station_phases)):
        product *= 1 + (picks[ORIGIN, pick] - origin_s) ** 2 / (DEGREES_OF_FREEDOM * (picks[VARIANCE, pick] + blur_s2))
        if product > 1e200:  # One logarithm serves many picks.
            logarithm += math.log(product)
            product = 1.0
    return -(DEGREES_OF_FREEDOM + 1) / 2 * (logarithm + math.log(product)), origin_s


@inlined
def _decay(exponent: Lanes) -> Lanes:
    """exp(−exponent) as the 64th power of a short series. It stops falling at 50, short of denormal numbers."""
    x = smaller(exponent, 50.0) * (-1 / 64)
    series = multiply_add(multiply_add(multiply_add(x, 1 / 720, 1 / 120), x, 1 / 24), x, 1 / 6)
    series = multiply_add(multiply_add(multiply_add(series, x, 1 / 2), x, 1.0), x, 1.0)
    for _ in range(6):
        series *= series
    return series


@step
def _equal_differential_time(event: Event, blur_s2: float) -> tuple[float, float]:
    """Lomax's sum over pairs of picks. A pick that agrees with no other adds nothing, however wrong it is."""
    picks = event.picks
    width = event.picks.shape[1]
    count = len(event.station_phases)
    for lane in range(0, count, WIDTH):
        store(picks, AGREEMENT * width + lane, spread(0.0))
    pair_sum = 0.0
    variance_sum = 0.0
    for pick in range(count):
        origin_s = spread(picks[ORIGIN, pick])
        variance = spread(picks[VARIANCE, pick] + 2 * blur_s2)
        rank = spread(pick)
        own = spread(0.0)
        for lane in range(pick // WIDTH * WIDTH, count, WIDTH):
            weight = 1.0 / (load(picks, VARIANCE * width + lane) + variance)
            apart_s = load(picks, ORIGIN * width + lane) - origin_s
            pair = root(weight) * _decay(apart_s * apart_s * weight * 0.5)
            pair = where_positive(load(picks, RANK * width + lane) - rank, pair, 0.0)
            store(picks, AGREEMENT * width + lane, load(picks, AGREEMENT * width + lane) + pair)
            own += pair
        picks[AGREEMENT, pick] += total(own)
        pair_sum = pair_sum + total(own)
        variance_sum = variance_sum + picks[VARIANCE, pick] + blur_s2
    mean_s, squares = _weighted_scatter(event, AGREEMENT, 2 * pair_sum)
    origin_term = max(-squares / (2 * pair_sum) * count / variance_sum, _ORIGIN_TERM_FLOOR)
    return count * math.log(pair_sum) + origin_term * (event.likelihood == EDT_OT_WT), mean_s


@inlined
def posterior(event: Event, point: Point) -> tuple[float, float]:
    """As `evaluate`, with the uniform prior on the search box."""
    for axis in range(3):
        if not event.low_m[axis] <= point[axis] <= event.high_m[axis]:
            return -np.inf, 0.0
    return evaluate(event, point, 0.0)
