"""Rays from travel-time tables: down the time's gradient, from the source to the sensor."""

import numpy as np

from solvers.compiled import Array, inlined, kernel, read_only
from solvers.geometry import Point
from solvers.traveltime.tables import Tables, time_and_slope
from solvers.vectors import minus, norm2, plus, point_of, put_point, scaled


def trace(tables: Tables, sources_m: Array, station_phases: Array, shares: Array) -> Array:
    """By ray and step: east, north and depth of the step's middle, and its time. The tables must hold whole rays.

    The steps take these shares of the time.
    """
    return _trace(tables.frozen(), read_only(sources_m, float), read_only(station_phases, np.int32), read_only(shares))


@kernel
def _trace(tables: Tables, sources_m: Array, station_phases: Array, shares: Array) -> Array:
    """By the midpoint rule."""
    rays = np.empty((len(sources_m), len(shares), 4))
    local = np.empty(4 * len(tables.sensors), np.float32)
    for row in range(len(rays)):
        point = point_of(sources_m[row])
        total_s, velocity = _toward_sensor(tables, point, station_phases[row], local)
        for number in range(len(shares)):
            step_s = total_s * shares[number]
            middle = plus(point, velocity, step_s / 2)
            velocity = _toward_sensor(tables, middle, station_phases[row], local)[1]
            point = plus(point, velocity, step_s)
            put_point(rays[row, number], middle)
            rays[row, number, 3] = step_s
    return rays


@inlined
def _toward_sensor(tables: Tables, point: Point, station_phase: int, local: Array) -> tuple[float, Point]:
    """The time that is left, and the ray's velocity.

    Coarse cells blur the sensor, so the step is kept within reason.
    """
    time_s, slope = time_and_slope(tables, point, station_phase, local)
    least = 0.1 * time_s**2 / (norm2(minus(point, point_of(tables.sensors[station_phase]))) + 1e-12)
    return time_s, scaled(slope, -1 / (max(norm2(slope), min(least, 1e-7)) + 1e-18))
