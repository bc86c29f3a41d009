"""Travel times in a background, their derivatives by its coordinates, and its rays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.geometry import Box
from solvers.inversion.background import Background
from solvers.parallel import in_threads
from solvers.traveltime.plan import TablePlan
from solvers.traveltime.provider import TimeProvider
from solvers.traveltime.tables import Tables
from solvers.velocity.model import VelocityModel


class Derivatives(NamedTuple):
    base: Tables
    stepped: list[tuple[Tables, tuple[int, int], float]]
    factor: Array

    def at(self, points_m: Array, station_phases: Array, phases: Array) -> Array:
        """By row and coordinate."""
        base_s = self.base.times_s(points_m, station_phases)
        by_parameter = np.zeros((len(base_s), len(self.factor)))
        for tables, parameters, size in self.stepped:
            by_parameter[np.arange(len(base_s)), np.take(parameters, phases)] = (
                tables.times_s(points_m, station_phases) - base_s
            ) / size
        return by_parameter @ self.factor


@dataclass(frozen=True)
class Forward:
    background: Background
    times: TimeProvider
    region: Box
    threads: int = 1

    @property
    def plan(self) -> TablePlan:
        return self.times.plan

    def model(self, coordinates: Array) -> VelocityModel:
        return self.background.model(self.background.parameters(coordinates))

    def tables(self, coordinates: Array) -> Tables:
        return self.times.tables(self.model(coordinates), self.region, self.threads)

    def ray_tables(self, coordinates: Array) -> Tables:
        return self.times.ray_tables(self.model(coordinates), self.region, self.threads)

    def derivatives(self, coordinates: Array) -> Derivatives:
        parameters = self.background.parameters(coordinates)
        finite_steps = list(self.background.finite_steps(parameters))
        models = [self.background.model(own) for own in (parameters, *(stepped for stepped, _, _ in finite_steps))]
        base, *others = in_threads(lambda model: self.times.rough_tables(model, self.region), models, self.threads)
        stepped = [(tables, changed, size) for tables, (_, changed, size) in zip(others, finite_steps, strict=True)]
        return Derivatives(base, stepped, self.background.factor)
