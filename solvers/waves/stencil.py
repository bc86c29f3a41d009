"""One time step of velocity and stress on a staggered grid (Virieux, 1986; Levander, 1988).

A column's nine fields lie one after another, each along depth, so that memory is read as one stream.
One sweep does both halves of the step: the stresses follow a few planes behind the velocities, while
those are still in the cache. The grid's spacing and the time step are folded into the materials.
"""

import math
from typing import NamedTuple

from solvers.compiled import Array, inlined, kernel, step
from solvers.lanes import WIDTH, Lanes, flush_denormals, load, multiply_add, restore_denormals, spread, store

FIELDS, _STRESS = 9, 3  # Velocities along east, north and depth; then the stresses ee, nn, dd, en, ed and nd.
GHOSTS = WIDTH  # Before each field's values: its mirror image above the free surface.
BUOYANCY, LAMBDA, RIGIDITY, SHEAR, LOSSY_LAMBDA, SHEAR_LOSS = 0, 3, 4, 5, 8, 9  # Rows of a column's materials.
SIDE_LAYER, BOTTOM_LAYER = 10, 2 * WIDTH  # The cells that absorb.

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
    """Cells count only within a radius of the source, and within another of the box around the sensors."""

    source: Cells
    since: float
    low: Cells
    high: Cells
    until: float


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


@inlined
def _absorb_along(
    grid: Grid, rates: Array, at: int, axis: int, index: int, memory: int, span: tuple[int, int], of_stress: bool
) -> None:
    """Add the PML's term for each derivative along one axis (Komatitsch and Martin, 2007)."""
    length, count = BOTTOM_LAYER if axis == 2 else grid.shape[2], grid.absorption.shape[3]
    for other in range(3):
        forward, own = (other == axis) != of_stress, memory + (3 * of_stress + other) * length
        field, row = (other, _pair(other, axis)) if of_stress else (_STRESS + _pair(other, axis), other)
        decay, gain = (
            spread(grid.absorption[axis, int(forward), 0, index]),
            spread(grid.absorption[axis, int(forward), 1, index]),
        )
        for k in range(span[0], span[1], WIDTH):
            if axis == 2:
                decay = load(grid.absorption, (8 + 2 * forward) * count + k)
                gain = load(grid.absorption, (9 + 2 * forward) * count + k)
            term = multiply_add(
                decay, load(grid.absorbed[axis], own + k), gain * _slope(grid, at + k, field, axis, forward)
            )
            store(grid.absorbed[axis], own + k, term)
            _add(rates, row * grid.shape[2] + k, term)


@inlined
def _slot(grid: Grid, axis: int, index: int) -> int:
    """A column's place in the two absorbing layers of an axis, or −1."""
    rim = len(grid.ratios) + 1
    from_end = grid.shape[axis] - rim - 1 - index
    return index - rim if index - rim < SIDE_LAYER else SIDE_LAYER + from_end if from_end < SIDE_LAYER else -1


@inlined
def _absorb(grid: Grid, rates: Array, at: int, i: int, j: int, span: tuple[int, int], of_stress: bool) -> None:
    _, north, depth = grid.shape
    if _slot(grid, 0, i) >= 0:
        _absorb_along(grid, rates, at, 0, i, (_slot(grid, 0, i) * north + j) * 6 * depth, span, of_stress)
    if _slot(grid, 1, j) >= 0:
        _absorb_along(grid, rates, at, 1, j, (i * 2 * SIDE_LAYER + _slot(grid, 1, j)) * 6 * depth, span, of_stress)
    top = depth - BOTTOM_LAYER
    _absorb_along(
        grid, rates, at, 2, 0, (i * north + j) * 6 * BOTTOM_LAYER - top, (max(span[0], top), span[1]), of_stress
    )


@inlined
def _mirror(grid: Grid, at: int, field: int, between_nodes: int, sign: int) -> None:
    """Velocities are even about the free surface and its tractions odd, which keeps energy and reciprocity."""
    at += field * _height(grid)
    for above in range(1, len(grid.ratios) + 2):
        grid.fields[at - above] = sign * grid.fields[at + above - between_nodes]


@inlined
def _force_row(grid: Grid, rates: Array, at: int, axis: int, span: tuple[int, int]) -> None:
    for k in range(span[0], span[1], WIDTH):
        force = _slope(grid, at + k, _STRESS + _pair(axis, 0), 0, axis == 0)
        force += _slope(grid, at + k, _STRESS + _pair(axis, 1), 1, axis == 1)
        store(rates, axis * grid.shape[2] + k, force + _slope(grid, at + k, _STRESS + _pair(axis, 2), 2, axis == 2))


@step
def _velocity_column(grid: Grid, rates: Array, i: int, j: int, span: tuple[int, int]) -> None:
    at, depth = i * _stride(grid, 0) + j * _stride(grid, 1) + GHOSTS, grid.shape[2]
    material = i * grid.material_strides[0] + j * grid.material_strides[1]
    _force_row(grid, rates, at, 0, span)
    _force_row(grid, rates, at, 1, span)
    _force_row(grid, rates, at, 2, span)
    _absorb(grid, rates, at, i, j, span, False)
    for axis in range(3):
        for k in range(span[0], span[1], WIDTH):
            change = load(grid.materials, material + (BUOYANCY + axis) * depth + k) * load(rates, axis * depth + k)
            _add(grid.fields, at + axis * _height(grid) + k, change)
        _mirror(grid, at, axis, int(axis == 2), 1)


@inlined
def _strain_row(grid: Grid, rates: Array, at: int, a: int, b: int, span: tuple[int, int]) -> None:
    for k in range(span[0], span[1], WIDTH):
        rate = _slope(grid, at + k, a, b, a != b)
        store(rates, _pair(a, b) * grid.shape[2] + k, rate if a == b else rate + _slope(grid, at + k, b, a, True))


@step
def _stress_column(grid: Grid, rates: Array, i: int, j: int, span: tuple[int, int]) -> None:
    at, depth, height = i * _stride(grid, 0) + j * _stride(grid, 1) + GHOSTS, grid.shape[2], _height(grid)
    material = i * grid.material_strides[0] + j * grid.material_strides[1]
    _strain_row(grid, rates, at, 0, 0, span)
    _strain_row(grid, rates, at, 1, 1, span)
    _strain_row(grid, rates, at, 2, 2, span)
    _strain_row(grid, rates, at, 0, 1, span)
    _strain_row(grid, rates, at, 0, 2, span)
    _strain_row(grid, rates, at, 1, 2, span)
    _absorb(grid, rates, at, i, j, span, True)
    for k in range(span[0], span[1], WIDTH):
        dilatation = load(rates, k) + load(rates, depth + k) + load(rates, 2 * depth + k)
        pressure = load(grid.materials, material + LAMBDA * depth + k) * dilatation
        rigidity = 2.0 * load(grid.materials, material + RIGIDITY * depth + k)
        for row in range(3):
            _add(
                grid.fields,
                at + (_STRESS + row) * height + k,
                multiply_add(rigidity, load(rates, row * depth + k), pressure),
            )
            shear = load(grid.materials, material + (SHEAR + row) * depth + k) * load(rates, (3 + row) * depth + k)
            _add(grid.fields, at + (_STRESS + 3 + row) * height + k, shear)
    if len(grid.relaxation):
        _relax(grid, rates, at, material, (i * grid.shape[1] + j) * len(grid.relaxation) * 6 * depth, span)
    grid.fields[at + (_STRESS + 2) * height] = 0.0
    _mirror(grid, at, _STRESS + 2, 0, -1)
    _mirror(grid, at, _STRESS + 4, 1, -1)
    _mirror(grid, at, _STRESS + 5, 1, -1)


@inlined
def _relax(grid: Grid, rates: Array, at: int, material: int, memory: int, span: tuple[int, int]) -> None:
    """Attenuation by standard linear solids, whose memory variables follow the strain rate."""
    depth = grid.shape[2]
    for k in range(span[0], span[1], WIDTH):
        dilatation = load(rates, k) + load(rates, depth + k) + load(rates, 2 * depth + k)
        pressure = load(grid.materials, material + LOSSY_LAMBDA * depth + k) * dilatation
        loss = load(grid.materials, material + SHEAR_LOSS * depth + k)
        for row in range(6):
            rigidity = load(grid.materials, material + (RIGIDITY if row < 3 else SHEAR + row - 3) * depth + k)
            drive, relaxed = loss * rigidity * load(rates, row * depth + k), spread(0.0)
            drive = multiply_add(drive, 2.0, pressure) if row < 3 else drive
            for mechanism in range(len(grid.relaxation)):
                own = memory + (mechanism * 6 + row) * depth + k
                before = load(grid.relaxing, own)
                after = multiply_add(before, grid.relaxation[mechanism, 0], drive * grid.relaxation[mechanism, 1])
                store(grid.relaxing, own, after)
                relaxed += before + after
            _add(grid.fields, at + (_STRESS + row) * _height(grid) + k, relaxed * -0.5)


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
    first, stop = max(reached[0], heard[0], 0.0), min(reached[1], heard[1], grid.shape[2])
    return (int(first) // WIDTH * WIDTH, -(-int(stop) // WIDTH) * WIDTH) if first < stop else (0, 0)


@kernel
def sweep(grid: Grid, reach: Reach, rates: Array, velocities: tuple[int, int], stresses: tuple[int, int]) -> int:
    """Advance the velocities and the stresses of two ranges of planes along east. Returns the cells of the first."""
    rim, before, cells = len(grid.ratios) + 1, flush_denormals(), 0
    for i in range(min(velocities[0], stresses[0] + rim), max(velocities[1], stresses[1] + rim)):
        for j in range(rim, grid.shape[1] - rim):
            if velocities[0] <= i < velocities[1]:
                span = _span(grid, reach, i, j)
                if span[1]:
                    _velocity_column(grid, rates, i, j, span)
                    cells += span[1] - span[0]
            if stresses[0] <= i - rim < stresses[1]:
                span = _span(grid, reach, i - rim, j)
                if span[1]:
                    _stress_column(grid, rates, i - rim, j, span)
    restore_denormals(before)
    return cells
