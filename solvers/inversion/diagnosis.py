"""What a fit says of itself: where the hypocentres' variance comes from, and where it would put a known source."""

import numpy as np

from solvers.compiled import Array
from solvers.inversion.linear import event_covariances
from solvers.inversion.state import Step
from solvers.inversion.structure import PROFILE, sensitivities
from solvers.inversion.unknowns import KINDS


def variances_by_cause(step: Step, events: Array) -> Array:
    """By event, cause and axis. The causes are the kinds of unknown, the background, and the picks' noise.

    An estimate errs by the part of each unknown that the picks do not resolve, and by their noise. These add.
    """
    solution = step.solution
    factors = solution.event_factors[events]
    by_unknown = (factors.swapaxes(1, 2) @ solution.coupling[events])[:, :3].reshape(3 * len(events), -1)
    unresolved = by_unknown @ solution.inverse_factor @ solution.inverse_factor.T
    prior = step.state.prior
    causes = step.state.unknowns.families[:, None] // 2 == np.arange(len(KINDS) + 1)
    of_earth = (prior.squares(unresolved) / prior.sigmas**2 @ causes).reshape(len(events), 3, -1).swapaxes(1, 2)
    total = np.diagonal(event_covariances(solution, events), axis1=1, axis2=2)[:, :3]
    return np.concatenate([of_earth, (total - of_earth.sum(axis=1))[:, None]], axis=1)


def located_blind(step: Step, events: Array) -> tuple[Array, Array]:
    """For each known source: its error and covariance if its place and time were unknown. The others stay known."""
    state = step.state
    solution = step.solution
    known = state.problem.known
    is_known = np.isfinite(known.sigmas[events])
    offsets = np.where(is_known, state.places[events] + solution.moves[events] - known.places[events], 0)
    information = np.linalg.inv(event_covariances(solution, events))
    stated = np.where(is_known, step.linearised.event_prior[events] - np.array([1, 1, 1, 0]) / state.ray_m**2, 0)
    covariances = np.linalg.inv(information - stated[:, :, None] * np.eye(4))
    errors = (covariances @ information @ offsets[:, :, None])[..., 0]
    return errors[:, :3], covariances[:, :3, :3]


def structure_at(step: Step, points_m: Array) -> tuple[Array, Array]:
    """By point, for Vp and for Vp/Vs: the 3D structure's relative change, and the share of its variance that is
    resolved.
    """
    unknowns = step.state.unknowns
    structure = unknowns.structure
    by_node = sensitivities(structure, structure.nodes, np.column_stack([points_m, np.ones(len(points_m))])[:, None])
    by_node *= structure.families(structure.nodes) != 2 * PROFILE
    changes = np.empty((len(points_m), 2))
    resolved = np.empty((len(points_m), 2))
    for kind, sign in enumerate((-1, 1)):
        columns = unknowns.first_node + kind * unknowns.along_rays + np.arange(len(structure.nodes))
        changes[:, kind] = sign * by_node @ step.solution.vector[columns]
        before = by_node**2 @ step.state.prior.sigmas[columns] ** 2
        after = np.sum((by_node @ step.solution.inverse_factor[columns]) ** 2, axis=1)
        resolved[:, kind] = (before - after) / (before + 1e-30)
    return changes, resolved


def prior_deviations(step: Step) -> Array:
    """By coordinate of the background: how far the picks pull it, in what the prior lets them."""
    first = step.state.unknowns.first_coordinate
    determined = step.state.prior.determined(step.solution.inverse_factor)
    return step.solution.vector[first:] / np.sqrt(np.maximum(determined[first:], 0.05))
