"""One merge: the shift between two rigid clusters that best fits the differential times that link them.

A differential time between the events a and b at one station phase is dt = T(xₐ) + tₐ − T(x_b) − t_b. The shift
minimises the L1 norm of its residuals (Trugman and Shearer, 2017).
"""

import math
from typing import NamedTuple

from solvers.compiled import Array, f32, i64, inlined, step, u64
from solvers.lanes import WIDTH, Lanes, load, load_whole, magnitude, multiply_add, spread, taken, total, where_positive
from solvers.packing import first_lanes, positive_first
from solvers.relocation.clusters import Clusters, place_of, row_of, separation, small_share
from solvers.relocation.l1_fit import (
    DEPTH,
    EAST,
    NORTH,
    RESIDUAL,
    WEIGHT,
    Change,
    L1Problem,
    added,
    exact_step,
    get,
    put,
    reweighted_step,
)
from solvers.relocation.pairs import PairGraph
from solvers.traveltime.tables import Tables, linearise
from solvers.vectors import minus, norm2, point_of, put_point

_MOST_LINEARISATIONS = 10
_LONGEST_STEP_M = 1500.0
_FLOOR_S = 5e-4  # Reweighting treats smaller residuals as this large. The exact step does not.


# What can refuse a merge: a rule, or a fit that does not settle.
LIMITS = (
    "min_observations",
    "max_start_distance_m",
    "max_end_distance_m",
    "max_horizontal_shift_m",
    "max_vertical_shift_m",
    "max_rms_s",
    "max_median_s",
    "ground_depth_m",
    "no_convergence",
)
_OBSERVATIONS, START_DISTANCE, _END_DISTANCE, _SIDEWAYS, _VERTICAL, _RMS, _MEDIAN, _GROUND, _UNSETTLED = range(9)
ALLOWED = -1


class Rules(NamedTuple):
    """When two clusters may merge, and how the merge is solved."""

    linking_pairs: int = 10
    min_observations: int = 5
    max_start_distance_m: float = 8000.0
    max_end_distance_m: float = 6000.0
    max_horizontal_shift_m: float = 2000.0
    max_vertical_shift_m: float = 2000.0
    max_rms_s: float = 0.2
    max_median_s: float = 0.1
    ground_depth_m: float = 0.0
    relinearise_m: float = 25.0


class Merge(NamedTuple):
    """All that a merge reads, and its scratch space."""

    tables: Tables
    graph: PairGraph
    rules: Rules
    clusters: Clusters
    counts: Array
    problem: L1Problem
    local: Array  # By event: times and gradients of its station phases...
    local_at_m: Array  # ...at this point.


class _End(NamedTuple):
    """One event of a linking pair."""

    at: int  # Where its times begin in `Merge.local`.
    offset: Change  # From where they were linearised; and its origin time.
    m_per_km: float  # How far it moves with the shift.


@step
def fit_shift(merge: Merge, small: int, large: int, pairs: Array) -> tuple[int, Change]:
    """The limit that refuses the merge, or `ALLOWED`; and the small cluster's shift from the large (m, m, m, s)."""
    shift = (0.0, 0.0, 0.0, 0.0)
    rules = merge.rules
    reach2 = (rules.relinearise_m / (1 - small_share(merge.clusters, small, large))) ** 2
    for attempt in range(_MOST_LINEARISATIONS):
        count = _gather(merge, small, large, pairs, shift)
        if count < rules.min_observations:
            return _OBSERVATIONS, shift
        change = reweighted_step(merge.problem.rows, count, 1e3 if attempt == 0 else _FLOOR_S)
        change = added(change, reweighted_step(merge.problem.rows, count, _FLOOR_S), 1.0)
        if 1e6 * norm2(change[:3]) <= reach2 or attempt >= _MOST_LINEARISATIONS // 2:
            change = added(change, exact_step(merge.problem, count), 1.0)
        step_m2 = 1e6 * norm2(change[:3])
        change_m = (1e3 * change[0], 1e3 * change[1], 1e3 * change[2], change[3])
        shift = added(shift, change_m, min(1.0, _LONGEST_STEP_M / math.sqrt(step_m2)))
        if not step_m2 > reach2:
            break
    if not step_m2 <= _LONGEST_STEP_M**2:
        return _UNSETTLED, shift
    limit = _limit_on_residuals(merge.problem.rows, count, rules)
    return _limit_on_move(merge, small, large, shift) if limit == ALLOWED else limit, shift


@inlined
def _gather(merge: Merge, small: int, large: int, chosen: Array, shift: Change) -> int:
    """Fill the problem with the linking observations, linearised at the given shift. Returns their number."""
    pairs = merge.graph.pairs
    share = small_share(merge.clusters, small, large)
    count = u64(0)
    for pair in chosen:
        first = pairs.first[u64(pair)]
        second = pairs.second[u64(pair)]
        first_is_own = merge.clusters.labels[u64(first)] == small
        own = _end(merge, first if first_is_own else second, shift, 1 - share)
        other = _end(merge, second if first_is_own else first, shift, -share)
        sign = f32(1.0 if first_is_own else -1.0)
        for bundle in range(u64(pairs.first_bundles[u64(pair)]), u64(pairs.first_bundles[u64(pair + 1)])):
            count += _put_bundle(merge, bundle, sign, own, other, count)
    for row in (EAST, NORTH, DEPTH, RESIDUAL, WEIGHT):
        put(merge.problem.rows, row, i64(count), spread(0.0))
    return i64(count)


@inlined
def _put_bundle(merge: Merge, bundle: int, sign: float, own: _End, other: _End, count: int) -> int:
    """Put the observations that the bootstrap drew after the problem's first `count`. Returns how many."""
    pairs = merge.graph.pairs
    start = pairs.bundle_starts[bundle]
    counts = load_whole(merge.counts, start) * first_lanes(pairs.bundle_starts[bundle + u64(1)] - start)
    drawn, added_count = positive_first(counts)
    station_phases = taken(load_whole(pairs.station_phases, start), drawn)

    lane = pairs.station_phases[u64(start)] & -WIDTH
    own_s, own_east, own_north, own_depth = _local(merge, own.at + lane)
    other_s, east, north, depth = _local(merge, other.at + lane)
    a = own.offset
    b = other.offset
    bends_s = (own_east * a[0] - east * b[0]) + (own_north * a[1] - north * b[1]) + (own_depth * a[2] - depth * b[2])
    predicted_s = own_s - other_s + (a[3] - b[3])

    rows = merge.problem.rows
    at = i64(count)
    dt_s = taken(load(pairs.dt_s, start), drawn) * sign
    put(rows, RESIDUAL, at, dt_s - taken(predicted_s, station_phases) - taken(bends_s, station_phases))
    put(rows, EAST, at, taken(own_east * own.m_per_km - east * other.m_per_km, station_phases))
    put(rows, NORTH, at, taken(own_north * own.m_per_km - north * other.m_per_km, station_phases))
    put(rows, DEPTH, at, taken(own_depth * own.m_per_km - depth * other.m_per_km, station_phases))
    put(rows, WEIGHT, at, taken(counts * load(pairs.weights, start), drawn))
    return added_count


@inlined
def _local(merge: Merge, at: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The times of eight station phases, and their derivatives along east, north and depth."""
    local = merge.local
    width = len(merge.tables.sensors)
    return load(local, at), load(local, at + width), load(local, at + 2 * width), load(local, at + 3 * width)


@inlined
def _end(merge: Merge, event: int, shift: Change, share: float) -> _End:
    """The event after its share of the shift. Its times are linearised anew if that is far from the last place."""
    place = added(place_of(merge.clusters, event), shift, share)
    at = 4 * event * len(merge.tables.sensors)
    offset_m = minus(place[:3], point_of(merge.local_at_m[u64(event)]))
    if not norm2(offset_m) <= merge.rules.relinearise_m**2:
        links = merge.graph.links
        starts = links.station_phase_starts
        linearise(merge.tables, place[:3], links.station_phases, starts[event], starts[event + 1], merge.local, at)
        put_point(merge.local_at_m[event], place[:3])
        offset_m = (0.0, 0.0, 0.0)
    return _End(at, (f32(offset_m[0]), f32(offset_m[1]), f32(offset_m[2]), f32(place[3])), f32(1e3 * share))


@inlined
def _limit_on_residuals(rows: Array, count: int, rules: Rules) -> int:
    weights = squares = large = spread(0.0)
    for lane in range(0, count, WIDTH):
        weight = get(rows, WEIGHT, lane)
        residual = get(rows, RESIDUAL, lane)
        weights = weights + weight
        squares = multiply_add(weight * residual, residual, squares)
        large += where_positive(magnitude(residual) - rules.max_median_s, weight, 0.0)
    if not total(squares) <= rules.max_rms_s**2 * total(weights):
        return _RMS
    return ALLOWED if 2 * total(large) <= total(weights) else _MEDIAN


@inlined
def _limit_on_move(merge: Merge, small: int, large: int, shift: Change) -> int:
    rules = merge.rules
    share = small_share(merge.clusters, small, large)
    small_depth_m = row_of(merge.clusters.centroids, small)[2] + (1 - share) * shift[2]
    large_depth_m = row_of(merge.clusters.centroids, large)[2] - share * shift[2]
    if not norm2(added(separation(merge.clusters, small, large), shift, 1.0)[:3]) <= rules.max_end_distance_m**2:
        return _END_DISTANCE
    if (1 - share) * math.sqrt(shift[0] ** 2 + shift[1] ** 2) > rules.max_horizontal_shift_m:
        return _SIDEWAYS
    if (1 - share) * abs(shift[2]) > rules.max_vertical_shift_m:
        return _VERTICAL
    return ALLOWED if min(small_depth_m, large_depth_m) >= rules.ground_depth_m else _GROUND
