"""Sources and sensors off the nodes. Both are weights on the velocities around them, so reciprocity is exact."""

from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, kernel
from solvers.geometry import Lattice
from solvers.lanes import WIDTH
from solvers.waves.sources import as_matrices

TAPS = 6
_TAPS_AT_SURFACE = 4  # A longer polynomial would magnify the grid's errors as it is carried up to the surface.


class Probes(NamedTuple):
    corners: Array  # By probe, velocity component and axis: the first node.
    weights: Array  # By probe, component, and the nodes along east, north and depth.


def _lagrange(position: Array, count: int) -> Array:
    """By value or derivative, point and node: the weights of a polynomial through nodes 0 to count − 1."""
    coefficients = np.linalg.inv(np.vander(np.arange(count), increasing=True))
    powers = np.arange(count)
    terms = np.array([position[:, None] ** powers, powers * position[:, None] ** np.maximum(powers - 1, 0)])
    return np.pad(terms @ coefficients, ((0, 0), (0, 0), (0, TAPS - count)))


def _along_axis(position: Array) -> tuple[Array, Array]:
    first = np.floor(position).astype(int) - (TAPS // 2 - 1)
    weights = _lagrange(position - np.maximum(first, 0), TAPS)
    weights[:, first < 0] = _lagrange(position[first < 0], _TAPS_AT_SURFACE)
    return np.maximum(first, 0), weights


def probes_at(lattice: Lattice, points_m: Array, strengths: Array) -> Probes:
    """A force takes the velocity at its point, and a moment the velocity's gradient."""
    cells = (points_m - lattice.origin_m) / lattice.spacing_m
    moments = as_matrices(strengths[:, :6]) / lattice.spacing_m[0]
    probes = Probes(np.empty((len(cells), 3, 3), np.int64), np.zeros((len(cells), 3, TAPS, TAPS, TAPS)))
    for component in range(3):
        firsts, weights = zip(
            *(_along_axis(cells[:, axis] - 0.5 * (axis == component)) for axis in range(3)), strict=True
        )
        probes.corners[:, component] = np.transpose(firsts)
        for derived, size in enumerate([*moments[:, component].T, strengths[:, 6 + component]]):
            factors = (weights[axis][int(axis == derived)] for axis in range(3))
            probes.weights[:, component] += np.einsum("p,pi,pj,pk->pijk", size, *factors)
    return probes


@kernel
def record(velocities: Array, probes: Probes, chosen: Array, values: Array) -> None:
    """The velocities are by east, north, slab, component and depth in the slab."""
    for probe in chosen:
        total = 0.0
        for component in range(3):
            east, north, depth = probes.corners[probe, component]
            for i, j, k in np.ndindex(TAPS, TAPS, TAPS):
                slab, lane = divmod(depth + k, WIDTH)
                velocity = velocities[east + i, north + j, slab, component, lane]
                total += probes.weights[probe, component, i, j, k] * velocity
        values[probe] = total
