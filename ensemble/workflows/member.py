"""One member of the ensemble: a model's tables, its locations, and its bootstraps.

Everything here follows from (seed, model, bootstrap), so it can run anywhere, in any order, and again.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.geometry import Box
from solvers.location.locate import Locations, Picks, Search, locate
from solvers.relocation.growing import Relocations, relocate
from solvers.relocation.merge import Rules
from solvers.relocation.pairs import Network
from solvers.traveltime.plan import TablePlan
from solvers.traveltime.tables import Field, Tables
from solvers.velocity.perturbation import Prior, draw_parameters

_EXTRA_START_DEPTHS = (0.2, 0.5, 0.8)  # As shares of the range searched, for modes that the reference lacks.


class ModelTables(NamedTuple):
    model: int
    parameters: Array
    coarse: Field

    @property
    def nbytes(self) -> int:
        return self.coarse.values.nbytes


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
        return ModelTables(model, parameters, self.plan.coarse(self.prior.model(parameters), self.region))

    def near(self, solved: ModelTables) -> Tables:
        """Tables around the events."""
        return self.plan.tables(solved.coarse, self.patch)

    def whole(self, solved: ModelTables) -> Tables:
        """Tables over the whole search box, for the rare model that moves an event out of the near ones."""
        return self.plan.tables(self.plan.coarse(self.prior.model(solved.parameters), self.plan.search), self.patch)

    @property
    def near_box(self) -> Box:
        return self.plan.search if self.plan.radial else self.plan.coarse_lattice(self.region).box.within(self.plan.search)

    def leaves_near_tables(self, points_m: Array, margin_m: float) -> Array:
        """Whether points come near a side of the near tables beyond which the search goes on."""
        near, search = self.near_box, self.plan.search
        low = np.where(np.greater(near.low_m, search.low_m), np.add(near.low_m, margin_m), -np.inf)
        high = np.where(np.less(near.high_m, search.high_m), np.subtract(near.high_m, margin_m), np.inf)
        return np.any((points_m < low) | (points_m > high), axis=-1)


@dataclass(frozen=True)
class Members:
    recipe: TableRecipe
    picks: Picks
    likelihood: str
    modes_m: Array  # By event: the reference model's local maxima, where each model's search starts.
    network: Network | None
    rules: Rules

    def locate(self, solved: ModelTables, draws: int) -> Locations:
        recipe, search = self.recipe, self.recipe.plan.search
        seeds_m = np.repeat(self.modes_m[:, :1], len(_EXTRA_START_DEPTHS), axis=1)
        seeds_m[..., 2] = search.low_m[2] + np.multiply(_EXTRA_START_DEPTHS, search.size_m[2])
        seeds_m = np.concatenate([self.modes_m, seeds_m], axis=1)
        request = Search(recipe.near_box, self.likelihood, draws, recipe.seed, solved.model, seeds_m, scan=False)
        found = locate(recipe.near(solved), self.picks, request)
        if recipe.leaves_near_tables(found.extremes_m(), recipe.plan.coarse_m[0] / 4).any():
            return locate(recipe.whole(solved), self.picks, request._replace(box=search))
        return found

    def bootstrap(self, solved: ModelTables, starts: Array, numbers: Array) -> Relocations:
        """Without differential times, the starts are the result."""
        if self.network is None:
            return Relocations(starts, np.broadcast_to(np.arange(starts.shape[1], dtype=np.int32), starts.shape[:2]))
        network, recipe = self.network, self.recipe
        result = relocate(recipe.near(solved), network, self.rules, starts, numbers, recipe.seed, solved.model)
        outside = recipe.leaves_near_tables(starts[..., :3], 0.0) | recipe.leaves_near_tables(result.places[..., :3], 0.0)
        if (again := outside[:, np.diff(network.links.starts) > 0].any(axis=1)).any():
            redone = relocate(recipe.whole(solved), network, self.rules, starts[again], numbers[again], recipe.seed, solved.model)
            result.places[again], result.clusters[again] = redone
        return result


def starting_places(found: Locations, numbers: Array) -> Array:
    """By bootstrap and event: its own posterior draw, or the maximum if there are no draws."""
    if found.draws.shape[1] == 0:
        return np.broadcast_to(found.hypocentres, (len(numbers), *found.hypocentres.shape))
    return found.hypocentres + np.swapaxes(found.draws[:, numbers], 0, 1)
