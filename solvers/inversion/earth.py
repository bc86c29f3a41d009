"""A learned Earth: the posterior of all unknowns, and its members."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, kernel, read_only, u64
from solvers.double_difference.noise import STUDENT_INFORMATION
from solvers.inversion.background import Background
from solvers.inversion.bending import bending_errors
from solvers.inversion.state import Fitted
from solvers.inversion.unknowns import STRUCTURE, Unknowns
from solvers.location.locate import Picks
from solvers.velocity.model import VelocityModel

_FINE_STREAM = 12


class LearnedTerms(NamedTuple):
    """What a member of a learned Earth has besides its background."""

    vector: Array
    nodes: Array  # By node of all grids, for both phases and for Vp/Vs. Those that are not fitted keep their prior.
    bending: Array  # By term and axis.


@dataclass(frozen=True)
class LearnedEarth:
    """It also serves as the prior of its members' backgrounds."""

    background: Background
    unknowns: Unknowns
    sizes: Array
    pick_factors: Array
    mean: Array
    factor: (
        Array  # By normal number and unknown. It is triangular, so the background's own draw needs only its last rows.
    )
    bending: Array
    events: Array  # Those that it was learned from...
    places: Array  # ...and where the fit left them.

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.background.parameter_names

    @property
    def reference_parameters(self) -> Array:
        return self.background.reference_parameters

    @property
    def coordinates(self) -> Array:
        return self.mean[self.unknowns.first_coordinate :]

    def draw(self, rng: np.random.Generator) -> Array:
        return self.background.parameters(self._last_rows(rng.standard_normal(self.unknowns.coordinates)))

    def model(self, parameters: Array) -> VelocityModel:
        return self.background.model(parameters)

    def _last_rows(self, normals: Array) -> Array:
        first = len(self.mean) - len(normals)
        return self.mean[first:] + _upper_times(read_only(self.factor), first, np.ascontiguousarray(normals[::-1]))

    def mean_terms(self) -> LearnedTerms:
        return LearnedTerms(self.mean, self.unknowns.on_nodes(self.mean), -self.bending.mean(axis=0))

    def terms(self, seed: int, model: int) -> LearnedTerms:
        """Its background is the one that `draw_parameters` gives for the same numbers."""
        vector = self._last_rows(np.random.default_rng([seed, model]).standard_normal(len(self.mean)))
        rng = np.random.default_rng([seed, model, _FINE_STREAM])
        structure = self.unknowns.structure
        nodes = rng.standard_normal((structure.grids.firsts[-1], 2), np.float32)
        nodes *= self.sizes[STRUCTURE : STRUCTURE + 2].astype(np.float32)
        nodes[structure.nodes] = self.unknowns.along(vector)[: len(structure.nodes)]
        bias = self.bending.mean(axis=0)
        shares = rng.standard_normal(len(self.bending)) / np.sqrt(len(self.bending) - 1)
        return LearnedTerms(vector, nodes, np.sum(shares[:, None, None] * (self.bending - bias), axis=0) - bias)

    def pick_scales_s(self, picks: Picks, shapes: Array) -> Array:
        """The scale of each pick's t: its learned noise, and the part of its station's term that is not resolved."""
        own_s = self.pick_factors[self.unknowns.phases[picks.station_phases]] * picks.sigma_s
        explained = np.sum(shapes**2, axis=1)[picks.events]
        return np.sqrt(
            own_s**2 + STUDENT_INFORMATION * self.unknowns.left_out_s2(explained, picks.station_phases, self.sizes)
        )


@kernel
def _upper_times(factor: Array, first: int, normals: Array) -> Array:
    """A product in a fixed order, which a threaded library would not keep."""
    result = np.zeros(len(normals))
    for column in range(len(normals)):
        for row in range(column + 1):
            result[row] += factor[u64(first + column), u64(first + row)] * normals[column]
    return result


def earth_of(fitted: Fitted, events: Array, seed: int) -> LearnedEarth:
    state = fitted.last.state
    solution = fitted.last.solution
    return LearnedEarth(
        background=state.problem.forward.background,
        unknowns=state.unknowns,
        sizes=state.sizes,
        pick_factors=state.pick_factors,
        mean=solution.vector,
        factor=np.ascontiguousarray(solution.inverse_factor.T, np.float32),
        bending=_with_last_move(bending_errors(fitted.last, seed), fitted.last.solution.moves),
        events=events,
        places=fitted.after.places,
    )


def _with_last_move(bending: Array, moves: Array) -> Array:
    """What all events still moved together in the last step counts as an error, of either sign.

    Where many events sit at a boundary, the fit swings about it and never quite rests.
    """
    bending = bending.copy()
    bending[:, 0] += np.resize([1, -1], (len(bending), 1)) * np.median(moves, axis=0)
    return bending
