"""Travel times in a background, their derivatives by its coordinates, and its rays."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.geometry import Box
from solvers.learning.background import Background
from solvers.parallel import in_threads
from solvers.traveltime.plan import TablePlan
from solvers.traveltime.tables import Field, Tables

_ROUGH_DOUBLINGS = 3  # A section's error cancels in a difference, and hardly bends a ray.


class Derivatives(NamedTuple):
    base: Tables
    nudged: list[tuple[Tables, tuple[int, int], float]]
    factor: Array

    def at(self, points_m: Array, station_phases: Array, phases: Array) -> Array:
        """By row and coordinate."""
        base_s = self.base.times_s(points_m, station_phases)
        by_parameter = np.zeros((len(base_s), len(self.factor)))
        for tables, parameters, size in self.nudged:
            by_parameter[np.arange(len(base_s)), np.take(parameters, phases)] = (
                tables.times_s(points_m, station_phases) - base_s
            ) / size
        return by_parameter @ self.factor


@dataclass(frozen=True)
class Forward:
    background: Background
    plan: TablePlan
    region: Box
    patch: Field
    threads: int = 1

    def tables(self, coordinates: Array) -> Tables:
        model = self.background.model(self.background.parameters(coordinates))
        return self.plan.coarse(model, self.region, self.threads).patched(self.patch)

    def ray_tables(self, coordinates: Array) -> Tables:
        """Over all of the extent, since rays leave the search."""
        model = self.background.model(self.background.parameters(coordinates))
        plan = replace(self.plan, search=self.plan.extent, doublings=_ROUGH_DOUBLINGS)
        return plan.coarse(model, Box.around([*self.region, *plan.sensors_m]), self.threads)

    def derivatives(self, coordinates: Array) -> Derivatives:
        plan = replace(self.plan, doublings=_ROUGH_DOUBLINGS)
        parameters = self.background.parameters(coordinates)
        nudges = list(self.background.nudges(parameters))
        models = [self.background.model(own) for own in (parameters, *(nudged for nudged, _, _ in nudges))]
        base, *others = in_threads(lambda model: plan.coarse(model, self.region), models, self.threads)
        nudged = [(tables, changed, size) for tables, (_, changed, size) in zip(others, nudges, strict=True)]
        return Derivatives(base, nudged, self.background.factor)
