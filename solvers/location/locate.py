"""Absolute location of many events: the maximum, the modes and draws from the posterior."""

from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, inlined, kernel, read_only, step
from solvers.geometry import Box, Point, as_point
from solvers.lanes import padded
from solvers.location.constraints import Constraints
from solvers.location.descent import descend, sigmas2
from solvers.location.draws import draw_posterior
from solvers.location.likelihood import (
    AGREEMENT,
    L2,
    LIKELIHOODS,
    ORIGIN,
    ROWS,
    STUDENT_T,
    WEIGHT,
    Event,
    Reach,
    evaluate,
    fill_picks,
)
from solvers.location.mixture import COMPONENTS, TRIALS, Mixture, Trials, distance2, fit, local_shape, normalise
from solvers.location.search import (
    LOG_LIKELIHOOD,
    MOST_SCANS,
    SCAN_SHAPE,
    SCAN_STARTS,
    approach,
    are_separate,
    clear,
    early_stations,
    insert,
    polish,
    scan,
    scan_box,
    scan_cell_m,
)
from solvers.parallel import Mapper, in_threads
from solvers.streams import POSTERIOR, start
from solvers.traveltime.tables import Tables
from solvers.vectors import clipped, point_of, put_point, scaled

MODES = COMPONENTS - 1
_NEGLIGIBLE = 12.0  # A peak this far below the best, in log-likelihood, gets no draws.
_NEAR, _AT_PEAK = 0.1, 0.002  # Squared distances, in standard deviations.
_EVENTS_PER_CALL = 32
_EVENTS_PER_TASK = 1024
_FEWEST_TASKS = 3


class Picks(NamedTuple):
    """Event e has the picks `starts[e]:starts[e + 1]`. Times count from any moment near the event."""

    starts: Array
    station_phases: Array
    time_s: Array
    sigma_s: Array
    constraints: Constraints | None = None

    @property
    def events(self) -> Array:
        """The event of each pick."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def chosen(self, keep: Array) -> "Picks":
        """The same events, with only these of their picks."""
        starts = np.append(0, np.cumsum(keep))[self.starts]
        return Picks(starts, self.station_phases[keep], self.time_s[keep], self.sigma_s[keep], self.constraints)

    def rows_of(self, events: Array) -> tuple[Array, Array]:
        """The picks of some events, and where each event's start among those."""
        counts = self.starts[events + 1] - self.starts[events]
        starts = np.append(0, np.cumsum(counts))
        return np.arange(starts[-1]) + np.repeat(self.starts[events] - starts[:-1], counts), starts

    def of_events(self, events: Array) -> "Picks":
        """Only these events, numbered anew."""
        rows, starts = self.rows_of(events)
        constraints = self.constraints and self.constraints.of_events(events)
        return Picks(starts, self.station_phases[rows], self.time_s[rows], self.sigma_s[rows], constraints)


class Search(NamedTuple):
    box: Box
    likelihood: str = "l2"
    draws: int = 2000
    seed: int = 0
    model: int = -1  # With the seed, it selects the random numbers.
    seeds_m: Array | None = None  # By event, any number of starting points; NaN rows are skipped.
    scan: bool = True  # Also start from a scan of the whole box.
    mapper: Mapper | None = None  # Takes the events in batches, if they are many.
    is_clear: Array | None = None  # By event: whether it has one sharp peak, near its first seed. Steps find that.
    reach: Reach = Reach()


class Locations(NamedTuple):
    """An event with fewer than two picks has NaN throughout."""

    hypocentres: Array  # East, north, depth and origin time at the maximum.
    draws: Array  # By event and draw: offsets from the hypocentre.
    modes: Array  # By event, best first: east, north, depth and log-likelihood of distinct local maxima.
    log_evidence: Array  # The log of the likelihood's integral over the box.
    other_mode_share: Array  # The probability in modes that a dip parts from the best.
    residuals_s: Array  # By pick.
    weights: Array  # By pick: its weight in the origin time. An event's sum to one.

    def extremes_m(self) -> Array:
        """By side and event: the corners of the box around the maximum and all draws."""
        return self.hypocentres[:, :3] + _extreme_offsets_m(read_only(self.draws))


@kernel
def _extreme_offsets_m(draws: Array) -> Array:
    offsets_m = np.zeros((2, len(draws), 3))
    for event in range(len(draws)):
        for draw in range(draws.shape[1]):
            for axis in range(3):
                offsets_m[0, event, axis] = min(offsets_m[0, event, axis], draws[event, draw, axis])
                offsets_m[1, event, axis] = max(offsets_m[1, event, axis], draws[event, draw, axis])
    return offsets_m


class _Batch(NamedTuple):
    first_event: int
    picks: Picks
    seeds_m: Array | None
    is_clear: Array | None


class _Scratch(NamedTuple):
    picks: Array
    times: Array
    slopes: Array
    constraint_times_s: Array
    level: Array
    starts: Array
    peaks: Array
    simplex: Array
    factor_m: Array
    mixture: Mixture
    trials: Trials
    stream: Array


def locate(tables: Tables, picks: Picks, search: Search, threads: int = 1) -> Locations:
    """Each event's result depends on its own picks and index alone."""
    count = len(picks.starts) - 1
    firsts = range(0, count, _EVENTS_PER_TASK)
    if search.mapper is None or len(firsts) < _FEWEST_TASKS:
        return _located(tables, picks, search, threads)
    shared = (tables, search._replace(mapper=None, seeds_m=None, is_clear=None))
    batches = (_batch(picks, search, np.arange(first, min(first + _EVENTS_PER_TASK, count))) for first in firsts)
    # A copy lets the mapper free each result's memory.
    parts = [[values.copy() for values in found] for found in search.mapper(_locate_batch, shared, batches)]
    return Locations(*map(np.concatenate, zip(*parts, strict=True)))


def _batch(picks: Picks, search: Search, events: Array) -> _Batch:
    seeds_m, is_clear = (None if own is None else own[events] for own in (search.seeds_m, search.is_clear))
    return _Batch(int(events[0]), picks.of_events(events), seeds_m, is_clear)


def _locate_batch(shared: tuple[Tables, Search], batch: _Batch) -> Locations:
    tables, search = shared
    return _located(
        tables, batch.picks, search._replace(seeds_m=batch.seeds_m, is_clear=batch.is_clear), 1, batch.first_event
    )


def _located(tables: Tables, picks: Picks, search: Search, threads: int, first_event: int = 0) -> Locations:
    count = len(picks.starts) - 1
    found = Locations(
        np.full((count, 4), np.nan),
        np.full((count, search.draws, 4), np.nan, np.float32),
        np.full((count, MODES, 4), np.nan),
        *np.full((2, count), np.nan),
        *np.full((2, len(picks.station_phases)), np.nan),
    )
    typed = Picks(
        read_only(picks.starts, np.int64),
        read_only(picks.station_phases, np.int32),
        read_only(picks.time_s, float),
        read_only(picks.sigma_s, float),
    )
    constraints = picks.constraints or Constraints.none(count)
    seeds_m = read_only(np.empty((count, 0, 3)) if search.seeds_m is None else search.seeds_m, float)
    is_clear = read_only(np.zeros(count) if search.is_clear is None else search.is_clear, bool)
    options = (
        LIKELIHOODS.index(search.likelihood),
        int(search.scan),
        search.seed,
        search.model + 1,
        int(picks.constraints is not None),
        first_event,
    )
    box = (as_point(search.box.low_m), as_point(search.box.high_m))

    def locate_some(first: int) -> None:
        events = np.arange(first, min(first + _EVENTS_PER_CALL, count))
        most_picks = int(np.max(picks.starts[events + 1] - picks.starts[events]))
        scratch = _scratch(len(tables.sensors), most_picks, seeds_m.shape[1], constraints.station_phases.shape[1])
        _locate(
            tables.frozen(),
            typed,
            _typed(constraints),
            seeds_m,
            is_clear,
            box,
            search.reach,
            options,
            events,
            scratch,
            found,
        )

    in_threads(locate_some, range(0, count, _EVENTS_PER_CALL), threads)
    return found


def fixed_at(positions_m: Array) -> Locations:
    """Events whose positions are given, with zero as their origin time, in place of located ones."""
    count = len(positions_m)
    hypocentres = np.column_stack([positions_m, 0 * positions_m[:, 0]])
    return Locations(
        hypocentres, np.zeros((count, 0, 4), np.float32), hypocentres[:, None], *np.zeros((2, count)), *np.zeros((2, 0))
    )


def _typed(constraints: Constraints) -> Constraints:
    ground = constraints.ground._replace(depth_m=read_only(constraints.ground.depth_m, float))
    rows = read_only(constraints.rows, float)
    return Constraints(rows, read_only(constraints.station_phases, np.int32), float(constraints.fixed_depth_m), ground)


def _scratch(station_phases: int, picks: int, seeds: int, constraint_times: int) -> _Scratch:
    return _Scratch(
        np.zeros((ROWS, padded(picks)), np.float32),
        np.zeros(station_phases, np.float32),
        np.zeros(4 * station_phases, np.float32),
        np.zeros(constraint_times, np.float32),
        np.zeros(SCAN_SHAPE[:2]),
        np.zeros((SCAN_STARTS, 4)),
        np.zeros((MOST_SCANS * SCAN_STARTS + seeds, 4)),
        np.zeros((4, 4)),
        np.zeros((3, 3)),
        Mixture(np.zeros(COMPONENTS), np.zeros((COMPONENTS, 3)), np.zeros((COMPONENTS, 3, 3))),
        Trials(*(np.zeros(shape) for shape in ((TRIALS, 3), (TRIALS,), (TRIALS, COMPONENTS), (3, 3), (picks, 3)))),
        np.zeros(1, np.uint64),
    )


@kernel
def _locate(
    tables: Tables,
    picks: Picks,
    constraints: Constraints,
    seeds_m: Array,
    is_clear: Array,
    box: tuple[Point, Point],
    reach: Reach,
    options: tuple[int, int, int, int, int, int],
    events: Array,
    scratch: _Scratch,
    found: Locations,
) -> None:
    likelihood, with_scan, seed, model, is_constrained, first_event = options
    for index in events:
        own = slice(picks.starts[index], picks.starts[index + 1])
        if own.stop - own.start < 2:
            continue
        total_weight = fill_picks(scratch.picks, picks.time_s[own], picks.sigma_s[own])
        near = early_stations(tables.sensors, picks.station_phases[own], picks.time_s[own])
        event = Event(
            tables,
            picks.station_phases[own],
            scratch.picks,
            scratch.times,
            likelihood,
            total_weight,
            box[0],
            box[1],
            near[0],
            near[1],
            reach,
            Constraints(
                constraints.rows[index],
                constraints.station_phases[index],
                constraints.fixed_depth_m,
                constraints.ground,
            ),
            is_constrained == 1,
            scratch.constraint_times_s,
        )
        start(scratch.stream, seed, model, POSTERIOR, first_event + index)
        if is_clear[index] and _stepped_to_peak(event, scratch, point_of(seeds_m[index, 0])):
            _start_mixture(event, scratch, found.modes[index])
            best = point_of(found.modes[index, 0])
            widths_m = scratch.mixture.factors_m[0]
            volume_m3 = (2 * np.pi) ** 1.5 * widths_m[0, 0] * widths_m[1, 1] * widths_m[2, 2]
            found.log_evidence[index] = found.modes[index, 0, LOG_LIKELIHOOD] + np.log(volume_m3)
        else:
            _find_peaks(event, scratch, seeds_m[index], with_scan)
            if not scratch.peaks[0, LOG_LIKELIHOOD] > -np.inf:
                continue
            _start_mixture(event, scratch, found.modes[index])
            found.log_evidence[index], trial, log_likelihood = fit(
                event, scratch.mixture, scratch.trials, scratch.stream, with_scan == 1
            )
            best = trial if log_likelihood > found.modes[index, 0, LOG_LIKELIHOOD] else point_of(found.modes[index, 0])
            best = polish(event, scratch.simplex, best, _widths_m(event, scratch, best))[0]
        found.other_mode_share[index] = _other_mode_share(event, scratch, best) if with_scan else np.nan
        draw_posterior(event, scratch.mixture, scratch.factor_m, scratch.stream, best, found.draws[index])
        _record(event, best, found.hypocentres[index], found.residuals_s[own], found.weights[own])


@step
def _stepped_to_peak(event: Event, scratch: _Scratch, seed_m: Point) -> bool:
    """It fails on a kink or at the search's border. The draws correct for the rough proposals that follow from it."""
    seed_m = clipped(seed_m, event.low_m, event.high_m)
    peak, log_likelihood, has_arrived = descend(event, seed_m, scratch.slopes, scratch.factor_m, _AT_PEAK)
    clear(scratch.peaks)
    insert(scratch.peaks, peak, log_likelihood)
    return has_arrived


@step
def _find_peaks(event: Event, scratch: _Scratch, seeds_m: Array, with_scan: int) -> None:
    clear(scratch.peaks)
    for number in range(MOST_SCANS * with_scan):
        box, is_whole = scan_box(event, number)
        clear(scratch.starts)
        scan(event, box, scratch.level, scratch.starts)
        for row in range(SCAN_STARTS):
            _climb_from(event, scratch, point_of(scratch.starts[row]), scaled(scan_cell_m(box), 0.5))
        if is_whole:
            break
    step_m = scaled(scan_cell_m(scan_box(event, 0)[0]), 0.2)
    can_descend = event.likelihood in (L2, STUDENT_T) and not (with_scan or event.is_constrained)
    for row in range(len(seeds_m)):
        if can_descend:
            _descend_from(event, scratch, point_of(seeds_m[row]), step_m)
        else:
            _climb_from(event, scratch, point_of(seeds_m[row]), step_m)


@step
def _descend_from(event: Event, scratch: _Scratch, point: Point, step_m: Point) -> None:
    """Most starts lead to a peak that is known already, and need no simplex."""
    if np.isnan(point[0]):
        return
    factor = scratch.factor_m
    point, log_likelihood, _ = descend(event, clipped(point, event.low_m, event.high_m), scratch.slopes, factor, _NEAR)
    for peak in scratch.peaks:
        if log_likelihood < peak[LOG_LIKELIHOOD] + 0.5 and sigmas2(factor, point, point_of(peak)) < 1:
            return
    widths_m = (1 / factor[0, 0], 1 / factor[1, 1], 1 / factor[2, 2])
    _climb_from(event, scratch, point, clipped(widths_m, (0.0, 0.0, 0.0), step_m))


@step
def _climb_from(event: Event, scratch: _Scratch, point: Point, step_m: Point) -> None:
    if not np.isnan(point[0]):
        peak, log_likelihood = approach(event, scratch.simplex, clipped(point, event.low_m, event.high_m), step_m)
        insert(scratch.peaks, peak, log_likelihood)


@step
def _start_mixture(event: Event, scratch: _Scratch, modes: Array) -> None:
    """One component for each distinct peak, and a wider one on the best for skewed posteriors."""
    mixture = scratch.mixture
    count = 0
    for component in range(COMPONENTS):
        mixture.shares[component] = 0.0
    for peak in scratch.peaks:
        distinct = count < MODES and peak[LOG_LIKELIHOOD] > -np.inf
        for component in range(count):
            distinct = distinct and distance2(mixture, component, point_of(peak)) > 1
        if distinct:
            put_point(modes[count], point_of(peak))
            put_point(mixture.means_m[count], point_of(peak))
            local_shape(event, scratch.trials, point_of(peak), mixture.factors_m[count])
            modes[count, LOG_LIKELIHOOD] = peak[LOG_LIKELIHOOD]
            mixture.shares[count] = peak[LOG_LIKELIHOOD] > scratch.peaks[0, LOG_LIKELIHOOD] - _NEGLIGIBLE
            count += 1
    mixture.shares[MODES] = 0.5
    put_point(mixture.means_m[MODES], point_of(mixture.means_m[0]))
    for axis in range(3):
        put_point(mixture.factors_m[MODES, axis], scaled(point_of(mixture.factors_m[0, axis]), 2.0))
    normalise(mixture.shares)


@inlined
def _widths_m(event: Event, scratch: _Scratch, point: Point) -> Point:
    factor_m = scratch.factor_m
    local_shape(event, scratch.trials, point, factor_m)
    return factor_m[0, 0] / 2, factor_m[1, 1] / 2, factor_m[2, 2] / 2


@step
def _other_mode_share(event: Event, scratch: _Scratch, best: Point) -> float:
    share = 0.0
    mixture = scratch.mixture
    for component in range(COMPONENTS):
        if mixture.shares[component] > 0.03:
            mean = clipped(point_of(mixture.means_m[component]), event.low_m, event.high_m)
            peak = polish(event, scratch.simplex, mean, _widths_m(event, scratch, mean))[0]
            share += mixture.shares[component] * are_separate(event, best, peak)
    return share


@step
def _record(event: Event, best: Point, hypocentre: Array, residuals_s: Array, weights: Array) -> None:
    put_point(hypocentre, best)
    hypocentre[3] = evaluate(event, best, 0.0)[1]
    for pick in range(len(weights)):
        residuals_s[pick] = event.picks[ORIGIN, pick] - hypocentre[3]
        weights[pick] = event.picks[WEIGHT if event.likelihood == L2 else AGREEMENT, pick]
    normalise(weights)
