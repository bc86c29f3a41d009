"""Time steps of the wavefield.

One sweep through memory does several half steps: each follows the one before at the stencil's reach, while its
values are still in the cache.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, inlined, kernel, step, u64
from solvers.lanes import (
    WIDTH,
    Lanes,
    flush_denormals,
    load,
    multiply_add,
    restore_denormals,
    spread,
    store,
)
from solvers.waves.boundaries import BOTTOM_LAYER, absorb, mirror
from solvers.waves.lookahead import fetch, plan_pieces
from solvers.waves.wavefield import (
    BUNDLE,
    LOSSY_LAMBDA,
    MECHANISMS,
    RIGIDITY,
    SHEAR,
    SHEAR_LOSS,
    STRESS,
    CellColumn,
    StaggeredGrid,
    accelerate,
    add_product,
    column_at,
    modulus_of,
    pair_of,
    shear,
    slab_of,
    slope_of,
    stretch,
    surface_of,
)

_BLOCK = 20  # Columns along north that are swept together, so that their neighbours stay in the cache.

Cells = tuple[float, float, float]
Range = tuple[int, int]  # The first index, and the one after the last.


class Reach(NamedTuple):
    """Cells count only within a radius of the source, and within another of the box around it and the sensors."""

    source: Cells
    since: float
    low: Cells
    high: Cells
    until: float


class Push(NamedTuple):
    """What a source adds to the velocities in one step, at its full size."""

    corner: tuple[int, int, int]
    changes: Array  # By east, north, component and depth.


@inlined
def _force(grid: StaggeredGrid, column: CellColumn, axis: int, k: int) -> Lanes:
    force = slope_of(grid, column, STRESS + pair_of(axis, 0), k, 0, axis == 0)
    force += slope_of(grid, column, STRESS + pair_of(axis, 1), k, 1, axis == 1)
    return force + slope_of(grid, column, STRESS + pair_of(axis, 2), k, 2, axis == 2)


@inlined
def _velocity_column(grid: StaggeredGrid, rates: Array, i: int, j: int, span: Range, piece: int) -> None:
    column = column_at(grid, rates, i, j, span)
    for k in range(column.first, column.stop, WIDTH):
        fetch(piece, k)
        forces = _force(grid, column, 0, k), _force(grid, column, 1, k), _force(grid, column, 2, k)
        for axis in range(3):
            accelerate(grid, column, axis, k, forces[axis])
    absorb(grid, column, i, j, False)
    for axis in range(3):
        mirror(grid, column, axis, int(axis == 2), 1)


@inlined
def _rate(grid: StaggeredGrid, column: CellColumn, a: int, b: int, k: int) -> Lanes:
    """Of a strain; twice that for a shear."""
    if a == b:
        return slope_of(grid, column, a, k, a, False)
    return slope_of(grid, column, a, k, b, True) + slope_of(grid, column, b, k, a, True)


@inlined
def _stress_column(grid: StaggeredGrid, rates: Array, i: int, j: int, span: Range, piece: int) -> None:
    column = column_at(grid, rates, i, j, span)
    for k in range(column.first, column.stop, WIDTH):
        fetch(piece, k)
        normal = _rate(grid, column, 0, 0, k), _rate(grid, column, 1, 1, k), _rate(grid, column, 2, 2, k)
        shears = _rate(grid, column, 0, 1, k), _rate(grid, column, 0, 2, k), _rate(grid, column, 1, 2, k)
        stretch(grid, column, k, normal)
        for row in range(3):
            shear(grid, column, 3 + row, k, shears[row])
        if len(grid.relaxation):
            for row in range(3):
                store(rates, row * grid.shape[2] + k, normal[row])
                store(rates, (3 + row) * grid.shape[2] + k, shears[row])
    absorb(grid, column, i, j, True)
    if len(grid.relaxation):
        _relax(grid, column, (i * grid.shape[1] + j) * MECHANISMS * 6 * grid.shape[2])
    tractions, surface = slab_of(grid, column, STRESS + 2, 0)
    tractions[u64(surface)] = 0.0
    mirror(grid, column, STRESS + 2, 0, -1)
    mirror(grid, column, STRESS + 4, 1, -1)
    mirror(grid, column, STRESS + 5, 1, -1)


@step
def _relax(grid: StaggeredGrid, column: CellColumn, memory: int) -> None:
    """Attenuation by standard linear solids, whose memory variables follow the strain rate."""
    depth = grid.shape[2]
    rates = column.rates
    for k in range(column.first, column.stop, WIDTH):
        dilatation = load(rates, k) + load(rates, depth + k) + load(rates, 2 * depth + k)
        pressure = modulus_of(grid, column, LOSSY_LAMBDA, k) * dilatation
        loss = modulus_of(grid, column, SHEAR_LOSS, k)
        for row in range(6):
            drive = (
                loss
                * modulus_of(grid, column, RIGIDITY if row < 3 else SHEAR + row - 3, k)
                * load(rates, row * depth + k)
            )
            drive = multiply_add(drive, 2.0, pressure) if row < 3 else drive
            relaxed = spread(0.0)
            for mechanism in range(MECHANISMS):
                own = memory + (mechanism * 6 + row) * depth + k
                before = load(grid.relaxing, own)
                after = multiply_add(before, grid.relaxation[mechanism, 0], drive * grid.relaxation[mechanism, 1])
                store(grid.relaxing, own, after)
                relaxed += before + after
            add_product(grid, column, STRESS + row, k, spread(-0.5), relaxed)


@inlined
def _depths_within(low: Cells, high: Cells, radius: float, i: int, j: int) -> tuple[float, float]:
    left2 = max(radius, 0.0) ** 2 - max(low[0] - i, i - high[0], 0.0) ** 2 - max(low[1] - j, j - high[1], 0.0) ** 2
    return (low[2] - math.sqrt(left2), high[2] + math.sqrt(left2)) if left2 > 0 else (0.0, 0.0)


@inlined
def _span(grid: StaggeredGrid, reach: Reach, i: int, j: int) -> Range:
    reached = _depths_within(reach.source, reach.source, reach.since, i, j)
    heard = _depths_within(reach.low, reach.high, reach.until, i, j)
    first = max(reached[0], heard[0], 0.0)
    stop = min(reached[1], heard[1])
    bottom = grid.shape[2] - BOTTOM_LAYER
    if first >= stop:
        return 0, 0
    return int(min(first, bottom)) // WIDTH * WIDTH, -(-int(stop) // WIDTH) * WIDTH if stop < bottom else grid.shape[2]


@inlined
def _push(grid: StaggeredGrid, push: Push, share: float, i: int, j: int) -> None:
    east = i - push.corner[0]
    north = j - push.corner[1]
    if 0 <= east < push.changes.shape[0] and 0 <= north < push.changes.shape[1]:
        for axis in range(3):
            for node in range(push.changes.shape[3]):
                slab, lane = divmod(push.corner[2] + node, WIDTH)
                at = surface_of(grid, i, j) + (slab * BUNDLE + axis) * WIDTH + lane
                grid.fields[at] += share * push.changes[east, north, axis, node]


@step
def _velocity_row(
    grid: StaggeredGrid, reach: Reach, push: Push, share: float, rates: Array, i: int, north: Range, pieces: Array
) -> int:
    cells = 0
    for j in range(*north):
        span = _span(grid, reach, i, j)
        if span[1]:
            _push(grid, push, share, i, j)
            _velocity_column(grid, rates, i, j, span, pieces[j - north[0]])
            cells += span[1] - span[0]
    return cells


@step
def _stress_row(grid: StaggeredGrid, reach: Reach, rates: Array, i: int, north: Range, pieces: Array) -> None:
    for j in range(*north):
        span = _span(grid, reach, i, j)
        if span[1]:
            _stress_column(grid, rates, i, j, span, pieces[j - north[0]])


@kernel
def sweep(grid: StaggeredGrid, reach: Reach, push: Push, shares: Array, planes: Array, rates: Array) -> int:
    """Half steps, of velocity and stress in turn, each on its own range of planes along east. Returns the cells."""
    rim = len(grid.ratios) + 1
    before = flush_denormals()
    cells = 0
    behind = rim * (len(planes) - 1)
    pieces = np.empty(len(planes) * _BLOCK, np.int64)
    for block in range(rim, grid.shape[1] - rim + behind, _BLOCK):
        for front in range(planes[:, 0].min(), planes[:, 1].max() + behind):
            plan_pieces(grid, pieces, planes, front + 1, block)
            for half in range(len(planes)):
                i = front - rim * half
                j = block - rim * half
                if not planes[half, 0] <= i < planes[half, 1]:
                    continue
                north = max(j, rim), min(j + _BLOCK, grid.shape[1] - rim)
                own = pieces[half * _BLOCK :]
                if half % 2:
                    _stress_row(grid, reach, rates, i, north, own)
                else:
                    cells += _velocity_row(grid, reach, push, shares[half // 2], rates, i, north, own)
    restore_denormals(before)
    return cells
