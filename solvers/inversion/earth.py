"""A learned Earth: the posteriors of the rival fits, and their members."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, kernel, read_only, u64
from solvers.double_difference.noise import STUDENT_INFORMATION
from solvers.inversion.background import Background, Backgrounds
from solvers.inversion.format2 import Format2Terms, drawn_in_format_2, mean_in_format_2
from solvers.inversion.rivals import Rival
from solvers.inversion.station_terms import SourceTerms
from solvers.inversion.terms import Terms
from solvers.location.locate import Picks
from solvers.velocity.model import VelocityModel


class LearnedTerms(NamedTuple):
    """What a member of a learned Earth has besides its background."""

    rival: int
    vector: Array
    format2: Format2Terms | None = None

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (self.vector, *(self.format2 or ())))


@dataclass(frozen=True)
class Posterior:
    """Of one rival: a normal density of all its unknowns."""

    terms: Terms
    share: float  # Of the members.
    sizes: Array
    pick_factors: Array
    mean: Array
    factor: Array  # By normal number and unknown. The background's own draw needs only its last rows.
    places: Array  # Where the fit left its events.

    @property
    def background(self) -> Background:
        return self.terms.background.background

    @property
    def coordinates(self) -> Array:
        return self.mean[self.terms.first_coordinate :]

    def draw(self, rng: np.random.Generator, first: int) -> Array:
        """The unknowns from `first` on. The last ones come out the same, wherever that is."""
        normals = np.ascontiguousarray(rng.standard_normal(len(self.mean) - first)[::-1])
        return self.mean[first:] + _corner_times(read_only(self.factor), first, normals)

    def pick_scales_s(self, picks: Picks, phases: Array, places: Array) -> Array:
        """The scale of each pick's t: its learned noise, and the part of its source term that is not resolved."""
        sources = self.terms.of(SourceTerms)
        explained = np.sum(sources.shapes_at(np.nan_to_num(places[:, :3])) ** 2, axis=1)[picks.events]
        left_out_s2 = sources.left_out_s2(explained, self.terms.stations[picks.station_phases], phases, self.sizes)
        return np.sqrt((self.pick_factors[phases] * picks.sigma_s) ** 2 + STUDENT_INFORMATION * left_out_s2)


@kernel
def _corner_times(factor: Array, first: int, normals: Array) -> Array:
    """A product in a fixed order, which a threaded library would not keep."""
    result = np.zeros(len(normals))
    for row in range(len(normals)):
        for column in range(len(normals)):
            result[column] += factor[u64(first + row), u64(first + column)] * normals[row]
    return result


@dataclass(frozen=True)
class LearnedEarth:
    """It also serves as the prior of its members' backgrounds."""

    posteriors: tuple[Posterior, ...]  # That with the largest share comes first.
    events: Array  # Those that it was learned from.
    bending: Array | None = None  # Only an Earth of run format 2 has this.

    @staticmethod
    def of(rivals: list[Rival], events: Array) -> "LearnedEarth":
        def posterior(rival: Rival) -> Posterior:
            state, factor = rival.fit.state, rival.fit.normal.factor.astype(np.float32)
            return Posterior(
                state.terms, rival.share, state.sizes, state.pick_factors, state.vector, factor, state.places
            )

        return LearnedEarth(tuple(map(posterior, rivals)), events)

    @property
    def backgrounds(self) -> Backgrounds:
        return Backgrounds(tuple(posterior.background for posterior in self.posteriors))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.backgrounds.parameter_names

    @property
    def reference_parameters(self) -> Array:
        return self.backgrounds.reference_parameters

    def model(self, parameters: Array) -> VelocityModel:
        return self.backgrounds.of(parameters).model(parameters)

    def _rival(self, rng: np.random.Generator) -> int:
        shares = [posterior.share for posterior in self.posteriors]
        return int(rng.choice(len(shares), p=shares)) if len(shares) > 1 else 0

    def draw(self, rng: np.random.Generator) -> Array:
        rival = self._rival(rng)
        posterior = self.posteriors[rival]
        return self.backgrounds.parameters(rival, posterior.draw(rng, posterior.terms.first_coordinate))

    def terms(self, seed: int, model: int) -> LearnedTerms:
        """Its background is the one that `draw_parameters` gives for the same numbers."""
        rng = np.random.default_rng([seed, model])
        rival = self._rival(rng)
        own = self.posteriors[rival]
        format2 = None if self.bending is None else drawn_in_format_2(own.terms, own.sizes, self.bending, seed, model)
        return LearnedTerms(rival, own.draw(rng, 0), format2)

    def mean_terms(self, rival: int) -> LearnedTerms:
        format2 = None if self.bending is None else mean_in_format_2(self.bending)
        return LearnedTerms(rival, self.posteriors[rival].mean, format2)
