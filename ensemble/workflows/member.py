"""One member of the ensemble: a model's tables, its locations, and its bootstraps.

Everything here follows from (seed, model, bootstrap), so it can run anywhere, in any order, and again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.geometry import Box
from solvers.location.locate import Locations, Picks, Search, fixed_at, locate
from solvers.relocation.growing import Relocations, relocate
from solvers.relocation.merge import Rules
from solvers.relocation.pairs import Network
from solvers.traveltime.plan import TablePlan
from solvers.traveltime.tables import Field, Tables
from solvers.velocity.perturbation import Prior, draw_parameters

_EXTRA_START_DEPTHS = (0.2, 0.5, 0.8)  # As shares of the range searched, for modes that the reference lacks.
_WIDENING = 0.1  # Of the region's size, on each side.


class ModelTables(NamedTuple):
    model: int
    parameters: Array
    fields: list[Field]  # Around the events; then the wider ones, once they have been needed.

    @property
    def nbytes(self) -> int:
        return sum(field.values.nbytes for field in self.fields)


@dataclass(frozen=True)
class TableRecipe:
    """How any model's fast tables are made."""

    prior: Prior
    seed: int
    plan: TablePlan
    region: Box
    patch: Field

    def solve(self, model: int) -> ModelTables:
        parameters = draw_parameters(self.prior, self.seed, model)
        return ModelTables(model, parameters, [self.plan.coarse(self.prior.model(parameters), self.region)])

    def tables(self, model: int) -> Tables:
        return self.plan.tables(self.solve(model).fields[0], self.patch)

    def widening(self, solved: ModelTables) -> Iterator["Coverage"]:
        """The tables around the events, then wider ones for an event that leaves those, then the whole search."""
        plan, wider = self.plan, Box.around(self.region, _WIDENING * self.region.size_m).within(self.plan.search)
        for level, region in enumerate((self.region, wider, plan.search)):
            if level == len(solved.fields):
                solved.fields.append(plan.coarse(self.prior.model(solved.parameters), region))
            box = plan.search if plan.radial else solved.fields[level].lattice.box.within(plan.search)
            yield Coverage(plan.tables(solved.fields[level], self.patch), box, plan.search)


class Coverage(NamedTuple):
    tables: Tables
    box: Box
    search: Box

    def is_left_by(self, points_m: Array, margin_m: float = 0.0) -> Array:
        """Whether points come near a side of the tables beyond which the search goes on."""
        left = np.zeros(points_m.shape[:-1], bool)
        for axis in (0, 1):
            if self.box.low_m[axis] > self.search.low_m[axis]:
                left |= points_m[..., axis] < self.box.low_m[axis] + margin_m
            if self.box.high_m[axis] < self.search.high_m[axis]:
                left |= points_m[..., axis] > self.box.high_m[axis] - margin_m
        return left


@dataclass(frozen=True)
class Members:
    recipe: TableRecipe
    picks: Picks
    likelihood: str
    modes_m: Array  # By event: the reference model's local maxima, where each model's search starts.
    network: Network | None
    rules: Rules

    def locate(self, solved: ModelTables, draws: int) -> Locations:
        if not len(self.picks.channels):
            return fixed_at(self.modes_m[:, 0])
        recipe, search = self.recipe, self.recipe.plan.search
        seeds_m = np.repeat(self.modes_m[:, :1], len(_EXTRA_START_DEPTHS), axis=1)
        seeds_m[..., 2] = search.low_m[2] + np.multiply(_EXTRA_START_DEPTHS, search.size_m[2])
        seeds_m = np.concatenate([self.modes_m, seeds_m], axis=1)
        for coverage in recipe.widening(solved):
            request = Search(coverage.box, self.likelihood, draws, recipe.seed, solved.model, seeds_m, scan=False)
            found = locate(coverage.tables, self.picks, request)
            if not coverage.is_left_by(found.extremes_m(), recipe.plan.fine_m[0]).any():
                break
        return found

    def bootstrap(self, solved: ModelTables, starts: Array, numbers: Array) -> Relocations:
        """Without differential times, the starts are the result."""
        if self.network is None:
            return Relocations(starts, np.broadcast_to(np.arange(starts.shape[1], dtype=np.int32), starts.shape[:2]))
        result = Relocations(np.empty(starts.shape), np.empty(starts.shape[:2], np.int32))
        rows, linked = np.arange(len(numbers)), np.diff(self.network.links.starts) > 0
        for coverage in self.recipe.widening(solved):
            done = relocate(
                coverage.tables, self.network, self.rules, starts[rows], numbers[rows], self.recipe.seed, solved.model
            )
            result.places[rows], result.clusters[rows] = done
            rows = rows[(coverage.is_left_by(starts[rows]) | coverage.is_left_by(done.places))[:, linked].any(axis=1)]
            if not len(rows):
                break
        return result


def starting_places(found: Locations, numbers: Array) -> Array:
    """By bootstrap and event: its own posterior draw, or the maximum if there are no draws."""
    if found.draws.shape[1] == 0:
        return np.broadcast_to(found.hypocentres, (len(numbers), *found.hypocentres.shape))
    return found.hypocentres + np.swapaxes(found.draws[:, numbers], 0, 1)
