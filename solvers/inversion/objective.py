"""The one objective of the fit: the negative logarithm of the joint posterior of the hypocentres and the Earth,

    Σ over picks of ½ (ν + 1) ln(1 + r² / ν s²)  +  ½ mᵀ C⁻¹ m  +  ½ Σ over known sources of ((x − x₀) / σ)².

It holds for given sizes, which set s and C, and for the given rays of a `Design`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.double_difference.noise import STUDENT_INFORMATION, student_weights
from solvers.inversion.design import Design
from solvers.inversion.forward import Medium
from solvers.inversion.linear import Linearised, event_blocks
from solvers.inversion.problem import State
from solvers.inversion.station_terms import SourceTerms
from solvers.location.likelihood import DEGREES_OF_FREEDOM

_MOST_OWN_STEPS = 6
_SETTLED_GAIN = 0.003
_HELD = 1e12  # The information that holds an event at a limit, over that of the typical ray's length.


class Trial(NamedTuple):
    """A point of the objective."""

    vector: Array
    medium: Medium
    delays_s: Array  # By pick: the terms' delay, from the design's place.
    places: Array
    residuals_s: Array
    slopes: Array  # By pick: the derivatives by east, north, depth and origin time.
    costs: Array  # By event.
    value: float


class Pulls(NamedTuple):
    """The downhill gradient."""

    earth: Array
    events: Array


@dataclass(frozen=True)
class Objective:
    state: State  # Its sizes.
    design: Design
    scales_s2: Array  # By pick: s².
    stated_shares: Array  # By pick: how much of that is its own error, and not structure that is left out.

    @staticmethod
    def of(state: State, design: Design) -> "Objective":
        rays = design.rays
        own_s2 = (state.pick_factors[rays.phases] * state.problem.picks.sigma_s) ** 2
        left_out_s2 = state.terms.of(SourceTerms).left_out_s2(design.explained, rays.stations, rays.phases, state.sizes)
        scales_s2 = own_s2 + STUDENT_INFORMATION * left_out_s2
        return Objective(state, design, scales_s2, own_s2 / scales_s2)

    def here(self) -> Trial:
        return self.at(self.state.vector, self.state.places, self.state.medium)

    def at(self, vector: Array, places: Array, medium: Medium | None = None) -> Trial:
        first = self.state.terms.first_coordinate
        medium = medium or self.state.problem.forward.medium(vector[first:])
        without_background = np.where(np.arange(len(vector)) < first, vector, 0)
        delays_s = np.empty(len(self.scales_s2))
        for rows, columns, values in self.design.blocks:
            delays_s[rows] = values @ without_background[columns]
        residuals_s, slopes, costs = self._misfit(medium, delays_s, np.arange(len(places)), places)
        value = costs.sum() + self.state.prior.cost(vector)
        return Trial(vector, medium, delays_s, places, residuals_s, slopes, costs, value)

    def pick_costs(self, residuals_s: Array, rows: Array | slice = slice(None)) -> Array:
        return (DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(residuals_s**2 / (DEGREES_OF_FREEDOM * self.scales_s2[rows]))

    def delays_s(self, trial: Trial) -> Array:
        """By pick, from the trial's places: all of its time that the background and the hypocentre do not give."""
        moves_m = (trial.places - self.design.places)[self.state.problem.picks.events, :3]
        return trial.delays_s + np.sum(self.design.delay_slopes * moves_m, axis=1)

    def _misfit(self, medium: Medium, delays_s: Array, events: Array, places: Array) -> tuple[Array, Array, Array]:
        problem = self.state.problem
        rows, starts = problem.picks.rows_of(events)
        by_pick, moves = (
            np.repeat(own, np.diff(starts), axis=0) for own in (places, places - self.design.places[events])
        )
        local = medium.times_and_gradients(by_pick[:, :3], problem.picks.station_phases[rows])
        delay_slopes = self.design.delay_slopes[rows]
        times_s = by_pick[:, 3] + local[:, 0] + delays_s[rows] + np.sum(delay_slopes * moves[:, :3], axis=1)
        residuals_s = problem.picks.time_s[rows] - times_s
        strays = (places - problem.known.places[events]) / problem.known.sigmas[events]
        costs = np.add.reduceat(self.pick_costs(residuals_s, rows), starts[:-1]) + np.sum(strays**2, axis=1) / 2
        return residuals_s, np.column_stack([local[:, 1:] + delay_slopes, np.ones(len(rows))]), costs

    def _own_pulls(self, trial: Trial, events: Array, holds_at_limits: bool = True) -> tuple[Array, Array]:
        """By event and axis: the downhill gradient, and the information of what is known or held at a limit."""
        problem = self.state.problem
        rows, starts = problem.picks.rows_of(events)
        places = trial.places[events]
        information = problem.known.sigmas[events] ** -2.0
        forces = student_weights(trial.residuals_s[rows], self.scales_s2[rows]) * trial.residuals_s[rows]
        pulls = np.add.reduceat(trial.slopes[rows] * forces[:, None], starts[:-1])
        pulls += information * (problem.known.places[events] - places)
        is_held = holds_at_limits & problem.limits.blocks(places[:, :3], pulls[:, :3]) & (information[:, :3] == 0)
        information[:, :3] += is_held * _HELD / self.state.ray_m**2
        pulls[:, :3] *= ~is_held
        return pulls, information

    def pulls(self, trial: Trial, holds_at_limits: bool = True) -> Pulls:
        forces = student_weights(trial.residuals_s, self.scales_s2) * trial.residuals_s
        earth = self.state.prior.pull(trial.vector) + self.pulls_of(trial, forces).earth
        return Pulls(earth, self._own_pulls(trial, np.arange(len(trial.places)), holds_at_limits)[0])

    def pulls_of(self, trial: Trial, forces: Array) -> Pulls:
        """Of a gradient by each pick's time."""
        earth = np.zeros(len(trial.vector))
        for rows, columns, values in self.design.blocks:
            earth[columns] += forces[rows] @ values
        return Pulls(earth, np.add.reduceat(trial.slopes * forces[:, None], self.state.problem.picks.starts[:-1]))

    def linearised(self, trial: Trial, holds_at_limits: bool = True) -> Linearised:
        """The weights are Fisher's information of Student's t, and less for an outlier."""
        state = self.state
        count = len(trial.places)
        information = self._own_pulls(trial, np.arange(count), holds_at_limits)[1]
        # This keeps an unresolved event's block regular. All events together know no more from it than a ray's length.
        information[:, :3] += 1 / (count * state.ray_m**2)
        weights = STUDENT_INFORMATION * student_weights(np.sqrt(state.errors_s2), self.scales_s2)
        return Linearised(state.problem.picks, trial.slopes, self.design.blocks, weights, information)

    def with_better_places(self, trial: Trial, events: Array, places: Array) -> tuple[Trial, Array]:
        """Each of these events takes its new place if that lowers its cost. Also returns which do."""
        places = self.state.problem.confined(places, events)
        residuals_s, slopes, costs = self._misfit(trial.medium, trial.delays_s, events, places)
        is_better = costs < trial.costs[events]
        rows, starts = self.state.problem.picks.rows_of(events)
        is_taken = np.repeat(is_better, np.diff(starts))
        new = {name: getattr(trial, name).copy() for name in ("places", "residuals_s", "slopes", "costs")}
        new["places"][events[is_better]], new["costs"][events[is_better]] = places[is_better], costs[is_better]
        new["residuals_s"][rows[is_taken]], new["slopes"][rows[is_taken]] = residuals_s[is_taken], slopes[is_taken]
        return trial._replace(**new, value=trial.value + np.sum(new["costs"] - trial.costs)), is_better

    def with_settled_events(self, trial: Trial) -> Trial:
        """Each event goes downhill by Geiger's steps, in the trial's Earth.

        A step that fails is shortened in depth first, since that is where the times have their kinks.
        """
        events = np.arange(len(trial.places))
        shares = np.ones(len(events))
        for _ in range(_MOST_OWN_STEPS):
            rows, starts = self.state.problem.picks.rows_of(events)
            pulls, information = self._own_pulls(trial, events)
            information[:, :3] += self.state.ray_m**-2.0
            weights = student_weights(trial.residuals_s[rows], self.scales_s2[rows])
            own = event_blocks(starts, trial.slopes[rows], weights) + information[:, :, None] * np.eye(4)
            covariances = np.linalg.inv(own)
            moves = np.einsum("eij,ej->ei", covariances, pulls)
            moves -= ((1 - shares) * moves[:, 2] / covariances[:, 2, 2])[:, None] * covariances[:, 2]
            moves *= np.minimum(4 * shares, 1)[:, None]
            goes_on = np.sum(moves * pulls, axis=1) / 2 > _SETTLED_GAIN
            events, shares = events[goes_on], shares[goes_on]
            if not len(events):
                break
            trial, is_better = self.with_better_places(trial, events, trial.places[events] + moves[goes_on])
            shares = np.where(is_better, np.minimum(2 * shares, 1), shares / 4)
        return trial
