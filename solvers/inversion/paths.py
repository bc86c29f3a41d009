"""The delays that a member of a learned Earth adds to its background's travel times."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.inversion.earth import LearnedTerms
from solvers.inversion.structure import integrals, trace
from solvers.inversion.unknowns import Unknowns
from solvers.traveltime.tables import Tables

_PATHS_AT_A_TIME = 20_000
_KEPT_PARTS = 10


class Rays(NamedTuple):
    steps: Array
    by_trend: Array
    by_term: Array  # The delay for a station term of one: the plain one, then each source-specific one.
    term_factors: Array


@dataclass(frozen=True)
class Paths:
    """Events at station phases, with the rays of the mean background. Of many, the rays are traced when needed."""

    unknowns: Unknowns
    tables: Tables | None  # Only if some rays are not kept.
    sources_m: Array  # By event.
    shapes: Array
    events: Array  # By path.
    station_phases: Array
    kept: tuple[Rays, ...] = ()

    @staticmethod
    def of(unknowns: Unknowns, tables: Tables, sources_m: Array, events: Array, station_phases: Array) -> "Paths":
        sources_m = np.nan_to_num(sources_m)
        paths = Paths(unknowns, tables, sources_m, unknowns.shapes.at(sources_m), events, station_phases)
        parts = paths._parts()
        kept = tuple(map(paths._rays, parts[:_KEPT_PARTS]))
        return replace(paths, kept=kept, tables=tables if len(kept) < len(parts) else None)

    def _parts(self) -> list[slice]:
        return [slice(first, first + _PATHS_AT_A_TIME) for first in range(0, len(self.events), _PATHS_AT_A_TIME)]

    def _rays(self, part: slice) -> Rays:
        assert self.tables is not None
        steps = trace(self.tables, self.sources_m[self.events[part]], self.station_phases[part])
        by_trend = self.unknowns.trends.sensitivities(steps)
        steps[..., :3] -= self.unknowns.structure.grids.origins_m[-1]  # A northing would use up a float32's digits.
        path_scales = self.unknowns.path_scales[self.unknowns.stations[self.station_phases[part]], None]
        by_term = np.column_stack([np.ones(len(steps)), path_scales * self.shapes[self.events[part]]])
        return Rays(steps.astype(np.float32), by_trend, by_term, self.unknowns.term_factors(self.station_phases[part]))

    def delays_s(self, terms: LearnedTerms) -> Array:
        """By path: what the member adds to its background's time."""
        unknowns = self.unknowns
        grids = unknowns.structure.grids
        grids = grids._replace(origins_m=grids.origins_m - grids.origins_m[-1])
        station_terms = terms.vector[: unknowns.first_node].reshape(-1, 2, unknowns.terms)
        trends = unknowns.along(terms.vector)[len(unknowns.structure.nodes) :]
        delays_s = np.empty(len(self.events))
        for number, part in enumerate(self._parts()):
            rays = self.kept[number] if number < len(self.kept) else self._rays(part)
            station_phases = self.station_phases[part]
            stations = unknowns.stations[station_phases]
            along_s = integrals(grids, terms.nodes, rays.steps)
            along_s += np.einsum("rt,tk->rk", rays.by_trend, trends)
            terms_s = np.einsum("rs,rks->rk", rays.by_term, station_terms[stations])
            delays_s[part] = along_s[:, 0] + along_s[:, 1] * unknowns.phases[station_phases]
            delays_s[part] += np.einsum("rk,rk->r", rays.term_factors, terms_s)
        return delays_s

    def moves(self, terms: LearnedTerms) -> Array:
        """By event: the member's correction for bending rays."""
        return terms.bending[0] + np.einsum("es,sa->ea", self.shapes, terms.bending[1:])
