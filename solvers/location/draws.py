"""Draws from an event's posterior, by a Markov chain whose steps are nearly independent.

A Metropolis jump proposed by the fitted mixture moves between modes. An elliptical slice step (Murray,
Adams and MacKay, 2010) follows it and always moves, so that no draw repeats another.
"""

import math

from solvers.compiled import Array, inlined, step
from solvers.geometry import Point
from solvers.location.likelihood import Event, posterior
from solvers.location.mixture import COMPONENTS, Mixture, log_density, propose
from solvers.streams import normal_pair, uniform
from solvers.vectors import (
    add_outer,
    along,
    cholesky,
    lower_solve,
    lower_times,
    minus,
    norm2,
    plus,
    point_of,
    put_point,
)

_BURN_IN = 10
_MOST_SHRINKS = 60

State = tuple[Point, float, float]  # Position, log-likelihood, origin time.


@step
def draw_posterior(event: Event, mixture: Mixture, factor_m: Array, stream: Array, peak: Point, draws: Array) -> None:
    """Fill rows of east, north, depth and origin time, counted from the peak's. `factor_m` is scratch."""
    centre = _envelope(mixture, factor_m)
    log_likelihood, peak_origin_s = posterior(event, peak)
    state = (peak, log_likelihood, peak_origin_s)
    for draw in range(-_BURN_IN, len(draws)):
        state = _jump(event, mixture, stream, state)
        state, noise = _slide(event, centre, factor_m, stream, state)
        if draw >= 0:
            put_point(draws[draw], minus(state[0], peak))
            draws[draw, 3] = state[2] - peak_origin_s + noise / math.sqrt(event.total_weight)


@inlined
def _envelope(mixture: Mixture, factor_m: Array) -> Point:
    """The mean and Cholesky factor of one normal density over the whole mixture."""
    centre = (0.0, 0.0, 0.0)
    for axis in range(3):
        put_point(factor_m[axis], centre)
    for component in range(COMPONENTS):
        if mixture.shares[component] > 0:
            centre = plus(centre, point_of(mixture.means_m[component]), mixture.shares[component])
    for component in range(COMPONENTS):
        share = mixture.shares[component]
        if share > 0:
            add_outer(factor_m, minus(point_of(mixture.means_m[component]), centre), share)
            for axis in range(3):
                add_outer(factor_m, lower_times(mixture.factors_m[component], along(axis, 1.0)), 1.2 * share)
    cholesky(factor_m)
    return centre


@inlined
def _jump(event: Event, mixture: Mixture, stream: Array, state: State) -> State:
    point = propose(mixture, stream)
    log_likelihood, origin_s = posterior(event, point)
    gain = log_likelihood - log_density(mixture, point) - state[1] + log_density(mixture, state[0])
    return (point, log_likelihood, origin_s) if math.log(uniform(stream)) < gain else state


@inlined
def _slide(event: Event, centre: Point, factor_m: Array, stream: Array, state: State) -> tuple[State, float]:
    """Also returns a spare normal draw."""
    x, y = normal_pair(stream)
    z, spare = normal_pair(stream)
    here = lower_solve(factor_m, minus(state[0], centre))
    level = state[1] + norm2(here) / 2 + math.log(uniform(stream))
    angle = 2 * math.pi * uniform(stream)
    low = angle - 2 * math.pi
    high = angle
    for _ in range(_MOST_SHRINKS):
        there = plus(plus((0.0, 0.0, 0.0), here, math.cos(angle)), (x, y, z), math.sin(angle))
        point = plus(centre, lower_times(factor_m, there), 1.0)
        log_likelihood, origin_s = posterior(event, point)
        if log_likelihood + norm2(there) / 2 > level:
            return (point, log_likelihood, origin_s), spare
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * uniform(stream)
    return state, spare
