"""All that is learned besides the hypocentres, as one vector, and how each arrival time depends on it.

The vector holds, in turn: each station's terms, the structure's nodes and the trends, and the background's coordinates.
All but the last come twice: for the slowness of both phases, and for Vp/Vs, which delays S alone. Each unknown belongs
to a family, whose size is its prior standard deviation.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.inversion.station_terms import SourceShapes
from solvers.inversion.structure import Structure, sensitivities
from solvers.inversion.trends import ANISOTROPIES, DIPS, Trends

KINDS = ("profile", "tilt", "structure", "dip", "anisotropy", "delay", "path")  # The first are those of the grids.
_, _, STRUCTURE, DIP, ANISOTROPY, DELAY, PATH = range(0, 2 * len(KINDS), 2)  # Families; the next is that of Vp/Vs.
BACKGROUND = 2 * len(KINDS)
FAMILIES = BACKGROUND + 1


class StationBlock(NamedTuple):
    """The derivatives of one station's arrival times by the unknowns that touch them."""

    rows: Array
    columns: Array
    values: Array


@dataclass(frozen=True)
class Unknowns:
    stations: Array  # By station phase, numbered from zero.
    phases: Array
    s_over_p: float  # The usual ratio of S and P times.
    path_scales: Array  # By station: longer rays gather more delay.
    shapes: SourceShapes
    structure: Structure
    trends: Trends
    coordinates: int  # Of the background.

    @property
    def terms(self) -> int:
        """Of one station, for both phases or for S: its delay, then its source shapes."""
        return 1 + self.shapes.mixing.shape[1]

    @property
    def first_node(self) -> int:
        return 2 * self.terms * len(self.path_scales)

    @property
    def along_rays(self) -> int:
        """How many unknowns act along the rays, for both phases or for S."""
        return len(self.structure.nodes) + DIPS + ANISOTROPIES

    @property
    def first_coordinate(self) -> int:
        return self.first_node + 2 * self.along_rays

    @cached_property
    def families(self) -> Array:
        terms = np.append(DELAY, np.full(self.terms - 1, PATH))
        stations = np.tile(np.append(terms, terms + 1), len(self.path_scales))
        rays = np.concatenate(
            [self.structure.families(self.structure.nodes), [DIP] * DIPS, [ANISOTROPY] * ANISOTROPIES]
        )
        return np.concatenate([stations, rays, rays + 1, np.full(self.coordinates, BACKGROUND)])

    def on_nodes(self, vector: Array) -> Array:
        """By node of all grids, for both phases and for Vp/Vs. Nodes that are not fitted have zero."""
        values = np.zeros((self.structure.grids.firsts[-1], 2), np.float32)
        values[self.structure.nodes] = self.along(vector)[: len(self.structure.nodes)]
        return values

    def along(self, vector: Array) -> Array:
        """The fitted nodes and then the trends, for both phases and for Vp/Vs."""
        return vector[self.first_node : self.first_coordinate].reshape(2, -1).T

    def term_factors(self, station_phases: Array) -> Array:
        """By row, for the terms of both phases and of S. What slows P under a station slows S in proportion."""
        is_s = self.phases[station_phases] == 1
        return np.column_stack([np.where(is_s, self.s_over_p, 1.0), is_s])

    def left_out_s2(self, explained: Array, station_phases: Array, sizes: Array) -> Array:
        """By row: the variance of the source-specific term besides the share that its shapes explain."""
        share = np.maximum(1 - explained, 0) * self.path_scales[self.stations[station_phases]] ** 2
        return share * np.sum((self.term_factors(station_phases) * sizes[PATH : PATH + 2]) ** 2, axis=1)

    def blocks(self, station_phases: Array, shapes: Array, rays: Array, by_coordinate: Array) -> list[StationBlock]:
        """All arguments are by row."""
        stations = self.stations[station_phases]
        return [
            self._block(station, rows, station_phases[rows], shapes[rows], rays[rows], by_coordinate[rows])
            for station in np.unique(stations)
            for rows in [np.flatnonzero(stations == station)]
        ]

    def _block(
        self, station: int, rows: Array, station_phases: Array, shapes: Array, rays: Array, by_coordinate: Array
    ) -> StationBlock:
        own = np.column_stack([np.ones(len(rows)), self.path_scales[station] * shapes])
        by_term = (self.term_factors(station_phases)[:, :, None] * own[:, None]).reshape(len(rows), -1)
        along = np.hstack([sensitivities(self.structure, self.structure.nodes, rays), self.trends.sensitivities(rays)])
        touched = np.flatnonzero(along.any(axis=0))
        along = along[:, touched]
        columns = [
            2 * self.terms * station + np.arange(2 * self.terms),
            self.first_node + touched,
            self.first_node + self.along_rays + touched,
            self.first_coordinate + np.arange(self.coordinates),
        ]
        values = [by_term, along, along * self.phases[station_phases, None], by_coordinate]
        return StationBlock(rows, np.concatenate(columns), np.hstack(values))


def times_of(blocks: list[StationBlock], vector: Array, rows: int) -> Array:
    time_s = np.zeros(rows)
    for block in blocks:
        time_s[block.rows] = block.values @ vector[block.columns]
    return time_s
