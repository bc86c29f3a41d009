"""The ensemble's method: section 3.3 of Azzola and Gaucher (2024), with the picking error added.

For each member, `member_cloud` takes these steps:

1. draw a velocity model from the prior, and solve its travel-time tables;
2. locate every event in it, and draw from each event's posterior;
3. relocate the events relative to each other, once for each bootstrap of the differential times.

`summary.py` then takes means and ellipsoids over all members. Every random number follows from (seed, model,
bootstrap), so a step can run anywhere, in any order, and again.
"""

from dataclasses import dataclass

import numpy as np

from ensemble.location.drawn_model import locate_in_model, relocate_in_model, starting_places, unlinked
from ensemble.location.model_tables import ModelTables, TableRecipe
from solvers.compiled import Array
from solvers.location.locate import Locations, Picks, fixed_at
from solvers.relocation.growing import Relocations
from solvers.relocation.merge import Rules
from solvers.relocation.pairs import PairGraph


@dataclass(frozen=True)
class PriorEnsemble:
    recipe: TableRecipe
    picks: Picks
    likelihood: str
    modes_m: Array  # By event: the reference model's local maxima, where each model's search starts.
    graph: PairGraph | None  # The differential times.
    rules: Rules

    def solve(self, model: int) -> ModelTables:
        """Draw a model, and solve its tables."""
        return self.recipe.solve(model)

    def locate(self, tables: ModelTables, draws: int) -> Locations:
        """Without picks, the events stay where the catalogue has them."""
        if not len(self.picks.station_phases):
            return fixed_at(self.modes_m[:, 0])
        return locate_in_model(self.recipe, tables, self.picks, self.likelihood, self.modes_m, draws)

    def bootstrap(self, tables: ModelTables, located: Locations, numbers: Array) -> Relocations:
        """Each bootstrap starts from its own posterior draw. Without differential times, that is the result."""
        starts = starting_places(located, numbers)
        if self.graph is None:
            return unlinked(starts)
        return relocate_in_model(self.recipe, tables, self.graph, self.rules, starts, numbers)


def member_cloud(method: PriorEnsemble, model: int, bootstraps: int) -> Array:
    """One member's hypocentres, by bootstrap and event. `tasks.py` takes the same steps as Ray tasks."""
    tables = method.solve(model)
    located = method.locate(tables, bootstraps)
    return method.bootstrap(tables, located, np.arange(bootstraps)).places
