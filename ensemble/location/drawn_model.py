"""Locating and relocating in a drawn model. Its tables cover the events alone, and widen for one that leaves them."""

import numpy as np

from ensemble.location.model_tables import ModelTables, TableRecipe
from ensemble.location.relocators import Relocator, starting_places
from solvers.compiled import Array
from solvers.location.locate import Locations, Picks, Search, locate
from solvers.relocation.growing import Relocations

_EXTRA_START_DEPTHS = (0.2, 0.5, 0.8)  # As shares of the range searched, for modes that the reference lacks.


def locate_in_model(
    recipe: TableRecipe, solved: ModelTables, picks: Picks, likelihood: str, modes_m: Array, draws: int
) -> Locations:
    """The search starts from the reference model's modes."""
    search = recipe.plan.search
    extra_m = np.repeat(modes_m[:, :1], len(_EXTRA_START_DEPTHS), axis=1)
    extra_m[..., 2] = search.low_m[2] + np.multiply(_EXTRA_START_DEPTHS, search.size_m[2])
    seeds_m = np.concatenate([modes_m, extra_m], axis=1)
    for coverage in recipe.widening(solved):
        request = Search(coverage.box, likelihood, draws, recipe.noise_seed, solved.model, seeds_m, scan=False)
        found = locate(coverage.tables, picks, request)
        if not coverage.is_left_by(found.extremes_m(), recipe.plan.fine_m[0]).any():
            break
    return found


def relocate_in_model(
    recipe: TableRecipe, solved: ModelTables, relocator: Relocator, located: Locations, numbers: Array
) -> Relocations:
    starts = starting_places(located, numbers)
    result = Relocations(np.empty(starts.shape), np.empty(starts.shape[:2], np.int32))
    rows = np.arange(len(numbers))
    for coverage in recipe.widening(solved):
        done = relocator.bootstrap(coverage.tables, located, numbers[rows], recipe.noise_seed, solved.model)
        result.places[rows], result.clusters[rows] = done
        outside = coverage.is_left_by(starts[rows]) | coverage.is_left_by(done.places)
        rows = rows[outside[:, relocator.linked].any(axis=1)]
        if not len(rows):
            break
    return result
