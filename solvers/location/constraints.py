"""What is known of an event besides its arrival times. Each adds a term to the log-likelihood.

A back-azimuth β at the sensor s has the misfit z² = 2 (1 − cos(β − azimuth(x − s))) / σ². S less P, at a station
without a clock, has z = (d − T_S + T_P) / σ. Both add −z² / 2, or Student's form of it with a robust likelihood.
A fixed depth is a narrow normal prior, and above the ground the prior falls off within a metre.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, inlined, step
from solvers.geometry import Box, Point
from solvers.maps import bilinear
from solvers.traveltime.tables import Tables, predict

NOTHING, BACK_AZIMUTH, S_LESS_P = range(3)
KIND, VALUE, SIGMA = range(3)
FIXED_DEPTH_SIGMA_M = 1.0
_GROUND_SIGMA_M = 1.0
_BLUR_M_S = 5000.0  # Turns a coarse search's blur from seconds into metres.
_DEGREES_OF_FREEDOM = 4.0


class Ground(NamedTuple):
    """Depths on an even grid, by east and north. Its edges go on outward."""

    origin_m: tuple[float, float]
    spacing_m: tuple[float, float]
    depth_m: Array


NO_GROUND = Ground((0.0, 0.0), (1.0, 1.0), np.zeros((0, 0)))


class Constraints(NamedTuple):
    """Rows by event and number, padded with NOTHING. An azimuth is in radians from the map's north."""

    rows: Array  # Kind, value and error.
    station_phases: Array  # By event: two for each row, its P and its S.
    fixed_depth_m: float = math.nan
    ground: Ground = NO_GROUND

    @staticmethod
    def none(events: int) -> "Constraints":
        return Constraints(np.zeros((events, 0, 3)), np.zeros((events, 0), np.int32))

    def of_events(self, events: Array) -> "Constraints":
        return self._replace(rows=self.rows[events], station_phases=self.station_phases[events])

    def with_time_error(self, sigma_s: float) -> "Constraints":
        rows = self.rows.copy()
        rows[..., SIGMA] = np.hypot(rows[..., SIGMA], sigma_s * (rows[..., KIND] == S_LESS_P))
        return self._replace(rows=rows)


@step
def constraint_terms(
    own: Constraints, tables: Tables, point: Point, blur_s2: float, is_robust: bool, scratch: Array, times_s: Array
) -> float:
    """For one event's rows."""
    total = 0.0
    blur_m2 = blur_s2 * _BLUR_M_S**2
    if len(own.rows):
        predict(tables, point, own.station_phases, len(own.station_phases), scratch, times_s)
    for row in range(len(own.rows)):
        square = 0.0
        if own.rows[row, KIND] == BACK_AZIMUTH:
            east_m = point[0] - tables.sensors[own.station_phases[2 * row], 0]
            north_m = point[1] - tables.sensors[own.station_phases[2 * row], 1]
            variance = own.rows[row, SIGMA] ** 2 + blur_m2 / (east_m**2 + north_m**2 + 1e-6)
            square = 2 * (1 - math.cos(own.rows[row, VALUE] - math.atan2(east_m, north_m))) / variance
        elif own.rows[row, KIND] == S_LESS_P:
            residual_s = own.rows[row, VALUE] - times_s[2 * row + 1] + times_s[2 * row]
            square = residual_s**2 / (own.rows[row, SIGMA] ** 2 + blur_s2)
        total -= (_DEGREES_OF_FREEDOM + 1) / 2 * math.log1p(square / _DEGREES_OF_FREEDOM) if is_robust else square / 2
    if not math.isnan(own.fixed_depth_m):
        total -= (point[2] - own.fixed_depth_m) ** 2 / (2 * (FIXED_DEPTH_SIGMA_M**2 + blur_m2))
    if len(own.ground.depth_m):
        total -= max(_ground_m(own.ground, point) - point[2], 0.0) ** 2 / (2 * (_GROUND_SIGMA_M**2 + blur_m2))
    return total


@inlined
def _cell(ground: Ground, axis: int, position_m: float) -> tuple[int, float]:
    last = ground.depth_m.shape[axis] - 1
    position = (position_m - ground.origin_m[axis]) / ground.spacing_m[axis]
    inside = min(position, last) if position > 0 else 0.0
    index = min(int(inside), last - 1)
    return index, inside - index


@inlined
def _ground_m(ground: Ground, point: Point) -> float:
    i, east = _cell(ground, 0, point[0])
    j, north = _cell(ground, 1, point[1])
    depth_m = ground.depth_m
    west_m = depth_m[i, j] + north * (depth_m[i, j + 1] - depth_m[i, j])
    east_m = depth_m[i + 1, j] + north * (depth_m[i + 1, j + 1] - depth_m[i + 1, j])
    return west_m + east * (east_m - west_m)


def ground_depths_m(ground: Ground, points_m: Array) -> Array:
    east_m, north_m = (
        ground.origin_m[axis] + ground.spacing_m[axis] * np.arange(ground.depth_m.shape[axis]) for axis in (0, 1)
    )
    return bilinear(ground.depth_m[..., None], east_m, north_m, points_m[..., 0], points_m[..., 1])[..., 0]


class Limits(NamedTuple):
    """Where a hypocentre may be: inside the search, and below the ground."""

    search: Box
    ground: Ground = NO_GROUND

    @staticmethod
    def of(search: Box, constraints: Constraints | None) -> "Limits":
        return Limits(search, constraints.ground if constraints else NO_GROUND)

    def nearest_m(self, points_m: Array) -> Array:
        inside_m = np.clip(points_m, *self.search)
        if self.ground.depth_m.size:
            ground_m = ground_depths_m(self.ground, np.nan_to_num(inside_m))
            inside_m[..., 2] = np.maximum(inside_m[..., 2], ground_m)
        return inside_m

    def mirrored_m(self, points_m: Array) -> Array:
        """A point beyond a limit comes back by as much, so that a cloud does not pile up on it."""
        return self.nearest_m(2 * self.nearest_m(points_m) - points_m)

    def blocks(self, points_m: Array, directions: Array) -> Array:
        """By point and axis: whether it lies on a limit that it would cross in this direction."""
        nudged_m = points_m + 1e-6 * np.sign(directions)
        return self.nearest_m(nudged_m) != nudged_m
