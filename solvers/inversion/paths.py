"""The delays that a member of a learned Earth adds to its background's travel times."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.compiled import Array
from solvers.inversion.earth import LearnedTerms
from solvers.inversion.forward import Medium
from solvers.inversion.terms import Terms

_PATHS_AT_A_TIME = 20_000
_KEPT_PARTS = 10


@dataclass(frozen=True)
class Paths:
    """Events at station phases, with the rays of the mean background. Of many, the rays are traced when needed."""

    terms: Terms
    medium: Medium | None  # Only if some rays are not kept.
    sources_m: Array  # By event.
    events: Array  # By path.
    station_phases: Array
    phases: Array
    kept: tuple[list[Array], ...] = ()  # By part and term: the features.

    @staticmethod
    def of(terms: Terms, medium: Medium, sources_m: Array, events: Array, station_phases: Array) -> "Paths":
        phases = medium.plan.phases[station_phases].astype(np.int8)
        paths = Paths(terms, medium, np.nan_to_num(sources_m), events, station_phases, phases)
        parts = paths._parts()
        kept = tuple(map(paths._features, parts[:_KEPT_PARTS]))
        return replace(paths, kept=kept, medium=medium.for_workers() if len(kept) < len(parts) else None)

    def _parts(self) -> list[slice]:
        return [slice(first, first + _PATHS_AT_A_TIME) for first in range(0, len(self.events), _PATHS_AT_A_TIME)]

    def _features(self, part: slice) -> list[Array]:
        assert self.medium is not None
        rays = self.terms.rays(self.medium, self.sources_m[self.events[part]], self.station_phases[part])
        return [term.features(rays) for term in self.terms.delays]

    def delays_s(self, member: LearnedTerms) -> Array:
        """By path: what the member adds to its background's time."""
        delays_s = np.empty(len(self.events))
        for number, part in enumerate(self._parts()):
            features = self.kept[number] if number < len(self.kept) else self._features(part)
            stations = self.terms.stations[self.station_phases[part]]
            delays_s[part] = self.terms.delays_s(features, stations, self.phases[part], member.vector)
            if member.format2:
                delays_s[part] += member.format2.delays_s(self.terms, features, self.phases[part])
        return delays_s

    def moves(self, member: LearnedTerms) -> Array | float:
        return member.format2.moves(self.terms, self.sources_m) if member.format2 else 0.0
