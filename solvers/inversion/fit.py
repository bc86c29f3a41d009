"""The Earth, the station terms and the noise that explain the picks, and how well they are known.

A pick is

    origin time + T(x; background) + ∫ (structure + trends) dT + station delay + source-specific term + noise.

Gauss-Newton steps fit all of it at once with the hypocentres. Between the steps, the sizes of the unknowns and of the
noise are learned, and outliers lose weight as Student's t has it. The posterior is the normal one about the result.

Differential times are left out on purpose. They are so sharp that they would place a cluster by the fine detail of
the rays' directions, which no model has right. They give each cluster its shape afterwards.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.double_difference.noise import STUDENT_MEDIAN
from solvers.geometry import Box
from solvers.inversion.linear import event_covariances
from solvers.inversion.sizes import size_prior
from solvers.inversion.state import Fitted, Problem, State
from solvers.inversion.station_terms import source_shapes
from solvers.inversion.steps import moved, solve_about, with_learned_sizes
from solvers.inversion.structure import choose_nodes, nested_grids, trace
from solvers.inversion.trends import trends_of
from solvers.inversion.unknowns import Unknowns
from solvers.location.locate import Search, locate
from solvers.parallel import in_threads
from solvers.velocity.layers import LayeredModel
from solvers.velocity.model import PHASES
from solvers.velocity.scaling import FieldPrior


class Budget(NamedTuple):
    nodes: int
    terms: int  # Of all stations together.
    shapes: int
    steps: int


_SMALL = Budget(nodes=120, terms=300, shapes=6, steps=5)
_FULL = Budget(nodes=800, terms=1800, shapes=32, steps=12)
# Steps pin depths, so they must explain the picks clearly better than a smooth profile: by this log-likelihood a pick.
_SHARP_EVIDENCE = 0.02
_ALTERNATIVE_EVIDENCE = 0.05  # Within this, a pick, the small fits are too rough to rule the other kind out.
_LEFT_SHARE = 0.1  # Of the typical ray's length.
_MOST_STARTS = 3
_STALE = 0.8  # Derivatives are renewed once a coordinate has moved this far.
_SETTLED_SIGMAS = 0.25
_SETTLED_SIZES = 0.1
_WATCHED_EVENTS = 40


def learn(problem: Problem, places: Array) -> Fitted:
    """From rough hypocentres. A small fit comes first, and tells whether layers are steps or a smooth profile."""
    background = problem.forward.background
    has_steps = isinstance(background.reference, LayeredModel) and len(background.boundary_sigma_m) > 0
    choices = {"steps": [False], "smooth": [True], "learned": [False, True]}[problem.layers if has_steps else "steps"]
    threads = problem.forward.threads

    def small_fit(is_graded: bool) -> Fitted:
        own_threads = max(threads // len(choices), 1)
        forward = replace(problem.forward, background=replace(background, is_graded=is_graded), threads=own_threads)
        return _small_fit(problem._replace(forward=forward), places)

    best, *alternatives = sorted(in_threads(small_fit, choices, threads), key=_merit, reverse=True)
    state = best.after
    problem = problem._replace(forward=replace(state.problem.forward, threads=threads))
    state = replace(state, problem=problem)
    places = _relocated(state)
    unknowns = _unknowns(problem, places, state.coordinates, _FULL)
    fitted = _iterate(replace(state, places=places, unknowns=unknowns), _FULL.steps)
    close = [other for other in alternatives if _merit(best) - _merit(other) < _ALTERNATIVE_EVIDENCE]
    return fitted._replace(alternative_places=close[0].after.places if close else None)


def _small_fit(problem: Problem, places: Array) -> Fitted:
    """The unknowns are laid out around the starting places. Where the events leave those, it starts again."""
    for _ in range(_MOST_STARTS):
        fitted = _iterate(_start(problem, places), _SMALL.steps)
        moves_m = np.linalg.norm((fitted.after.places - places)[:, :3], axis=1)
        if np.median(moves_m) < _LEFT_SHARE * fitted.after.ray_m:
            break
        places = fitted.after.places
    return fitted


def _merit(fitted: Fitted) -> float:
    """The log-evidence for each pick."""
    problem = fitted.after.problem
    is_graded = problem.forward.background.is_graded
    return fitted.last.log_evidence / len(problem.picks.time_s) + _SHARP_EVIDENCE * is_graded


def _start(problem: Problem, places: Array) -> State:
    picks = problem.picks
    forward = problem.forward
    places = np.where(np.isfinite(problem.known.sigmas), problem.known.places, places)
    coordinates = np.zeros(len(forward.background.mean))
    sources_m = places[picks.events, :3]
    time_s = forward.tables(coordinates).times_s(sources_m, picks.station_phases)
    typical_s = float(np.median(time_s / np.where(problem.phases, np.sqrt(3), 1)))
    prior = forward.background.prior
    sizes = size_prior(typical_s, problem.stated_sizes, prior.sigma if isinstance(prior, FieldPrior) else 0.0)
    errors_s2 = (picks.time_s - time_s - places[picks.events, 3]) ** 2
    misfit = np.sqrt(np.median(errors_s2 / picks.sigma_s**2)) / STUDENT_MEDIAN
    return State(
        problem=problem,
        unknowns=_unknowns(problem, places, coordinates, _SMALL),
        size_prior=sizes,
        ray_m=float(np.median(np.linalg.norm(sources_m - forward.plan.sensors_m[picks.station_phases], axis=1))),
        sizes=sizes.defaults,
        pick_factors=np.full(2, max(misfit, 1.0) if problem.learns_noise else 1.0),
        places=places,
        coordinates=coordinates,
        corrections_s=np.zeros(len(time_s)),
        errors_s2=errors_s2,
        last_moves=np.zeros(places.shape),
        step_lengths=np.ones(len(places)),
    )


def _unknowns(problem: Problem, places: Array, coordinates: Array, budget: Budget) -> Unknowns:
    """Grids around the rays, and source shapes around the events."""
    picks = problem.picks
    plan = problem.forward.plan
    model = problem.forward.background.reference
    events_m = places[:, :3]
    rays = trace(problem.forward.ray_tables(coordinates), events_m[picks.events], picks.station_phases)
    low_m, high_m = np.quantile(events_m, [0.01, 0.99], axis=0)
    box = Box.around([low_m, high_m, [*high_m[:2], np.quantile(rays[..., 2], 0.995)], *plan.sensors_m])

    stations = problem.stations[picks.station_phases]
    count = problem.stations.max() + 1
    lengths_m = np.linalg.norm(events_m[picks.events] - plan.sensors_m[picks.station_phases], axis=1)
    ray_m = float(np.median(lengths_m))
    mean_m = (np.bincount(stations, lengths_m, count) + ray_m) / (np.bincount(stations, minlength=count) + 1)
    shapes = int(np.clip(budget.terms // (2 * count) - 1, 1, budget.shapes))
    vp_m_s, vs_m_s = (model.velocity_m_s(phase, np.median(events_m, axis=0)[None])[0] for phase in PHASES)
    return Unknowns(
        stations=problem.stations,
        phases=plan.phases,
        s_over_p=float(vp_m_s / vs_m_s),
        path_scales=np.sqrt(mean_m / ray_m),
        shapes=source_shapes(events_m, np.bincount(picks.events, picks.sigma_s**-2.0), ray_m, shapes),
        structure=choose_nodes(nested_grids(box), rays, budget.nodes),
        trends=trends_of(model, box),
        coordinates=len(coordinates),
    )


def _relocated(state: State) -> Array:
    """A global search in the Earth as it now stands, since steps cannot leave a wrong mode."""
    problem = state.problem
    picks = problem.picks
    picks = picks._replace(
        time_s=picks.time_s - state.corrections_s, sigma_s=state.pick_factors[problem.phases] * picks.sigma_s
    )
    search = Search(problem.forward.region, "student_t", draws=0, seeds_m=state.places[:, None, :3])
    found = locate(problem.forward.tables(state.coordinates), picks, search, problem.forward.threads)
    return np.where(np.isfinite(problem.known.sigmas[:, :1]), state.places, found.hypocentres)


def _iterate(state: State, most_steps: int) -> Fitted:
    forward = state.problem.forward
    solved_at = state.coordinates
    for number in range(1, most_steps + 1):
        if number == 1 or np.abs(state.coordinates - solved_at).max(initial=0) > _STALE:
            solved_at = state.coordinates
            derivatives = forward.derivatives(solved_at)
            ray_tables = forward.ray_tables(solved_at)
        step = solve_about(state, derivatives, ray_tables)
        after = moved(step, with_learned_sizes(step))
        watched = np.arange(len(state.places))[:: max(len(state.places) // _WATCHED_EVENTS, 1)]
        variances_m2 = np.trace(event_covariances(step.solution, watched)[:, :3, :3], axis1=1, axis2=2)
        moves_m = np.linalg.norm((after.places - state.places)[watched, :3], axis=1)
        move_sigmas = float(np.median(moves_m / np.sqrt(variances_m2)))
        growth = np.append(after.sizes / state.sizes, after.pick_factors / state.pick_factors)
        has_settled = bool(move_sigmas < _SETTLED_SIGMAS and np.abs(np.log(growth)).max() < _SETTLED_SIZES)
        state = after
        if has_settled:
            break
    return Fitted(step, after, number, move_sigmas, has_settled)
