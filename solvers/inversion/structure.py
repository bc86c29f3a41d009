"""Three-dimensional structure that the study's model lacks, and the delay that it gives a ray.

The logarithm of the slowness is a sum over nested grids, each with half the spacing of the last and independent
values at its nodes (Nychka and others, 2015). Their variances fall with the spacing as a von Kármán medium's do. By
Fermat's principle the delay is, to first order, ∫ δ ln s dT along the background's ray.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, f32, inlined, kernel, read_only, u64
from solvers.geometry import Box, Lattice, Point, as_point, resample
from solvers.traveltime.tables import Tables, time_and_slope
from solvers.vectors import minus, norm2, plus, point_of, put_point, scaled
from solvers.velocity.model import Phase

HURST = 0.3  # A level's standard deviation goes with this power of its spacing.
_FLATTENING = 3.0  # Structure is this many times wider than high.
_LEVELS = 7
_PROFILE_CELLS = (3, 12)
_RAY_STEPS = 32
# The spectrum goes on beyond the box.
# A level 2ᵏ times as wide has 2^(kH) times the size, and 2⁻ᵏ of that shows as a tilt.
WIDER_LEVELS_SHARE = float(np.sqrt(1 / (2 ** (2 - 2 * HURST) - 1) / np.sum(2.0 ** (-2 * HURST * np.arange(_LEVELS)))))

# What a node belongs to.
PROFILE, TILT, VOLUME = range(3)


class Grids(NamedTuple):
    """By grid. Nodes are numbered through all grids; grid g has `firsts[g]:firsts[g + 1]`."""

    origins_m: Array
    spacings_m: Array
    shapes: Array
    firsts: Array
    kinds: Array
    sizes: Array  # A node's standard deviation, where its kind's RMS is one.


class Structure(NamedTuple):
    grids: Grids
    nodes: Array  # Those that are fitted.

    def grid_of(self, nodes: Array) -> Array:
        return np.searchsorted(self.grids.firsts, nodes, "right") - 1

    @property
    def box(self) -> Box:
        """That of the finest grid."""
        low_m = self.grids.origins_m[-1]
        return Box.around([low_m, low_m + self.grids.spacings_m[-1] * (self.grids.shapes[-1] - 1)])

    def families(self, nodes: Array) -> Array:
        return 2 * self.grids.kinds[self.grid_of(nodes)]


def nested_grids(box: Box) -> Grids:
    """Two profiles, one cell over the whole box for a tilt, and the levels of the volume."""
    size_m = np.maximum(box.size_m, 0.05 * box.size_m.max())
    widest_m = max(*size_m[:2], size_m[2])
    spacings_m = [(np.inf, np.inf, size_m[2] / cells) for cells in _PROFILE_CELLS]
    spacings_m.append((widest_m, widest_m, np.inf))
    spacings_m += [tuple(widest_m / 2**level / np.array([1, 1, _FLATTENING])) for level in range(_LEVELS)]
    shapes = np.ceil(size_m / np.array(spacings_m) - 1e-9).astype(np.int64) + 1
    steps_m = np.where(shapes > 1, spacings_m, 1.0)
    kinds = np.array([PROFILE] * len(_PROFILE_CELLS) + [TILT] + [VOLUME] * _LEVELS)
    variances = np.concatenate(
        [np.array(_PROFILE_CELLS) ** (-2 * HURST), [1.0], 2.0 ** (-2 * HURST * np.arange(_LEVELS))]
    )
    variances /= np.bincount(kinds, variances)[kinds]
    between_nodes = (2 / 3) ** np.sum(shapes > 1, axis=1)  # The variance that linear interpolation leaves.
    origins_m = np.mean(box, axis=0) - steps_m * (shapes - 1) / 2
    return Grids(
        origins_m,
        steps_m,
        shapes,
        np.append(0, np.cumsum(shapes.prod(axis=1))),
        kinds,
        np.sqrt(variances / between_nodes),
    )


def choose_nodes(grids: Grids, rays: Array, most: int) -> Structure:
    """The nodes that delay the rays most. The others are crossed by few, and go into the source-specific terms."""
    effects = _coverage(grids, rays) * np.repeat(grids.sizes, np.diff(grids.firsts))
    effects[: grids.firsts[np.sum(grids.kinds != VOLUME)]] *= 1e6
    best = np.argsort(-effects, kind="stable")[:most]
    return Structure(grids, np.sort(best[effects[best] > 0]))


def trace(tables: Tables, sources_m: Array, station_phases: Array) -> Array:
    """By ray and step: east, north and depth of the step's middle, and its time. The tables must hold whole rays."""
    return _trace(tables.frozen(), read_only(sources_m, float), read_only(station_phases, np.int32))


@kernel
def _trace(tables: Tables, sources_m: Array, station_phases: Array) -> Array:
    """Down the time's gradient by the midpoint rule. Steps start short, since fine levels lie near the source."""
    rays = np.empty((len(sources_m), _RAY_STEPS, 4))
    local = np.empty(4 * len(tables.sensors), np.float32)
    shares = np.diff((np.arange(_RAY_STEPS + 1) / _RAY_STEPS) ** 1.5)
    for row in range(len(rays)):
        point = point_of(sources_m[row])
        total_s, velocity = _toward_sensor(tables, point, station_phases[row], local)
        for number in range(_RAY_STEPS):
            step_s = total_s * shares[number]
            middle = plus(point, velocity, step_s / 2)
            velocity = _toward_sensor(tables, middle, station_phases[row], local)[1]
            point = plus(point, velocity, step_s)
            put_point(rays[row, number], middle)
            rays[row, number, 3] = step_s
    return rays


@inlined
def _toward_sensor(tables: Tables, point: Point, station_phase: int, local: Array) -> tuple[float, Point]:
    """The time that is left, and the ray's velocity.

    Coarse cells blur the sensor, so the step is kept within reason.
    """
    time_s, slope = time_and_slope(tables, point, station_phase, local)
    least = 0.1 * time_s**2 / (norm2(minus(point, point_of(tables.sensors[station_phase]))) + 1e-12)
    return time_s, scaled(slope, -1 / (max(norm2(slope), min(least, 1e-7)) + 1e-18))


@inlined
def _cell(grids: Grids, grid: int, axis: int, position_m: float) -> tuple[int, int, float]:
    """The node before a position, the step to the next, and the share of the way. The edges go on outward."""
    last = grids.shapes[grid, axis] - 1
    position = (position_m - grids.origins_m[grid, axis]) / grids.spacings_m[grid, axis]
    position = min(position, last) if position > 0 else 0.0
    index = max(min(int(position), last - 1), 0)
    return index, min(last, 1), position - index


@inlined
def _corners(grids: Grids, grid: int, point: Array, nodes: Array, weights: Array) -> None:
    i, di, u = _cell(grids, grid, 0, point[0])
    j, dj, v = _cell(grids, grid, 1, point[1])
    k, dk, w = _cell(grids, grid, 2, point[2])
    for corner in range(8):
        east = corner >> 2
        north = corner >> 1 & 1
        down = corner & 1
        column = (i + di * east) * grids.shapes[grid, 1] + j + dj * north
        nodes[corner] = grids.firsts[grid] + column * grids.shapes[grid, 2] + k + dk * down
        weights[corner] = point[3] * (u if east else 1 - u) * (v if north else 1 - v) * (w if down else 1 - w)


@kernel
def _coverage(grids: Grids, rays: Array) -> Array:
    sums = np.zeros(grids.firsts[-1])
    nodes = np.empty(8, np.int64)
    weights = np.empty(8)
    for row in range(len(rays)):
        for number in range(rays.shape[1]):
            for grid in range(len(grids.kinds)):
                _corners(grids, grid, rays[row, number], nodes, weights)
                for corner in range(8):
                    sums[nodes[corner]] += weights[corner]
    return sums


def sensitivities(structure: Structure, nodes: Array, rays: Array) -> Array:
    """By ray and listed node: the delay in seconds for a coefficient of one."""
    columns = np.full(structure.grids.firsts[-1], len(nodes), np.int32)
    columns[nodes] = np.arange(len(nodes))
    return _sensitivities(structure.grids, np.unique(structure.grid_of(nodes)), columns, len(nodes), rays)[:, :-1]


@kernel
def _sensitivities(grids: Grids, used: Array, columns: Array, count: int, rays: Array) -> Array:
    """The last column takes the nodes that are not listed."""
    result = np.zeros((len(rays), count + 1))
    nodes = np.empty(8, np.int64)
    weights = np.empty(8)
    for row in range(len(rays)):
        for grid in used:
            for number in range(rays.shape[1]):
                _corners(grids, grid, rays[row, number], nodes, weights)
                for corner in range(8):
                    result[row, columns[nodes[corner]]] += grids.sizes[grid] * weights[corner]
    return result


def integrals(grids: Grids, values: Array, rays: Array) -> Array:
    """By ray: the delays that the nodes' two coefficients give, that for both phases and that for Vp/Vs."""
    assert values.shape == (grids.firsts[-1], 2)
    return _integrals(grids, read_only(values, np.float32), read_only(rays, np.float32))


def at_points(grids: Grids, values: Array, points_m: Array) -> Array:
    """By point and column: the change of the slowness's logarithm."""
    return integrals(grids, values, np.column_stack([points_m, np.ones(len(points_m))])[:, None])


@kernel
def _integrals(grids: Grids, values: Array, rays: Array) -> Array:
    """Most of a large run's time would go here. So a ray's cells are found in one loop, which becomes vector code."""
    result = np.zeros((len(rays), 2))
    steps = rays.shape[1]
    along_m = np.empty((3, steps), np.float32)
    cells = np.empty(steps, np.int32)
    shares = np.empty((3, steps), np.float32)
    for row in range(len(rays)):
        for axis in range(3):
            for number in range(steps):
                along_m[axis, number] = rays[row, number, axis]
        for grid in range(len(grids.kinds)):
            east, north, down = _find_cells(grids, grid, along_m, cells, shares)
            for column in range(2):
                total = 0.0
                for number in range(steps):
                    node = u64(cells[number])
                    west = _on_face(values, column, node, north, down, shares[1, number], shares[2, number])
                    other = _on_face(values, column, node + east, north, down, shares[1, number], shares[2, number])
                    total += rays[row, number, 3] * (west + shares[0, number] * (other - west))
                result[row, column] += grids.sizes[grid] * total
    return result


@inlined
def _find_cells(grids: Grids, grid: int, along_m: Array, cells: Array, shares: Array) -> tuple[int, int, int]:
    """As `_cell`, for all steps of a ray. Returns how many nodes on the next one lies, along each axis."""
    shape = grids.shapes[grid]
    for number in range(len(cells)):
        cells[number] = grids.firsts[grid]
    strides = (shape[1] * shape[2], shape[2], 1)
    for axis in range(3):
        origin_m = f32(grids.origins_m[grid, axis])
        per_m = f32(1 / grids.spacings_m[grid, axis])
        last = f32(shape[axis] - 1)
        last_cell = f32(max(shape[axis] - 2, 0))
        stride = np.int32(strides[axis])
        for number in range(len(cells)):
            position = (along_m[axis, number] - origin_m) * per_m
            position = position if position > 0 else f32(0)
            position = position if position < last else last
            index = np.floor(position if position < last_cell else last_cell)
            cells[number] += np.int32(np.int32(index) * stride)
            shares[axis, number] = position - index
    return u64(strides[0] * (shape[0] > 1)), u64(strides[1] * (shape[1] > 1)), u64(shape[2] > 1)


@inlined
def _on_face(values: Array, column: int, node: int, north: int, down: int, across: float, deep: float) -> float:
    south = values[node, column] + deep * (values[node + down, column] - values[node, column])
    other = values[node + north, column] + deep * (values[node + north + down, column] - values[node + north, column])
    return south + across * (other - south)


@dataclass(frozen=True)
class StructureFactors:
    """Some grids' coefficients, as factors for a `ScaledModel`."""

    grids: Grids
    values: Array  # By node, for both phases and for Vp/Vs.
    used: Array  # The grids.

    def slowness_s_m(self, phase: Phase, lattice: Lattice) -> Array:
        grids = self.grids
        logarithm = np.zeros(lattice.shape, np.float32)
        for grid in self.used:
            own = Lattice(as_point(grids.origins_m[grid]), as_point(grids.spacings_m[grid]), tuple(grids.shapes[grid]))
            values = self.values[grids.firsts[grid] : grids.firsts[grid + 1]] @ [1, phase == "S"]
            logarithm += resample((grids.sizes[grid] * values).reshape(own.shape).astype(np.float32), own, lattice)
        return np.exp(logarithm)

    def velocity_m_s(self, phase: Phase, points_m: Array) -> Array:
        return np.exp(-at_points(self.grids, self.values, points_m) @ [1, phase == "S"])
