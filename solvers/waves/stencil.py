"""Time steps of velocity and stress on a staggered grid (Virieux, 1986; Levander, 1988).

A column's nine fields lie one after another, each along depth. One sweep through memory does several half
steps: each follows the one before at the stencil's reach, while its values are still in the cache. The
grid's spacing and the time step are folded into the materials.
"""

import math
from typing import NamedTuple

from solvers.compiled import Array, f32, inlined, kernel, step, u64
from solvers.lanes import WIDTH, Lanes, flush_denormals, load, multiply_add, prefetch, restore_denormals, spread, store

FIELDS, _STRESS = 9, 3  # Velocities along east, north and depth; then the stresses ee, nn, dd, en, ed and nd.
GHOSTS = WIDTH  # Before each field's values: its mirror image above the free surface.
BUOYANCY, LAMBDA, RIGIDITY, SHEAR, LOSSY_LAMBDA, SHEAR_LOSS = 0, 3, 4, 5, 8, 9  # Rows of a column's materials.
SIDE_LAYER, BOTTOM_LAYER = 10, 2 * WIDTH  # The cells that absorb.

_AHEAD = 2  # Columns. Their values are fetched early, since rows are too short for the processor to see them coming.
_BLOCK = 32  # Columns along north that are swept together, so that their neighbours stay in the cache.

Cells = tuple[float, float, float]


class Grid(NamedTuple):
    shape: tuple[int, int, int]  # With a rim, as wide as the stencil reaches, on the four sides.
    ratios: tuple[float, ...]  # The stencil's further coefficients over its first.
    fields: Array
    materials: Array
    material_strides: tuple[int, int]  # Zero in flat layers.
    absorption: Array  # By axis, on or between nodes, decay or gain, and index: the convolutional PML's coefficients.
    absorbed: tuple[Array, Array, Array]  # By axis: its memory of six derivatives.
    relaxation: Array  # By mechanism of attenuation: decay and gain.
    relaxing: Array  # By column, mechanism and stress: the memory variables.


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
def _pair(a: int, b: int) -> int:
    return a if a == b else 2 + a + b


@inlined
def _height(grid: Grid) -> int:
    return grid.shape[2] + GHOSTS


@inlined
def _stride(grid: Grid, axis: int) -> int:
    return 1 if axis == 2 else FIELDS * _height(grid) * (1 if axis == 1 else grid.shape[1])


@inlined
def _slope(grid: Grid, at: int, field: int, axis: int, forward: bool) -> Lanes:
    """A field's derivative half a cell ahead or behind."""
    stride = _stride(grid, axis)
    at += field * _height(grid) - (0 if forward else stride)
    slope = load(grid.fields, at + stride) - load(grid.fields, at)
    for term in range(len(grid.ratios)):
        difference = load(grid.fields, at + (term + 2) * stride) - load(grid.fields, at - (term + 1) * stride)
        slope = multiply_add(difference, grid.ratios[term], slope)
    return slope


@inlined
def _add(values: Array, at: int, change: Lanes) -> None:
    store(values, at, load(values, at) + change)


class _Column(NamedTuple):
    at: int  # Its surface in the first field.
    material: int
    first: int  # The depths to advance.
    stop: int
    rates: Array  # With attenuation, its six strain rates are kept here.


@inlined
def _column(grid: Grid, rates: Array, i: int, j: int, span: tuple[int, int]) -> _Column:
    at = i * _stride(grid, 0) + j * _stride(grid, 1) + GHOSTS
    return _Column(at, i * grid.material_strides[0] + j * grid.material_strides[1], span[0], span[1], rates)


@inlined
def _material(grid: Grid, column: _Column, row: int, k: int) -> Lanes:
    prefetch(grid.materials, column.material + _AHEAD * grid.material_strides[1] + row * grid.shape[2] + k)
    return load(grid.materials, column.material + row * grid.shape[2] + k)


@inlined
def _gain(grid: Grid, column: _Column, field: int, k: int, factor: Lanes, rate: Lanes) -> None:
    at = column.at + field * _height(grid) + k
    store(grid.fields, at, multiply_add(factor, rate, load(grid.fields, at)))


@inlined
def _stretch(grid: Grid, column: _Column, k: int, rates: tuple[Lanes, Lanes, Lanes]) -> None:
    pressure = _material(grid, column, LAMBDA, k) * (rates[0] + rates[1] + rates[2])
    rigidity = 2.0 * _material(grid, column, RIGIDITY, k)
    for axis in range(3):
        _add(
            grid.fields, column.at + (_STRESS + axis) * _height(grid) + k, multiply_add(rigidity, rates[axis], pressure)
        )


@inlined
def _absorb_one(grid: Grid, column: _Column, axis: int, other: int, index: int, memory: int, of_stress: bool) -> None:
    """Add the PML's term for one derivative along an axis (Komatitsch and Martin, 2007)."""
    forward, pair, depth = (other == axis) != of_stress, _pair(other, axis), grid.shape[2]
    own, profile = (
        memory + (3 * of_stress + other) * (BOTTOM_LAYER if axis == 2 else depth),
        grid.absorption[axis, int(forward)],
    )
    decay, gain, none = spread(profile[0, index]), spread(profile[1, index]), spread(0.0)
    for k in range(depth - BOTTOM_LAYER if axis == 2 else column.first, depth if axis == 2 else column.stop, WIDTH):
        if axis == 2:
            decay, gain = load(profile, k), load(profile, profile.shape[1] + k)
        prefetch(grid.absorbed[axis], own + k + _AHEAD * 6 * (BOTTOM_LAYER if axis == 2 else depth))
        slope = _slope(grid, column.at + k, other if of_stress else _STRESS + pair, axis, forward)
        term = multiply_add(decay, load(grid.absorbed[axis], own + k), gain * slope)
        store(grid.absorbed[axis], own + k, term)
        if not of_stress:
            _gain(grid, column, other, k, _material(grid, column, BUOYANCY + other, k), term)
            continue
        if other == axis:
            _stretch(
                grid, column, k, (term if axis == 0 else none, term if axis == 1 else none, term if axis == 2 else none)
            )
        else:
            _gain(grid, column, _STRESS + pair, k, _material(grid, column, SHEAR + pair - 3, k), term)
        if len(grid.relaxation):
            _add(column.rates, pair * depth + k, term)


@inlined
def _absorb_along(grid: Grid, column: _Column, axis: int, index: int, memory: int, of_stress: bool) -> None:
    _absorb_one(grid, column, axis, 0, index, memory, of_stress)
    _absorb_one(grid, column, axis, 1, index, memory, of_stress)
    _absorb_one(grid, column, axis, 2, index, memory, of_stress)


@inlined
def _slot(grid: Grid, axis: int, index: int) -> int:
    """A column's place in the two absorbing layers of an axis, or −1."""
    rim = len(grid.ratios) + 1
    from_end = grid.shape[axis] - rim - 1 - index
    return index - rim if index - rim < SIDE_LAYER else SIDE_LAYER + from_end if from_end < SIDE_LAYER else -1


@inlined
def _absorb(grid: Grid, column: _Column, i: int, j: int, of_stress: bool) -> None:
    _, north, depth = grid.shape
    if not len(grid.absorption):
        return
    if _slot(grid, 0, i) >= 0:
        _absorb_along(grid, column, 0, i, (_slot(grid, 0, i) * north + j) * 6 * depth, of_stress)
    if _slot(grid, 1, j) >= 0:
        _absorb_along(grid, column, 1, j, (i * 2 * SIDE_LAYER + _slot(grid, 1, j)) * 6 * depth, of_stress)
    if column.stop == depth:
        _absorb_along(grid, column, 2, 0, (i * north + j) * 6 * BOTTOM_LAYER - (depth - BOTTOM_LAYER), of_stress)


@inlined
def _mirror(grid: Grid, column: _Column, field: int, between_nodes: int, sign: int) -> None:
    """Velocities are even about the free surface and its tractions odd, which keeps energy and reciprocity."""
    at = column.at + field * _height(grid)
    for above in range(1, len(grid.ratios) + 2):
        grid.fields[u64(at - above)] = f32(sign) * grid.fields[u64(at + above - between_nodes)]


@inlined
def _accelerate(grid: Grid, column: _Column, axis: int) -> None:
    height, east, ahead = _height(grid), _stride(grid, 0), _AHEAD * _stride(grid, 1)
    for k in range(column.first, column.stop, WIDTH):
        at = column.at + k
        # This loop's share of the nine fields where the step has not touched them yet.
        prefetch(grid.fields, at + ahead + axis * height)
        prefetch(
            grid.fields, at + ahead + (len(grid.ratios) + (axis == 0)) * east + (_STRESS + _pair(axis, 0)) * height
        )
        prefetch(grid.fields, at + 2 * ahead + (_STRESS + (1, 2, 5)[axis]) * height)
        force = _slope(grid, at, _STRESS + _pair(axis, 0), 0, axis == 0)
        force += _slope(grid, at, _STRESS + _pair(axis, 1), 1, axis == 1)
        force += _slope(grid, at, _STRESS + _pair(axis, 2), 2, axis == 2)
        _gain(grid, column, axis, k, _material(grid, column, BUOYANCY + axis, k), force)


@step
def _velocity_column(grid: Grid, rates: Array, i: int, j: int, span: tuple[int, int]) -> None:
    column = _column(grid, rates, i, j, span)
    _accelerate(grid, column, 0)
    _accelerate(grid, column, 1)
    _accelerate(grid, column, 2)
    _absorb(grid, column, i, j, False)
    for axis in range(3):
        _mirror(grid, column, axis, int(axis == 2), 1)


@inlined
def _shear(grid: Grid, column: _Column, a: int, b: int) -> None:
    for k in range(column.first, column.stop, WIDTH):
        rate = _slope(grid, column.at + k, a, b, True) + _slope(grid, column.at + k, b, a, True)
        _gain(grid, column, _STRESS + _pair(a, b), k, _material(grid, column, SHEAR + _pair(a, b) - 3, k), rate)
        if len(grid.relaxation):
            store(column.rates, _pair(a, b) * grid.shape[2] + k, rate)


@step
def _stress_column(grid: Grid, rates: Array, i: int, j: int, span: tuple[int, int]) -> None:
    column = _column(grid, rates, i, j, span)
    for k in range(column.first, column.stop, WIDTH):
        at = column.at + k
        normal = _slope(grid, at, 0, 0, False), _slope(grid, at, 1, 1, False), _slope(grid, at, 2, 2, False)
        _stretch(grid, column, k, normal)
        for axis in range(3 if len(grid.relaxation) else 0):
            store(column.rates, axis * grid.shape[2] + k, normal[axis])
    _shear(grid, column, 0, 1)
    _shear(grid, column, 0, 2)
    _shear(grid, column, 1, 2)
    _absorb(grid, column, i, j, True)
    if len(grid.relaxation):
        _relax(grid, column, (i * grid.shape[1] + j) * len(grid.relaxation) * 6 * grid.shape[2])
    grid.fields[u64(column.at + (_STRESS + 2) * _height(grid))] = 0.0
    _mirror(grid, column, _STRESS + 2, 0, -1)
    _mirror(grid, column, _STRESS + 4, 1, -1)
    _mirror(grid, column, _STRESS + 5, 1, -1)


@step
def _relax(grid: Grid, column: _Column, memory: int) -> None:
    """Attenuation by standard linear solids, whose memory variables follow the strain rate."""
    depth, rates = grid.shape[2], column.rates
    for k in range(column.first, column.stop, WIDTH):
        dilatation = load(rates, k) + load(rates, depth + k) + load(rates, 2 * depth + k)
        pressure, loss = _material(grid, column, LOSSY_LAMBDA, k) * dilatation, _material(grid, column, SHEAR_LOSS, k)
        for row in range(6):
            drive = (
                loss
                * _material(grid, column, RIGIDITY if row < 3 else SHEAR + row - 3, k)
                * load(rates, row * depth + k)
            )
            drive, relaxed = multiply_add(drive, 2.0, pressure) if row < 3 else drive, spread(0.0)
            for mechanism in range(len(grid.relaxation)):
                own = memory + (mechanism * 6 + row) * depth + k
                before = load(grid.relaxing, own)
                after = multiply_add(before, grid.relaxation[mechanism, 0], drive * grid.relaxation[mechanism, 1])
                store(grid.relaxing, own, after)
                relaxed += before + after
            _gain(grid, column, _STRESS + row, k, spread(-0.5), relaxed)


@inlined
def _depths_within(low: Cells, high: Cells, radius: float, i: int, j: int) -> tuple[float, float]:
    left2 = max(radius, 0.0) ** 2 - max(low[0] - i, i - high[0], 0.0) ** 2 - max(low[1] - j, j - high[1], 0.0) ** 2
    return (low[2] - math.sqrt(left2), high[2] + math.sqrt(left2)) if left2 > 0 else (0.0, 0.0)


@inlined
def _span(grid: Grid, reach: Reach, i: int, j: int) -> tuple[int, int]:
    reached, heard = (
        _depths_within(reach.source, reach.source, reach.since, i, j),
        _depths_within(reach.low, reach.high, reach.until, i, j),
    )
    first, stop, bottom = max(reached[0], heard[0], 0.0), min(reached[1], heard[1]), grid.shape[2] - BOTTOM_LAYER
    if first >= stop:
        return 0, 0
    return int(min(first, bottom)) // WIDTH * WIDTH, -(-int(stop) // WIDTH) * WIDTH if stop < bottom else grid.shape[2]


@inlined
def _push(grid: Grid, push: Push, share: float, i: int, j: int) -> None:
    east, north, at = i - push.corner[0], j - push.corner[1], i * _stride(grid, 0) + j * _stride(grid, 1) + GHOSTS
    if 0 <= east < push.changes.shape[0] and 0 <= north < push.changes.shape[1]:
        for axis in range(3):
            for k in range(push.changes.shape[3]):
                grid.fields[at + axis * _height(grid) + push.corner[2] + k] += (
                    share * push.changes[east, north, axis, k]
                )


@kernel
def sweep(grid: Grid, reach: Reach, push: Push, shares: Array, planes: Array, rates: Array) -> int:
    """Half steps, of velocity and stress in turn, each on its own range of planes along east. Returns the cells."""
    rim, before, cells = len(grid.ratios) + 1, flush_denormals(), 0
    behind = rim * (len(planes) - 1)
    for block in range(rim, grid.shape[1] - rim + behind, _BLOCK):
        for front in range(planes[:, 0].min(), planes[:, 1].max() + behind):
            for half in range(len(planes)):
                i, first = front - rim * half, block - rim * half
                if not planes[half, 0] <= i < planes[half, 1]:
                    continue
                for j in range(max(first, rim), min(first + _BLOCK, grid.shape[1] - rim)):
                    span = _span(grid, reach, i, j)
                    if span[1] and half % 2:
                        _stress_column(grid, rates, i, j, span)
                    elif span[1]:
                        _push(grid, push, shares[half // 2], i, j)
                        _velocity_column(grid, rates, i, j, span)
                        cells += span[1] - span[0]
    restore_denormals(before)
    return cells
