"""One Gauss-Newton step of the fit: the linear problem about a state, and the state that its solution leads to."""

from dataclasses import replace

import numpy as np

from solvers.double_difference.noise import STUDENT_INFORMATION, student_weights
from solvers.inversion.forward import Derivatives
from solvers.inversion.linear import Linearised, solve_linear
from solvers.inversion.sizes import next_pick_factors, next_sizes
from solvers.inversion.state import State, Step
from solvers.inversion.structure import trace
from solvers.inversion.unknowns import times_of
from solvers.traveltime.tables import Tables

_LONGEST_STEP = 1.5  # Of a background coordinate, in its prior's standard deviations.


_MOVE_SHARE = 0.25  # Of the typical ray's length: the longest move of an event in one step.


def solve_about(state: State, derivatives: Derivatives, ray_tables: Tables) -> Step:
    problem = state.problem
    picks = problem.picks
    events = picks.events
    sources_m = state.places[events, :3]
    local = problem.forward.tables(state.coordinates).times_and_gradients(sources_m, picks.station_phases)
    by_coordinate = derivatives.at(sources_m, picks.station_phases, problem.phases)
    shapes = state.unknowns.shapes.at(state.places[:, :3])[events]
    rays = trace(ray_tables, sources_m, picks.station_phases)

    own_s2 = (state.pick_factors[problem.phases] * picks.sigma_s) ** 2
    scales_s2 = own_s2 + STUDENT_INFORMATION * state.unknowns.left_out_s2(
        np.sum(shapes**2, axis=1), picks.station_phases, state.sizes
    )
    is_known = np.isfinite(problem.known.sigmas)
    event_prior = np.where(is_known, problem.known.sigmas**-2.0, np.array([1, 1, 1, 0]) / state.ray_m**2)
    linearised = Linearised(
        picks=picks,
        slopes=np.column_stack([local[:, 1:], np.ones(len(local))]),
        blocks=state.unknowns.blocks(picks.station_phases, shapes, rays, by_coordinate),
        residuals_s=picks.time_s - local[:, 0] - state.places[events, 3] + by_coordinate @ state.coordinates,
        weights=STUDENT_INFORMATION * student_weights(np.sqrt(state.errors_s2), scales_s2),
        event_prior=event_prior,
        event_pull=np.where(is_known, event_prior * (problem.known.places - state.places), 0),
    )
    solution = solve_linear(linearised, state.prior)
    return Step(state, linearised, by_coordinate, own_s2 / scales_s2, scales_s2, solution)


def with_learned_sizes(step: Step) -> State:
    state = step.state
    solution = step.solution
    prior = state.prior
    determined = prior.determined(solution.inverse_factor)
    # A residual is smaller than the noise by what the fit has taken up.
    spare_picks = max(len(step.scales_s2) - solution.leverages.sum(), 1)
    leverages = solution.leverages + (1 - solution.leverages) * min(determined.sum() / spare_picks, 1)
    errors_s2 = solution.residuals_s**2 + leverages * step.scales_s2
    pick_factors = state.pick_factors
    if state.problem.learns_noise:
        pick_factors = next_pick_factors(
            pick_factors, state.problem.phases, step.stated_shares, errors_s2 / step.scales_s2
        )
    sizes = next_sizes(state.size_prior, state.unknowns.families, prior.squares(solution.vector), determined)
    return replace(state, sizes=sizes, pick_factors=pick_factors, errors_s2=errors_s2)


def moved(step: Step, state: State) -> State:
    """Long steps are cut short, and an event that swings about a kink takes shorter ones."""
    solution = step.solution
    first = state.unknowns.first_coordinate
    change = solution.vector[first:] - state.coordinates
    share = min(1.0, _LONGEST_STEP / (np.abs(change).max(initial=0) + 1e-9))

    shared = np.median(solution.moves, axis=0)
    own = solution.moves - shared
    step_lengths = np.where(
        np.sum((own * state.last_moves)[:, :3], axis=1) < 0, state.step_lengths / 2, 1.5 * state.step_lengths
    ).clip(0.1, 1)
    moves = np.where(
        np.isfinite(state.problem.known.sigmas[:, :1]), solution.moves, shared + own * step_lengths[:, None]
    )
    lengths_m = np.linalg.norm(moves[:, :3], axis=1)
    places = state.places + moves * np.minimum(share, _MOVE_SHARE * state.ray_m / (lengths_m + 1e-9))[:, None]
    places[:, :3] = np.clip(places[:, :3], *state.problem.forward.plan.search)

    corrections_s = (
        times_of(step.linearised.blocks, solution.vector, len(step.scales_s2))
        - step.by_coordinate @ solution.vector[first:]
    )
    return replace(
        state,
        places=places,
        coordinates=state.coordinates + share * change,
        corrections_s=corrections_s,
        last_moves=own,
        step_lengths=step_lengths,
    )
