"""One fit of the hypocentres and the Earth, from one start in one kind of background.

A pick is

    origin time + T(x; background) + ∫ (structure + trends) dT + the station's terms + noise.

A `rough_fit` with few unknowns finds where the events are. `full_fit` lays out all unknowns around them and goes on.
The posterior is the normal one about its result.

Differential times are left out on purpose. They are so sharp that they would place a cluster by the fine detail of
the rays' directions, which no model has right. They give each cluster its shape afterwards.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.double_difference.noise import STUDENT_MEDIAN
from solvers.inversion.descent import Descent, Step, descend
from solvers.inversion.design import Design
from solvers.inversion.layout import Budget, lay_out
from solvers.inversion.linear import Normal, SharedMove, normal_equations
from solvers.inversion.objective import Objective, Trial
from solvers.inversion.problem import Problem, State
from solvers.inversion.sizes import size_prior
from solvers.location.locate import Search, locate
from solvers.velocity.scaling import FieldPrior

_ROUGH = Budget(nodes=120, source_terms=150, shapes=6)
_FULL = Budget(nodes=600, source_terms=600, shapes=32)
_ROUGH_STEPS = 6
_MOST_STEPS = 25
_MOST_LAYOUTS = 4
_LEFT_SHARE = 0.03  # Of the typical ray's length: events that have moved so far have left their rays behind.
_NO_CHANGE = 1e12  # A damping.


class Fit(NamedTuple):
    """A posterior: the state, and the normal equations about it."""

    objective: Objective
    trial: Trial
    normal: Normal
    steps: list[Step]
    has_converged: bool

    @property
    def state(self) -> State:
        return self.objective.state

    @property
    def shared(self) -> SharedMove:
        return SharedMove.of(self.normal, self.state.problem.known.is_free)


def rough_fit(problem: Problem, places: Array, on_step: Callable[[Step], None]) -> Fit:
    state = _start(problem, places)
    descent = descend(state, Design.of(state, with_slopes=False), _ROUGH_STEPS, on_step)
    steps = descent.steps
    descent = _with_searched_events(descent)
    for _ in range(_MOST_LAYOUTS - 1):
        state = _carried(descent, _ROUGH).state
        descent = descend(state, Design.of(state), _ROUGH_STEPS, on_step)
        steps = [*steps, *descent.steps]
        if np.median(np.linalg.norm((descent.after.places - state.places)[:, :3], axis=1)) < _LEFT_SHARE * state.ray_m:
            break
    return _carried(descent._replace(steps=steps), None)


def full_fit(rough: Fit, on_step: Callable[[Step], None]) -> Fit:
    state = _carried(Descent(rough.objective, rough.trial, rough.state, rough.steps), _FULL).state
    descent = descend(state, Design.of(state), _MOST_STEPS, on_step)
    return _carried(descent, None)._replace(steps=[*rough.steps, *descent.steps])


def _start(problem: Problem, places: Array) -> State:
    """In the prior's mean."""
    picks = problem.picks
    forward = problem.forward
    places = problem.confined(np.where(np.isfinite(problem.known.sigmas), problem.known.places, places))
    medium = forward.medium(np.zeros(len(forward.background.mean)))
    time_s = medium.times_and_gradients(places[picks.events, :3], picks.station_phases)[:, 0]
    typical_s = float(np.median(time_s / np.where(problem.phases, np.sqrt(3), 1)))
    prior = forward.background.prior
    sizes = size_prior(typical_s, problem.stated_sizes, prior.sigma if isinstance(prior, FieldPrior) else 0.0)
    errors_s2 = (picks.time_s - time_s - places[picks.events, 3]) ** 2
    misfit = np.sqrt(np.median(errors_s2 / picks.sigma_s**2)) / STUDENT_MEDIAN
    terms = lay_out(problem, medium, places, _ROUGH)
    return State(
        problem=problem,
        terms=terms,
        form=terms.prior(),
        size_prior=sizes,
        ray_m=problem.ray_m(places),
        sizes=sizes.defaults,
        pick_factors=np.full(2, max(misfit, 1.0) if problem.learns_noise else 1.0),
        vector=np.zeros(terms.firsts[-1]),
        medium=medium,
        places=places,
        errors_s2=errors_s2,
    )


def _with_searched_events(descent: Descent) -> Descent:
    """A global search in the Earth as it now stands, since steps cannot leave a wrong mode."""
    objective, trial = descent.objective, descent.trial
    problem = objective.state.problem
    picks = problem.picks
    picks = picks._replace(time_s=picks.time_s - objective.delays_s(trial), sigma_s=np.sqrt(objective.scales_s2))
    search = Search(problem.forward.region, "student_t", draws=0, seeds_m=trial.places[:, None, :3])
    found = locate(trial.medium.tables, picks, search, problem.forward.threads).hypocentres
    found = np.where(np.isfinite(problem.known.sigmas), trial.places, found)
    trial = objective.with_better_places(trial, np.arange(len(found)), found)[0]
    return descent._replace(trial=trial, after=replace(descent.after, places=trial.places))


def _carried(descent: Descent, budget: Budget | None) -> Fit:
    """Onto rays from where the events now are, and with a budget, onto terms that are laid out around those.

    The coefficients change so as to give the same delays. The normal equations are those of the posterior. They know
    neither the limits of the search nor the gradient of the fitted structure: that was fitted around the events, and
    would seem to tell where they are.
    """
    state = descent.after
    if budget:
        terms = lay_out(state.problem, state.medium, state.places, budget)
        vector = np.append(np.zeros(terms.first_coordinate), state.medium.coordinates)
        state = replace(state, terms=terms, form=terms.prior(), vector=vector)
    objective = Objective.of(state, Design.of(state, with_slopes=False))
    here = objective.here()
    linearised = objective.linearised(here, holds_at_limits=False)
    normal = normal_equations(linearised, state.prior.information(), state.problem.forward.threads)
    pulls = objective.pulls_of(here, linearised.weights * (descent.objective.delays_s(descent.trial) - here.delays_s))
    first = state.terms.first_coordinate
    change = normal.step(*pulls, _NO_CHANGE / state.prior.variances[first:])[0]
    change[first:] = 0
    trial = objective.with_settled_events(objective.at(state.vector + change, state.places, state.medium))
    objective = replace(objective, state=replace(state, vector=trial.vector, places=trial.places))
    return Fit(objective, trial, normal, descent.steps, descent.has_converged)
