"""What the linear fit gets wrong because rays bend in the structure, measured on simulated Earths.

Each Earth has structure of the learned size, and its times are solved in full in 3D. What they hold beyond the linear
prediction goes through the fit's own last step. The hypocentres' errors that come out are kept, as smooth fields.
"""

import numpy as np

from solvers.compiled import Array
from solvers.geometry import Box
from solvers.inversion.linear import moves_for
from solvers.inversion.state import Step
from solvers.inversion.structure import VOLUME, StructureFactors
from solvers.inversion.unknowns import STRUCTURE, times_of
from solvers.parallel import in_threads
from solvers.velocity.model import VelocityModel
from solvers.velocity.scaling import ScaledModel

_EARTHS = 16
_LEVELS = 5  # Of the volume. The solver's cells would not resolve finer ones.
_CELLS_ACROSS = 50
_STREAM = 11


def bending_errors(step: Step, seed: int) -> Array:
    """By Earth, term and axis: the error of a hypocentre is this times one and the source shapes."""
    state = step.state
    unknowns = state.unknowns
    picks = state.problem.picks
    forward = state.problem.forward
    grids = unknowns.structure.grids
    used = np.flatnonzero(grids.kinds == VOLUME)[:_LEVELS]
    nodes = slice(grids.firsts[used[0]], grids.firsts[used[-1] + 1])
    plan = forward.plan.in_3d(unknowns.structure.box, _CELLS_ACROSS)
    background = forward.model(state.coordinates)
    sources_m = state.places[picks.events, :3]
    region = Box.around(sources_m).within(plan.extent)

    def times_s(model: VelocityModel) -> Array:
        return plan.fine(model, region).times_s(np.clip(sources_m, *region), picks.station_phases)

    def errors(earth: int) -> Array:
        values = np.zeros((grids.firsts[-1], 2), np.float32)
        values[nodes] = np.random.default_rng([seed, earth, _STREAM]).normal(
            0, state.sizes[STRUCTURE : STRUCTURE + 2], values[nodes].shape
        )
        vector = np.zeros(len(unknowns.families))
        unknowns.along(vector)[: len(unknowns.structure.nodes)] = values[unknowns.structure.nodes]
        true_s = times_s(ScaledModel(background, StructureFactors(grids, values, used))) - plain_s
        beyond_s = true_s - times_of(step.linearised.blocks, vector, len(true_s))
        return moves_for(step.linearised, step.solution, beyond_s * region.holds(sources_m))

    plain_s = times_s(background)
    by_event = np.array(in_threads(errors, range(_EARTHS), forward.threads))
    terms = np.column_stack([np.ones(len(state.places)), unknowns.shapes.at(state.places[:, :3])])
    # A poorly located event's own error is in its own ellipsoid, and must not pass to its neighbours.
    weights = 1 / np.sum(step.solution.event_factors[:, :, :3] ** 2, axis=(1, 2))
    weighted = terms.T * np.minimum(weights / np.median(weights), 1)
    return np.linalg.solve(weighted @ terms + 0.1 * np.eye(len(weighted)), weighted @ by_event)
