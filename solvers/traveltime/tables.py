"""Travel-time tables, and how kernels read them.

A station phase is one phase at one sensor. In flat layers its times are a section of `sections.py`. In a 3D model
they are a base field plus, optionally, a patch that corrects the base. Beyond its edges the base goes on linearly,
and the patch keeps its edge values, so times stay continuous and no position is ever clamped.
"""

from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, f32, inlined, kernel, read_only, step, u64
from solvers.geometry import Lattice, Point
from solvers.lanes import WIDTH, Lanes, load, multiply_add, spread, store
from solvers.traveltime.sections import Level, Sections, level_of, section_time
from solvers.velocity.elliptical import Stretch, stretched_lattice

Span = tuple[int, int]


class Field(NamedTuple):
    """Seconds by east, north, depth and station phase."""

    values: Array
    origin_m: Point
    spacing_m: Point

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.origin_m, self.spacing_m, self.values.shape[:3])

    def stretched(self, stretch: Stretch) -> "Field":
        return Field(self.values, *stretched_lattice(self.lattice, stretch)[:2])


NO_FIELD = Field(np.zeros((0, 0, 0, 0), np.float32), (0.0, 0.0, 0.0), (1.0, 1.0, 1.0))


class Tables(NamedTuple):
    base: Field
    patch: Field
    sections: Sections
    radial: bool  # Whether the sections hold the times, in place of the fields.
    sensors: Array  # By station phase, padded to whole lanes: east, north, depth, and its section.
    # A sensor between two sections has the upper one's number, plus its share of the way to the next.

    @property
    def nbytes(self) -> int:
        return (
            self.base.values.nbytes
            + self.patch.values.nbytes
            + self.sections.pieces.nbytes
            + self.sections.starts.nbytes
        )

    def patched(self, patch: Field) -> "Tables":
        return self._replace(patch=patch).frozen()

    def stretched(self, stretch: Stretch) -> "Tables":
        """The same times, at stretched depths."""
        sections = self.sections._replace(depths_m=stretch.of_depths_m(self.sections.depths_m))
        sensors = np.column_stack([stretch.of_points_m(self.sensors[:, :3]), self.sensors[:, 3]])
        return Tables(
            self.base.stretched(stretch), self.patch.stretched(stretch), sections, self.radial, sensors
        ).frozen()

    def frozen(self) -> "Tables":
        """With read-only arrays, as the kernels take them."""
        base, patch = (field._replace(values=read_only(field.values)) for field in (self.base, self.patch))
        sections = self.sections._replace(
            pieces=read_only(self.sections.pieces),
            starts=read_only(self.sections.starts),
            depths_m=read_only(self.sections.depths_m),
        )
        return Tables(base, patch, sections, self.radial, read_only(self.sensors))

    def times_s(self, points_m: Array, station_phases: Array) -> Array:
        """Times for points (rows of east, north, depth) and station phases, broadcast against each other."""
        return self.times_and_gradients(points_m, station_phases)[..., 0]

    def times_and_gradients(self, points_m: Array, station_phases: Array) -> Array:
        """Along a new last axis: the time, and its derivatives in s/m along east, north and depth."""
        shape = np.broadcast_shapes(points_m.shape[:-1], np.shape(station_phases))
        points = read_only(np.broadcast_to(points_m, (*shape, 3)).reshape(-1, 3), float)
        flat = read_only(np.broadcast_to(station_phases, shape).ravel(), np.int32)
        return _at_points(self.frozen(), points, flat).reshape(*shape, 4)


@kernel
def _at_points(tables: Tables, points_m: Array, station_phases: Array) -> Array:
    width = len(tables.sensors)
    result = np.empty((len(station_phases), 4))
    local = np.empty(4 * width, np.float32)
    previous = (np.nan, np.nan, np.nan)
    for row in range(len(station_phases)):
        point = (points_m[row, 0], points_m[row, 1], points_m[row, 2])
        if tables.radial or point != previous:
            linearise(tables, point, station_phases, row, row + 1, local, 0)
        previous = point
        for term in range(4):
            result[row, term] = local[term * width + station_phases[row]]
    return result


@inlined
def _cell(field: Field, axis: int, position_m: float, extend: bool) -> tuple[int, float, float]:
    """The cell along one axis, the share of the way across it, and that share's derivative."""
    per_m = 1 / field.spacing_m[axis]
    last = field.values.shape[axis] - 1
    position = (position_m - field.origin_m[axis]) * per_m
    inside = min(position, last) if position > 0 else 0.0  # Also keeps a NaN from becoming an index.
    index = min(int(inside), last - 1)
    return index, f32((position if extend else inside) - index), f32(per_m if extend or inside == position else 0.0)


@inlined
def _blend(low: Lanes, high: Lanes, share: Lanes) -> Lanes:
    return multiply_add(high - low, share, low)


@inlined
def _volume(field: Field, point: Point, is_base: bool, with_gradient: bool, lanes: Span, out: Array, at: int) -> None:
    """Trilinear values of the station phases in some lanes. The base sets `out`, and the patch adds to it."""
    values = field.values
    width = field.values.shape[3]
    i, u, du = _cell(field, 0, point[0], is_base)
    j, v, dv = _cell(field, 1, point[1], is_base)
    k, w, dw = _cell(field, 2, point[2], is_base)
    north = values.shape[2] * width
    east = values.shape[1] * north
    us = spread(u)
    vs = spread(v)
    ws = spread(w)
    for lane in range(lanes[0], lanes[1], WIDTH):
        sw = i * east + j * north + k * width + lane
        nw = sw + north
        se = sw + east
        ne = sw + east + north
        top_west = _blend(load(values, sw), load(values, nw), vs)
        top_east = _blend(load(values, se), load(values, ne), vs)
        low_west = _blend(load(values, sw + width), load(values, nw + width), vs)
        low_east = _blend(load(values, se + width), load(values, ne + width), vs)
        top = _blend(top_west, top_east, us)
        low = _blend(low_west, low_east, us)
        _put(out, at + lane, _blend(top, low, ws), is_base)
        if with_gradient:
            top_rise = _blend(load(values, nw) - load(values, sw), load(values, ne) - load(values, se), us)
            west_rise = load(values, nw + width) - load(values, sw + width)
            low_rise = _blend(west_rise, load(values, ne + width) - load(values, se + width), us)
            _put(out, at + width + lane, _blend(top_east - top_west, low_east - low_west, ws) * du, is_base)
            _put(out, at + 2 * width + lane, _blend(top_rise, low_rise, ws) * dv, is_base)
            _put(out, at + 3 * width + lane, (low - top) * dw, is_base)


@inlined
def _put(out: Array, at: int, values: Lanes, replace: bool) -> None:
    store(out, at, values if replace else load(out, at) + values)


@inlined
def _radial(tables: Tables, station_phase: int, point: Point, level: Level) -> tuple[float, float, float, float]:
    east_m = f32(point[0] - tables.sensors[u64(station_phase), 0])
    north_m = f32(point[1] - tables.sensors[u64(station_phase), 1])
    distance_m = np.sqrt(east_m * east_m + north_m * north_m)
    section = int(tables.sensors[u64(station_phase), 3])
    time_s, outward, downward = section_time(tables.sections, section, distance_m, level)
    share = f32(tables.sensors[u64(station_phase), 3] - section)
    if share > 0:
        below = section_time(tables.sections, section + 1, distance_m, level)
        time_s += share * (below[0] - time_s)
        outward += share * (below[1] - outward)
        downward += share * (below[2] - downward)
    per_m = outward / max(distance_m, f32(1e-6))
    return time_s, per_m * east_m, per_m * north_m, downward


@inlined
def predict(tables: Tables, point: Point, station_phases: Array, count: int, scratch: Array, out: Array) -> None:
    """Put the times of the first `count` station phases into `out`. The scratch holds a value for each one."""
    if tables.radial:
        level = level_of(tables.sections, point[2])
        for row in range(count):
            out[u64(row)] = _radial(tables, station_phases[u64(row)], point, level)[0]
        return
    lanes = (0, len(tables.sensors))
    _volume(tables.base, point, True, False, lanes, scratch, 0)
    if len(tables.patch.values):
        _volume(tables.patch, point, False, False, lanes, scratch, 0)
    for row in range(count):
        out[u64(row)] = scratch[u64(station_phases[u64(row)])]


@step
def linearise(tables: Tables, point: Point, station_phases: Array, first: int, stop: int, out: Array, at: int) -> None:
    """From `out[at]` on, rows of time and gradient by station phase. Those listed from `first` to `stop` are set."""
    if tables.radial:
        level = level_of(tables.sections, point[2])
        for row in range(first, stop):
            _linearise_radial(tables, station_phases[u64(row)], point, level, out, at)
        return
    _linearise_volumes(tables, point, (0, len(tables.sensors)), out, at)


@inlined
def _linearise_radial(tables: Tables, station_phase: int, point: Point, level: Level, out: Array, at: int) -> None:
    terms = _radial(tables, station_phase, point, level)
    for term in range(4):
        out[u64(at + term * len(tables.sensors) + station_phase)] = f32(terms[term])


@inlined
def _linearise_volumes(tables: Tables, point: Point, lanes: Span, out: Array, at: int) -> None:
    _volume(tables.base, point, True, True, lanes, out, at)
    if len(tables.patch.values):
        _volume(tables.patch, point, False, True, lanes, out, at)


@inlined
def time_and_slope(tables: Tables, point: Point, station_phase: int, scratch: Array) -> tuple[float, Point]:
    """Of one station phase. The scratch holds four values for each that the tables have."""
    width = len(tables.sensors)
    if tables.radial:
        _linearise_radial(tables, station_phase, point, level_of(tables.sections, point[2]), scratch, 0)
    else:
        lane = station_phase // WIDTH * WIDTH
        _linearise_volumes(tables, point, (lane, lane + WIDTH), scratch, 0)
    own = scratch[station_phase:]
    return 1.0 * own[0], (1.0 * own[u64(width)], 1.0 * own[u64(2 * width)], 1.0 * own[u64(3 * width)])
