"""What a fit of the Earth is given, where it stands, and what it ends with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.inversion.forward import Forward
from solvers.inversion.linear import Linearised, LinearSolution
from solvers.inversion.prior import NormalPrior, delay_precision
from solvers.inversion.sizes import SizePrior
from solvers.inversion.unknowns import DELAY, Unknowns
from solvers.location.likelihood import DEGREES_OF_FREEDOM
from solvers.location.locate import Picks


class KnownSources(NamedTuple):
    """By event and axis; the error is infinite where nothing is known."""

    places: Array
    sigmas: Array


class Problem(NamedTuple):
    forward: Forward
    picks: Picks  # Every event has some.
    stations: Array  # By station phase.
    known: KnownSources
    stated_sizes: Mapping[str, Sequence[float]]
    learns_noise: bool = True
    layers: str = "learned"  # Or "steps" or "smooth".

    @property
    def phases(self) -> Array:
        return self.forward.plan.phases[self.picks.station_phases]


@dataclass(frozen=True)
class State:
    """Where the fit stands."""

    problem: Problem
    unknowns: Unknowns
    size_prior: SizePrior
    ray_m: float
    sizes: Array  # By family.
    pick_factors: Array
    places: Array
    coordinates: Array
    corrections_s: Array  # By pick: all of its time that the background and the hypocentre do not give.
    errors_s2: Array  # By pick: the expected square of its noise.
    last_moves: Array  # By event, less what all share.
    step_lengths: Array  # By event: the share of its own step that it takes.

    @property
    def prior(self) -> NormalPrior:
        families = self.unknowns.families
        delays = np.array([np.flatnonzero(families == family) for family in (DELAY, DELAY + 1)])
        sites_m = np.zeros((delays.shape[1], 3))
        sites_m[self.problem.stations] = self.problem.forward.plan.sensors_m
        return NormalPrior(self.sizes[families], delays, delay_precision(sites_m, self.ray_m))


class Step(NamedTuple):
    """One linear problem about a state, and its solution."""

    state: State
    linearised: Linearised
    by_coordinate: Array
    stated_shares: Array  # By pick: how much of its scale is its own error, and not the term that is left out.
    scales_s2: Array
    solution: LinearSolution

    @property
    def log_evidence(self) -> float:
        """Up to a constant."""
        tails = np.log1p(self.solution.residuals_s**2 / (DEGREES_OF_FREEDOM * self.scales_s2))
        misfit = np.sum((DEGREES_OF_FREEDOM + 1) * tails + np.log(self.scales_s2))
        prior = self.state.prior
        size = np.sum(prior.squares(self.solution.vector) / prior.sigmas**2)
        return -float(misfit + size + self.solution.log_determinant) / 2


class Fitted(NamedTuple):
    last: Step
    after: State
    steps: int
    last_move_sigmas: float  # The typical event's, in its own errors.
    has_settled: bool
    alternative_places: Array | None = None  # In the other kind of layers, if that explains the picks nearly as well.
