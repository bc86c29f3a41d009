"""Where and how finely tables are solved.

Solving every model finely would take days. So the reference is solved finely once, and its difference
from its own coarse solve becomes a patch for the coarse solve of any similar model: most of the coarse
grid's error is the same in all of them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.geometry import Box, Lattice, Point, as_point, resample
from solvers.lanes import padded
from solvers.parallel import in_threads
from solvers.traveltime.eikonal import first_arrivals
from solvers.traveltime.near_source import start_near_source
from solvers.traveltime.tables import NO_PATCH, Field, Tables
from solvers.velocity.layers import LayeredModel
from solvers.velocity.model import PHASES, VelocityModel

BYTES_PER_SOLVED_NODE = 50
MOST_NODES_PER_SOLVE = 60_000_000
_SOLVING_BYTES = 3_000_000_000  # For all threads together.
_KEPT_BYTES = 600_000_000  # A larger fine field keeps only every second node, or fewer.
_RAY_MARGIN = 0.04  # How far a ray may stray sideways from the straight line, as a share of the distance.
_COARSENINGS = ((6, 6, 3), (3, 3, 3), (3, 3, 1), (1, 1, 1))  # Coarse over fine spacing, from fastest to finest.


def solving_threads(nodes: int, threads: int) -> int:
    """How many solves of this size may run at once."""
    return max(min(threads, _SOLVING_BYTES // (BYTES_PER_SOLVED_NODE * nodes)), 1)


@dataclass(frozen=True)
class TablePlan:
    """Station phase c is phase `PHASES[phases[c]]` at `sensors_m[c]`. Rays stay inside the extent."""

    sensors_m: Array
    phases: Array
    extent: Box
    search: Box
    fine_m: Point
    radial: bool
    refinements: int = 0

    @staticmethod
    def for_model(
        model: VelocityModel, sensors_m: Array, phases: Array, extent: Box, search: Box, spacing_m: float
    ) -> "TablePlan":
        """A plan whose fine solves are about as accurate as a cubic grid of the given spacing."""
        radial = isinstance(model, LayeredModel)
        across_m = spacing_m * (2 if radial else model.cell_aspect)
        fine_m = as_point((across_m, across_m, spacing_m / 2 if radial else spacing_m))
        return TablePlan(sensors_m, phases, Box.around([*extent, *search, *sensors_m]), search, fine_m, radial)

    @property
    def coarse_m(self) -> Point:
        return as_point(np.multiply(self.fine_m, _COARSENINGS[self.refinements]))

    def refined(self) -> "TablePlan | None":
        """The plan with finer coarse tables, or None if they are already the fine ones."""
        return replace(self, refinements=self.refinements + 1) if self.refinements + 1 < len(_COARSENINGS) else None

    def reaching(self, box: Box) -> "TablePlan":
        """The plan with a search that also holds the box."""
        return replace(self, search=Box.around([*self.search, *box]), extent=Box.around([*self.extent, *box]))

    def for_station_phases(self, station_phases: Array) -> "TablePlan":
        return replace(self, sensors_m=self.sensors_m[station_phases], phases=self.phases[station_phases])

    def tables(self, base: Field, patch: Field = NO_PATCH) -> Tables:
        sensors = np.zeros((padded(len(self.phases)), 3))
        sensors[: len(self.phases)] = np.column_stack([self.sensors_m[:, :2], self._radial_sources()[1]])
        return Tables(base, patch, self.radial, sensors).frozen()

    def coarse(self, model: VelocityModel, region: Box, threads: int = 1) -> Field:
        """Coarse times under the region, at all depths."""
        return self._solve(model, self.coarse_m, self.coarse_lattice(region), threads)

    def fine(self, model: VelocityModel, region: Box, threads: int = 1) -> Field:
        return self._solve(model, self.fine_m, self.fine_lattice(region), threads)

    def patch(self, fine: Field, coarse: Field) -> Field:
        """What must be added to the coarse times of a model to give its fine ones."""
        values = np.empty_like(fine.values)
        for index in range(len(values)):  # Slab by slab, to need no second copy.
            slab = fine.lattice._replace(origin_m=(fine.lattice.axis_m(0)[index], *fine.origin_m[1:]))
            slab = slab._replace(shape=(1, *slab.shape[1:]))
            values[index] = fine.values[index] - resample(coarse.values, coarse.lattice, slab)[0]
        return fine._replace(values=values)

    def coarse_lattice(self, region: Box) -> Lattice:
        return self._lattice(self._all_depths(region), self.coarse_m)

    def fine_lattice(self, region: Box) -> Lattice:
        """The nodes at which fine times are kept."""
        for stride in ((1, 1, 1), (2, 2, 1), (2, 2, 3), (3, 3, 3), (6, 6, 3)):
            lattice = self._lattice(region, np.multiply(self.fine_m, stride))
            if self.kept_bytes(lattice) <= _KEPT_BYTES:
                break
        return lattice

    def kept_bytes(self, lattice: Lattice) -> int:
        return 4 * lattice.nodes * (1 if self.radial else padded(len(self.phases)))

    def solved_nodes(self, spacing_m: Point, kept: Lattice) -> list[int]:
        """The size of each eikonal solve."""
        return [lattice.nodes for lattice, _, _ in self._solves(spacing_m, kept)]

    def _all_depths(self, region: Box) -> Box:
        return Box((*region.low_m[:2], self.extent.low_m[2]), (*region.high_m[:2], self.extent.high_m[2]))

    def _radial_sources(self) -> tuple[Array, Array]:
        """The distinct pairs of sensor depth and phase, and each station phase's pair."""
        return np.unique(np.column_stack([self.sensors_m[:, 2], self.phases]), axis=0, return_inverse=True)

    def _lattice(self, region: Box, spacing_m: Array | Point) -> Lattice:
        if not self.radial:
            return Lattice.covering(region, spacing_m, self.extent.low_m)
        reach_m = np.linalg.norm(self.search.corners_m[:, None, :2] - self.sensors_m[:, :2], axis=-1).max()
        section = Box(
            (0, 0, self.search.low_m[2]), (len(self._radial_sources()[0]) - 1, reach_m, self.search.high_m[2])
        )
        lattice = Lattice.covering(section, (1, spacing_m[1], spacing_m[2]))
        return lattice._replace(shape=(len(self._radial_sources()[0]), *lattice.shape[1:]))

    def _solves(self, spacing_m: Point, kept: Lattice) -> list[tuple[Lattice, Point, int]]:
        """The lattice, source and phase of each solve."""
        if self.radial:
            reach = Box.around([*kept.box, (0, 0, self.extent.low_m[2]), (0, 0, self.extent.high_m[2])])
            section = Lattice.covering(reach, (1, *spacing_m[1:]))
            section = section._replace(shape=(1, *section.shape[1:]))
            return [(section, (0.0, 0.0, depth), int(phase)) for depth, phase in self._radial_sources()[0]]
        return [
            (Lattice.covering(self._ray_box(kept.box, sensor), spacing_m, self.extent.low_m), as_point(sensor), phase)
            for sensor, phase in zip(self.sensors_m, self.phases.tolist(), strict=True)
        ]

    def _ray_box(self, target: Box, sensor_m: Array) -> Box:
        margin_m = _RAY_MARGIN * np.linalg.norm(target.corners_m - sensor_m, axis=1).max()
        around_sensor = self._all_depths(Box.around(sensor_m, margin_m)).within(self.extent)
        return Box.around([*target, *around_sensor])

    def _solve(self, model: VelocityModel, spacing_m: Point, kept: Lattice, threads: int) -> Field:
        solves = self._solves(spacing_m, kept)
        largest = max(lattice.nodes for lattice, _, _ in solves)
        if largest > MOST_NODES_PER_SOLVE:
            factor = math.ceil(10 * (largest / MOST_NODES_PER_SOLVE) ** (1 / 2 if self.radial else 1 / 3)) / 10
            raise HypocloudError(
                f"One travel-time table would have {largest:,} nodes; the limit is {MOST_NODES_PER_SOLVE:,}. "
                f"Make grid.spacing_m at least {factor:g} times larger, or the grid smaller."
            )
        whole = solves[0][0]
        if not self.radial:
            whole = Lattice.covering(Box.around([part.box for part, _, _ in solves]), spacing_m, self.extent.low_m)
        slowness = {phase: model.slowness_s_m(PHASES[phase], whole) for phase in set(self.phases.tolist())}
        values = np.zeros((*kept.shape, 1 if self.radial else padded(len(solves))), np.float32)

        def solve(index: int) -> None:
            lattice, source_m, phase = solves[index]
            start = start_near_source(model, PHASES[phase], lattice, source_m) if spacing_m != self.fine_m else None
            times_s = first_arrivals(slowness[phase][whole.slices(lattice)], lattice, source_m, start)
            if self.radial:
                values[index, ..., 0] = times_s[0][lattice.slices(kept)[1:]]
            else:
                values[..., index] = times_s[lattice.slices(kept)]

        in_threads(solve, range(len(solves)), solving_threads(largest, threads))
        return Field(values, kept.origin_m, kept.spacing_m)
