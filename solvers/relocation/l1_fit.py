"""The shift and time offset that minimise a weighted sum of absolute residuals.

That is Σ wᵢ |rᵢ − gᵢ·shift − offset|, for the residuals r and the travel-time gradients g.

A few reweighted least-squares steps come close. Simplex pivots (Barrodale and Roberts, 1973) then reach
the exact optimum, where four residuals vanish. The problem is a float32 matrix with the rows named
below and a column for each observation; columns up to whole lanes have zero weight. Shifts are in
kilometres, which makes the derivatives about as large as the time offset's.
"""

from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, f32, inlined, step
from solvers.lanes import (
    WIDTH,
    Lanes,
    first_equal,
    larger,
    least,
    load,
    magnitude,
    multiply_add,
    padded,
    smaller,
    spread,
    store,
    total,
    where_positive,
)

EAST, NORTH, DEPTH, RESIDUAL, WEIGHT, _FREE_WEIGHT, _SLOPE, _REACH, _ROWS = range(9)
_NEVER = 1e30
_MOST_PIVOTS = 60

Change = tuple[float, float, float, float]  # Shift in km along east, north and depth, and time offset in s.


class L1Problem(NamedTuple):
    rows: Array
    directions: Array  # Row j changes the j-th pinned residual by one and leaves the other three alone.
    pinned: Array


def new_problem(most_observations: int) -> L1Problem:
    # Whole sets of lanes are written from any column on, so one more must exist.
    return L1Problem(
        np.zeros((_ROWS, padded(most_observations) + WIDTH), np.float32), np.zeros((4, 4)), np.zeros(4, np.int64)
    )


@inlined
def get(rows: Array, row: int, lane: int) -> Lanes:
    return load(rows, row * rows.shape[1] + lane)


@inlined
def put(rows: Array, row: int, lane: int, values: Lanes) -> None:
    store(rows, row * rows.shape[1] + lane, values)


@inlined
def added(a: Change, b: Change, scale: float) -> Change:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2], a[3] + scale * b[3]


@inlined
def _effect(rows: Array, lane: int, change: Change) -> Lanes:
    effect = multiply_add(get(rows, NORTH, lane), change[1], multiply_add(get(rows, EAST, lane), change[0], change[3]))
    return multiply_add(get(rows, DEPTH, lane), change[2], effect)


@step
def reweighted_step(rows: Array, count: int, floor_s: float) -> Change:
    """Least squares with each weight divided by its residual's size, or by the floor. Updates the residuals."""
    n = e = z = r = ee = en = ez = er = nn = nz = nr = zz = zr = weights = spread(0.0)
    for lane in range(0, count, WIDTH):
        east = get(rows, EAST, lane)
        north = get(rows, NORTH, lane)
        depth = get(rows, DEPTH, lane)
        residual = get(rows, RESIDUAL, lane)
        weight = get(rows, WEIGHT, lane) / larger(magnitude(residual), floor_s)
        we = weight * east
        wn = weight * north
        wz = weight * depth
        weights = weights + weight
        e = e + we
        n = n + wn
        z = z + wz
        r = multiply_add(weight, residual, r)
        ee = multiply_add(we, east, ee)
        en = multiply_add(we, north, en)
        ez = multiply_add(we, depth, ez)
        nn = multiply_add(wn, north, nn)
        nz = multiply_add(wn, depth, nz)
        zz = multiply_add(wz, depth, zz)
        er = multiply_add(we, residual, er)
        nr = multiply_add(wn, residual, nr)
        zr = multiply_add(wz, residual, zr)
    change = _solve_normal(
        np.float64(total(weights)),
        (total(e), total(n), total(z), total(r)),
        (total(ee), total(en), total(ez), total(nn), total(nz), total(zz)),
        (total(er), total(nr), total(zr)),
    )
    for lane in range(0, count, WIDTH):
        put(rows, RESIDUAL, lane, get(rows, RESIDUAL, lane) - _effect(rows, lane, change))
    return change


@inlined
def _solve_normal(weight: float, sums: Change, products: tuple[float, ...], right: tuple[float, ...]) -> Change:
    """Eliminate the time offset, then use Cramer's rule. Slight damping leaves unconstrained directions alone."""
    per_weight = 1 / weight
    damping = 1e-6 * (products[0] + products[3] + products[5]) + 1e-12
    e = sums[0] * per_weight
    n = sums[1] * per_weight
    z = sums[2] * per_weight
    r = sums[3] * per_weight
    ee = products[0] - e * sums[0] + damping
    en = products[1] - e * sums[1]
    ez = products[2] - e * sums[2]
    nn = products[3] - n * sums[1] + damping
    nz = products[4] - n * sums[2]
    zz = products[5] - z * sums[2] + damping
    er = right[0] - e * sums[3]
    nr = right[1] - n * sums[3]
    zr = right[2] - z * sums[3]
    c_ee = nn * zz - nz * nz
    c_en = ez * nz - en * zz
    c_ez = en * nz - ez * nn
    c_nn = ee * zz - ez * ez
    c_nz = en * ez - ee * nz
    c_zz = ee * nn - en * en
    scale = 1 / (ee * c_ee + en * c_en + ez * c_ez)
    east = scale * (c_ee * er + c_en * nr + c_ez * zr)
    north = scale * (c_en * er + c_nn * nr + c_nz * zr)
    depth = scale * (c_ez * er + c_nz * nr + c_zz * zr)
    return east, north, depth, r - e * east - n * north - z * depth


@step
def exact_step(problem: L1Problem, count: int) -> Change:
    """From wherever the residuals stand to the L1 optimum. Updates the residuals."""
    rows = problem.rows
    change = (0.0, 0.0, 0.0, 0.0)
    length = 0.0
    weights = spread(0.0)
    for lane in range(0, count, WIDTH):
        put(rows, _FREE_WEIGHT, lane, get(rows, WEIGHT, lane))
        put(rows, _SLOPE, lane, spread(0.0))
        weights += get(rows, WEIGHT, lane)
    for slot in range(4):
        problem.pinned[slot] = -1
        for term in range(4):
            problem.directions[slot, term] = slot == term
    for pivot in range(_MOST_PIVOTS + 1):
        slot, gain, sign = _steepest_edge(problem, _advance(rows, count, length))
        if gain <= 1e-6 * total(weights) or pivot == _MOST_PIVOTS:
            break
        direction = added((0.0, 0.0, 0.0, 0.0), _direction(problem, slot), sign)
        entering, length = _line_search(rows, count, direction, gain)
        if entering < 0:
            break
        change = added(change, direction, length)
        _pin(problem, slot, entering)
    return change


@inlined
def _direction(problem: L1Problem, slot: int) -> Change:
    return (
        problem.directions[slot, 0],
        problem.directions[slot, 1],
        problem.directions[slot, 2],
        problem.directions[slot, 3],
    )


@inlined
def _dot(a: Change, b: Change) -> float:
    return a[0] * b[0] + a[1] * b[1] + (a[2] * b[2] + a[3] * b[3])


@inlined
def _advance(rows: Array, count: int, length: float) -> Change:
    """Move the residuals along the last edge, and return the pull of those that are not pinned."""
    east = north = depth = time = spread(0.0)
    for lane in range(0, count, WIDTH):
        residual = multiply_add(get(rows, _SLOPE, lane), -length, get(rows, RESIDUAL, lane))
        put(rows, RESIDUAL, lane, residual)
        pull = get(rows, _FREE_WEIGHT, lane) * where_positive(residual, 1.0, -1.0)
        east = multiply_add(pull, get(rows, EAST, lane), east)
        north = multiply_add(pull, get(rows, NORTH, lane), north)
        depth = multiply_add(pull, get(rows, DEPTH, lane), depth)
        time = time + pull
    return total(east), total(north), total(depth), total(time)


@inlined
def _steepest_edge(problem: L1Problem, pull: Change) -> tuple[int, float, float]:
    """Which pinned residual to release, how fast the norm then falls, and which way to go."""
    best = 0
    best_gain = -1.0
    best_slope = 0.0
    for slot in range(4):
        slope = _dot(pull, _direction(problem, slot))
        pinned = problem.pinned[slot]
        gain = abs(slope) - problem.rows[WEIGHT, max(pinned, 0)] * (pinned >= 0)
        if gain > best_gain:
            best = slot
            best_gain = gain
            best_slope = slope
    return best, best_gain, 1.0 if best_slope > 0 else -1.0


@inlined
def _line_search(rows: Array, count: int, direction: Change, gain: float) -> tuple[int, float]:
    """Pass the residuals that reach zero, nearest first, until the norm stops falling."""
    nearest = spread(_NEVER)
    for lane in range(0, count, WIDTH):
        slope = _effect(rows, lane, direction)
        residual = get(rows, RESIDUAL, lane)
        closing = where_positive(residual, slope, 0.0 - slope) * get(rows, _FREE_WEIGHT, lane)
        reach = where_positive(closing - 1e-7, magnitude(residual / slope), _NEVER)
        put(rows, _SLOPE, lane, slope)
        put(rows, _REACH, lane, reach)
        nearest = smaller(nearest, reach)
    while least(nearest) < 0.5 * _NEVER:
        length = least(nearest)
        entering = _first_at(rows, length)
        gain -= 2 * rows[WEIGHT, entering] * abs(rows[_SLOPE, entering])
        if gain <= 0:
            return entering, np.float64(length)
        rows[_REACH, entering] = _NEVER
        nearest = spread(_NEVER)
        for lane in range(0, count, WIDTH):
            nearest = smaller(nearest, get(rows, _REACH, lane))
    return -1, 0.0


@inlined
def _first_at(rows: Array, length: float) -> int:
    lane = 0
    while first_equal(get(rows, _REACH, lane), length) == WIDTH:
        lane += WIDTH
    return lane + first_equal(get(rows, _REACH, lane), length)


@inlined
def _pin(problem: L1Problem, slot: int, entering: int) -> None:
    rows = problem.rows
    leaving = problem.pinned[slot]
    if leaving >= 0:
        rows[_FREE_WEIGHT, leaving] = rows[WEIGHT, leaving]
    rows[_FREE_WEIGHT, entering] = 0.0
    problem.pinned[slot] = entering
    derivatives = (rows[EAST, entering], rows[NORTH, entering], rows[DEPTH, entering], f32(1))
    edge = _direction(problem, slot)
    edge = added((0.0, 0.0, 0.0, 0.0), edge, 1 / _dot(derivatives, edge))
    for other in range(4):
        overlap = _dot(derivatives, _direction(problem, other))
        for term in range(4):
            problem.directions[other, term] -= overlap * edge[term]
    for term in range(4):
        problem.directions[slot, term] = edge[term]
