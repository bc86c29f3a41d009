"""Locating and relocating in a drawn model. Its tables cover the events alone, and widen for one that leaves them."""

import numpy as np

from ensemble.location.model_tables import ModelTables, TableRecipe
from solvers.compiled import Array
from solvers.location.locate import Locations, Picks, Search, locate
from solvers.relocation.growing import Relocations, relocate
from solvers.relocation.merge import Rules
from solvers.relocation.pairs import PairGraph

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
        request = Search(coverage.box, likelihood, draws, recipe.seed, solved.model, seeds_m, scan=False)
        found = locate(coverage.tables, picks, request)
        if not coverage.is_left_by(found.extremes_m(), recipe.plan.fine_m[0]).any():
            break
    return found


def relocate_in_model(
    recipe: TableRecipe, solved: ModelTables, graph: PairGraph, rules: Rules, starts: Array, numbers: Array
) -> Relocations:
    result = Relocations(np.empty(starts.shape), np.empty(starts.shape[:2], np.int32))
    rows = np.arange(len(numbers))
    linked = np.diff(graph.links.starts) > 0
    for coverage in recipe.widening(solved):
        done = relocate(coverage.tables, graph, rules, starts[rows], numbers[rows], recipe.seed, solved.model)
        result.places[rows], result.clusters[rows] = done
        outside = coverage.is_left_by(starts[rows]) | coverage.is_left_by(done.places)
        rows = rows[outside[:, linked].any(axis=1)]
        if not len(rows):
            break
    return result


def unlinked(places: Array) -> Relocations:
    """Every event as a cluster of its own."""
    return Relocations(places, np.broadcast_to(np.arange(places.shape[1], dtype=np.int32), places.shape[:2]))


def starting_places(found: Locations, numbers: Array) -> Array:
    """By bootstrap and event: its own posterior draw, or the maximum if there are no draws."""
    if found.draws.shape[1] == 0:
        return np.broadcast_to(found.hypocentres, (len(numbers), *found.hypocentres.shape))
    return found.hypocentres + np.swapaxes(found.draws[:, numbers], 0, 1)
