"""The differential times that a study uses, by event index and station phase."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.records.names import UNKNOWN, EventIds
from ensemble.records.notes import Notes, quoted
from ensemble.records.observations import DifferentialTimeFile
from ensemble.records.where import Where
from ensemble.study.picks import Arrivals
from ensemble.study.settings import Relocation
from ensemble.study.stations import LEFT_OUT, StationList
from solvers.compiled import Array
from solvers.relocation.pairs import keeps_all

WHAT = "differential times"


class MeasuredTimes(NamedTuple):
    """The first event always has the lower index."""

    first: Array
    second: Array
    station_phases: Array
    dt_s: Array
    quality: Array
    from_picks: Array

    @staticmethod
    def joined(parts: Sequence["MeasuredTimes"]) -> "MeasuredTimes":
        empty = [np.zeros(0, kind) for kind in (np.int32, np.int32, np.int32, float, float, bool)]
        return MeasuredTimes(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def chosen(self, keep: Array) -> "MeasuredTimes":
        return self if keeps_all(keep, len(self.first)) else MeasuredTimes(*(column[keep] for column in self))

    def without(self, drop: Array, why: str, notes: Notes) -> "MeasuredTimes":
        notes.leave_out(WHAT, why, drop.sum())
        return self.chosen(~drop)

    def pair_numbers(self) -> Array:
        """A pair's rows mostly follow each other, so only the first of each run is sorted."""
        starts = np.flatnonzero(np.diff(self.first, prepend=-1) | np.diff(self.second, prepend=-1))
        keys = self.first[starts].astype(np.int64) << 32 | self.second[starts]
        return np.repeat(np.unique(keys, return_inverse=True)[1], np.diff(starts, append=len(self.first)))


def index_times(
    measured: DifferentialTimeFile, ids: EventIds, times_s: Array, stations: StationList, notes: Notes
) -> MeasuredTimes:
    sizes = np.diff([*measured.starts, len(measured.label)])
    label = np.asarray(measured.label)
    pairs = np.array([[ids.find(event_id) for event_id in pair] for pair in measured.pairs], np.int32).reshape(-1, 2)
    for pair, side in np.argwhere(pairs == UNKNOWN)[:10]:
        notes.warn(
            "unknown_event",
            f"{Where(measured.file, measured.pair_lines[pair])}: event {quoted(measured.pairs[pair][side])} "
            "is in neither the catalogue nor the picks. Its pairs are left out.",
            "pairs with unknown events",
        )
    places = [Where(measured.file, line) for _, line in measured.labels.values()]
    station_phases = stations.station_phases(
        WHAT, list(measured.labels), places, np.bincount(label, minlength=len(places)).tolist(), has_times=True
    )
    signs = np.repeat(np.where(pairs[:, 0] > pairs[:, 1], -1, 1).astype(np.int8), sizes)
    indexed = MeasuredTimes(
        np.repeat(pairs.min(axis=1), sizes),
        np.repeat(pairs.max(axis=1), sizes),
        station_phases.astype(np.int32)[label],
        signs * np.asarray(measured.dt_s),
        np.asarray(measured.quality),
        np.full(len(label), measured.from_picks),
    )
    indexed = indexed.chosen(indexed.station_phases != LEFT_OUT)
    indexed = indexed.without(indexed.first == UNKNOWN, "of events that are not listed", notes)
    if stations.moves:
        at_first, at_second = (
            stations.at_times(indexed.station_phases, times_s[ends]) for ends in (indexed.first, indexed.second)
        )
        indexed = indexed._replace(station_phases=at_first.astype(np.int32))
        indexed = indexed.without(
            (at_first != at_second) | (at_first == LEFT_OUT), "whose events are not in one epoch of the station", notes
        )
    return indexed.without(indexed.first == indexed.second, "of an event with itself", notes)


def select_times(measured: MeasuredTimes, settings: Relocation, notes: Notes) -> MeasuredTimes:
    """Those that the settings allow, sorted by pair and station phase."""
    measured = _without_repeats(measured, notes)
    if settings.min_mean_correlation:
        pairs = measured.pair_numbers()
        correlated = ~measured.from_picks
        weak = np.bincount(pairs, (measured.quality - settings.min_mean_correlation) * correlated) < -1e-9
        measured = measured.without(weak[pairs] & correlated, "by relocation.min_mean_correlation", notes)
    weak = ~measured.from_picks & (measured.quality < settings.drop_below_correlation)
    measured = measured.without(weak, "by relocation.drop_below_correlation", notes)
    measured = measured.without(measured.quality == 0, "with zero weight", notes)
    unwanted = np.array([phase not in settings.phases for phase in "PS"])
    return measured.without(unwanted[measured.station_phases % 2], "by relocation.phases", notes)


def _without_repeats(measured: MeasuredTimes, notes: Notes) -> MeasuredTimes:
    """Of an observation listed twice, in either order, the one with the higher coefficient stays."""
    keys = measured.pair_numbers() << 32 | measured.station_phases.astype(np.int64) << 1 | measured.from_picks
    if np.all(keys[1:] > keys[:-1]):
        return measured
    order = np.lexsort((-measured.quality, keys))
    return measured.chosen(order).without(np.diff(keys[order], prepend=-1) == 0, "as repeats", notes)


def travel_time_finder(arrivals: Arrivals, origin_s: Array) -> "_Finder":
    return _Finder(
        arrivals.events.astype(np.int64) << 32 | arrivals.station_phases, arrivals.time_s - origin_s[arrivals.events]
    )


class _Finder(NamedTuple):
    keys: Array
    travel_time_s: Array

    def __call__(self, events: Array, station_phases: Array) -> Array:
        """The picked travel times, NaN where there is no pick."""
        wanted = events.astype(np.int64) << 32 | station_phases
        rows = np.searchsorted(self.keys, wanted)
        return np.where(np.append(self.keys, -1)[rows] == wanted, np.append(self.travel_time_s, np.nan)[rows], np.nan)
