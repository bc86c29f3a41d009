"""The two solvers behind one interface."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from solvers.compiled import Array
from solvers.waves.finite_difference import Shot, run_shot
from solvers.waves.layout import GridRequest, Layout, lay_out
from solvers.waves.medium import Medium
from solvers.waves.sources import UNIT_FORCES, UNIT_MOMENTS
from solvers.waves.wavelets import Recording
from solvers.waves.wavenumber import greens_functions

Solver = Literal["finite-difference", "wavenumber"]


@dataclass(frozen=True)
class Simulator:
    solver: Solver
    medium: Medium
    recording: Recording
    request: GridRequest = field(default_factory=GridRequest)
    memory_bytes: float = np.inf

    def layout(self, *points_m: Array) -> Layout:
        return lay_out(self.medium, self.recording, np.vstack(points_m), self.request, self.memory_bytes)

    def shot(self, source_m: Array, strength: Array, sensors_m: Array, kinds: Array = UNIT_FORCES) -> Shot:
        """Each sensor measures each of the kinds of strength."""
        each_m = np.repeat(sensors_m, len(kinds), axis=0)
        strengths = np.tile(kinds, (len(sensors_m), 1))
        return Shot(
            self.medium, self.recording, self.layout(source_m, sensors_m), source_m, strength, each_m, strengths
        )

    def seismograms(self, source_m: Array, strength: Array, sensors_m: Array, processes: int = 1) -> Array:
        """Ground velocity by sensor, component and sample."""
        if self.solver == "wavenumber":
            return np.einsum(
                "rcst,s->rct", greens_functions(self.medium, self.recording, source_m[None], sensors_m)[0], strength
            )
        return run_shot(self.shot(source_m, strength, sensors_m), processes).traces.reshape(len(sensors_m), 3, -1)

    def greens(self, origins_m: Array, sensor_m: Array, processes: int = 1) -> Array:
        """By origin, component, unit moment and sample. Three forces at the sensor serve any number of origins."""
        if self.solver == "wavenumber":
            return greens_functions(self.medium, self.recording, origins_m, sensor_m[None])[:, 0, :, :6]
        shots = (self.shot(sensor_m, force, origins_m, UNIT_MOMENTS) for force in UNIT_FORCES)
        return np.stack([run_shot(shot, processes).traces.reshape(len(origins_m), 6, -1) for shot in shots], axis=1)
