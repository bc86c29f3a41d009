"""One linear step of the fit, with the hypocentres integrated out event by event (Pavlis and Booker, 1980).

With r = G δx + H m + noise, the normal matrix of m is Hᵀ W H − Zᵀ Z, where Z = L⁻¹ Gᵀ W H and L Lᵀ = Gᵀ W G is each
event's own 4 × 4 block.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from solvers.compiled import Array, kernel, u64
from solvers.inversion.prior import NormalPrior
from solvers.inversion.unknowns import StationBlock, times_of
from solvers.location.locate import Picks


class Linearised(NamedTuple):
    picks: Picks
    slopes: Array  # By row: the derivatives by east, north, depth and origin time.
    blocks: list[StationBlock]
    residuals_s: Array  # With m taken as zero.
    weights: Array
    event_prior: Array  # By event and axis: the information...
    event_pull: Array  # ...and that times the way to the prior's centre.


class LinearSolution(NamedTuple):
    vector: Array
    moves: Array  # By event.
    residuals_s: Array  # What the linear model leaves.
    leverages: Array  # By row: its share in its own event's four unknowns.
    inverse_factor: Array  # Upper triangular. Times its own transpose, it is the vector's covariance.
    event_factors: Array  # L⁻¹, by event.
    coupling: Array  # Z, by event, axis and unknown.
    log_determinant: float


def solve_linear(problem: Linearised, prior: NormalPrior) -> LinearSolution:
    picks = problem.picks
    events = picks.events
    weights = problem.weights
    blocks = problem.blocks
    count = len(prior.sigmas)

    own = event_blocks(picks.starts, problem.slopes, weights) + problem.event_prior[:, :, None] * np.eye(4)
    event_factors = np.linalg.inv(np.linalg.cholesky(own))
    whitened = np.einsum("rij,rj->ri", event_factors[events], problem.slopes)
    pulls = np.add.reduceat(whitened * (weights * problem.residuals_s)[:, None], picks.starts[:-1])
    pulls += np.einsum("eij,ej->ei", event_factors, problem.event_pull)

    matrix = np.zeros((count, count))
    right = np.zeros(count)
    coupling = np.zeros((len(own), 4, count))
    for rows, columns, values in blocks:
        scaled_values = values * np.sqrt(weights[rows, None])
        _add_square(matrix, columns, scaled_values.T @ scaled_values)
        right[columns] += (weights[rows] * problem.residuals_s[rows]) @ values
        _add_coupling(coupling, events[rows], whitened[rows] * weights[rows, None], columns, values)
    flat = coupling.reshape(-1, count)
    right -= pulls.ravel() @ flat
    prior.add_information(matrix)
    matrix = blas.dsyrk(-1.0, flat.T, 1.0, matrix.T, overwrite_c=True)
    factor = linalg.cholesky(matrix, overwrite_a=True, check_finite=False)
    log_determinant = prior.log_determinant + 2 * (
        np.log(np.diag(factor)).sum() - np.log(np.diagonal(event_factors, axis1=1, axis2=2)).sum()
    )
    inverse_factor = lapack.dtrtri(factor, overwrite_c=True)[0]

    vector = inverse_factor @ (right @ inverse_factor)
    moves = np.einsum("eji,ej->ei", event_factors, pulls - coupling @ vector)
    residuals_s = (
        problem.residuals_s - times_of(blocks, vector, len(events)) - np.sum(problem.slopes * moves[events], axis=1)
    )
    leverages = weights * np.sum(whitened**2, axis=1)
    return LinearSolution(
        vector,
        moves,
        residuals_s,
        leverages,
        inverse_factor,
        event_factors,
        coupling,
        float(log_determinant),
    )


def event_blocks(starts: Array, slopes: Array, weights: Array) -> Array:
    """Gᵀ W G by event. Every event must have a row."""
    return np.add.reduceat(weights[:, None, None] * slopes[:, :, None] * slopes[:, None, :], starts[:-1])


@kernel
def _add_square(matrix: Array, columns: Array, square: Array) -> None:
    for i in range(len(columns)):
        for j in range(len(columns)):
            matrix[u64(columns[i]), u64(columns[j])] += square[i, j]


@kernel
def _add_coupling(coupling: Array, events: Array, weighted: Array, columns: Array, values: Array) -> None:
    for row in range(len(events)):
        for axis in range(4):
            for j in range(len(columns)):
                coupling[u64(events[row]), axis, u64(columns[j])] += weighted[row, axis] * values[row, j]


def event_covariances(solution: LinearSolution, events: Array) -> Array:
    """Of east, north, depth and origin time, in the linear model."""
    shared = (solution.coupling[events].reshape(4 * len(events), -1) @ solution.inverse_factor).reshape(
        len(events), 4, -1
    )
    factors = solution.event_factors[events]
    return factors.swapaxes(1, 2) @ (np.eye(4) + shared @ shared.swapaxes(1, 2)) @ factors


def moves_for(problem: Linearised, solution: LinearSolution, extra_s: Array) -> Array:
    """How the events would move if the picks were later by this much."""
    weighted_s = problem.weights * extra_s
    by_event = np.add.reduceat(problem.slopes * weighted_s[:, None], problem.picks.starts[:-1])
    pulls = np.einsum("eij,ej->ei", solution.event_factors, by_event)
    right = -pulls.ravel() @ solution.coupling.reshape(pulls.size, -1)
    for rows, columns, values in problem.blocks:
        right[columns] += weighted_s[rows] @ values
    vector = solution.inverse_factor @ (right @ solution.inverse_factor)
    return np.einsum("eji,ej->ei", solution.event_factors, pulls - solution.coupling @ vector)
