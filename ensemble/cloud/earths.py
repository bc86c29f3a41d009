"""The Earths of an ensemble: velocity models from the study's prior, or from the posterior of a joint inversion."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.geometry import Box
from solvers.inversion.background import Beds
from solvers.inversion.earth import LearnedEarth, LearnedTerms
from solvers.inversion.structure import Structure
from solvers.traveltime.provider import TimeProvider
from solvers.traveltime.tables import Tables
from solvers.velocity.elliptical import Stretch, taken_apart
from solvers.velocity.model import profile_m_s
from solvers.velocity.perturbation import Prior, draw_parameters


class Member(NamedTuple):
    """One Earth. It does not depend on the events, so a table actor can keep it."""

    model: int
    parameters: Array
    tables: list[Tables]  # Unpatched: those around the events, then the wider ones, once they have been needed.
    terms: LearnedTerms | None  # The paper's recipe has none.
    stretch: Stretch
    beds: Beds | None = None  # For a job that asks which formation a hypocentre is in.

    @property
    def rival(self) -> int:
        return self.terms.rival if self.terms else 0

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (*self.tables, self.terms) if part)


@dataclass(frozen=True)
class Earths:
    prior: Prior  # The study's, or a learned Earth.
    seed: int
    times: TimeProvider
    stored: Array | None = None  # By model: a run's parameters, in place of new draws.

    @property
    def learned(self) -> LearnedEarth | None:
        return self.prior if isinstance(self.prior, LearnedEarth) else None

    def parameters(self, model: int) -> Array:
        return draw_parameters(self.prior, self.seed, model) if self.stored is None else self.stored[model]

    def tables(self, model: int) -> Tables:
        """Of its velocities alone, without learned terms."""
        return self.times.tables(self.prior.model(self.parameters(model)))

    def member(self, model: int) -> Member:
        parameters = self.parameters(model)
        terms = self.learned.terms(self.seed, model) if self.learned else None
        velocities = self.prior.model(parameters)
        return Member(model, parameters, [self.times.unpatched(velocities)], terms, taken_apart(velocities)[1])

    def widening_tables(self, member: Member) -> Iterator[tuple[Tables, Box]]:
        """The tables around the events, then wider ones, then those of the whole search. Each with its region."""
        for level, region in enumerate(self.times.regions):
            if level == len(member.tables):
                member.tables.append(self.times.unpatched(self.prior.model(member.parameters), level))
            yield self.times.patched(member.tables[level], member.stretch), region

    def profile_m_s(self, member: Member, points_m: Array) -> Array:
        """Vp and Vs, by point."""
        background_m_s = profile_m_s(self.prior.model(member.parameters), points_m)
        if self.learned is None or member.terms is None:
            return background_m_s
        terms = self.learned.posteriors[member.rival].terms
        structure = terms.of(Structure)
        features = structure.features_at(np.tile(points_m, (2, 1)))
        phases = np.repeat([0, 1], len(points_m))
        changes = structure.delays_s(features, phases, phases, member.terms.vector[terms.places_of(structure)])
        return background_m_s * np.exp(-changes.reshape(2, -1))
