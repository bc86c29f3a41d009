"""Differential times, grouped by pair of events and indexed for cluster growing."""

from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, read_only
from solvers.lanes import WIDTH


class DifferentialTimes(NamedTuple):
    """One entry an observation: the first event's travel time less the second's, each from its own zero."""

    first: Array
    second: Array
    station_phases: Array
    dt_s: Array
    weights: Array  # In the L1 norm.
    similarity: Array  # What the observation adds to its pair's rank, between 0 and 1.

    def chosen(self, keep: Array) -> "DifferentialTimes":
        return self if keeps_all(keep, len(self.first)) else DifferentialTimes(*(column[keep] for column in self))


def keeps_all(keep: Array, rows: int) -> bool:
    """Whether this is a mask that drops nothing. A copy of millions of rows can then be spared."""
    return keep.dtype == bool and len(keep) == rows and bool(keep.all())


class Pairs(NamedTuple):
    """A bundle is up to eight observations of one pair, whose station phases lie in the same set of lanes."""

    first: Array  # By pair; always the lower index.
    second: Array
    starts: Array  # Pair p has the observations `starts[p]:starts[p + 1]`...
    first_bundles: Array  # ...and the bundles `first_bundles[p]:first_bundles[p + 1]`.
    bundle_starts: Array
    station_phases: Array  # By observation, with one more set of lanes that holds zeros.
    dt_s: Array
    weights: Array
    scores: Array  # Similarity in thousandths: whole numbers rank the same on every machine.


class EventLinks(NamedTuple):
    """For each event, its pairs and the station phases that they use."""

    starts: Array
    pairs: Array
    partners: Array
    station_phase_starts: Array
    station_phases: Array


class PairGraph(NamedTuple):
    pairs: Pairs
    links: EventLinks

    def frozen(self) -> "PairGraph":
        return PairGraph(Pairs(*map(read_only, self.pairs)), EventLinks(*map(read_only, self.links)))


def link_events(times: DifferentialTimes, events: int) -> PairGraph:
    swapped = times.first > times.second
    keys = np.minimum(times.first, times.second).astype(np.int64) * events + np.maximum(times.first, times.second)
    order = np.lexsort((times.station_phases, keys))
    pair_keys, starts = np.unique(keys[order], return_index=True)
    first, second = (part.astype(np.int32) for part in np.divmod(pair_keys, events))
    starts = np.append(starts, len(keys)).astype(np.int64)
    station_phases = _with_spare_lanes(times.station_phases[order], np.int32)
    bundle_starts = _bundle_starts(starts, station_phases)
    pairs = Pairs(
        first,
        second,
        starts,
        np.searchsorted(bundle_starts, starts),
        bundle_starts,
        station_phases,
        _with_spare_lanes(np.where(swapped, -times.dt_s, times.dt_s)[order], np.float32),
        _with_spare_lanes(times.weights[order], np.float32),
        _with_spare_lanes(np.rint(1000 * times.similarity[order]), np.int16),
    )
    owners = np.concatenate([first, second])
    by_owner = np.argsort(owners, kind="stable")
    width = int(times.station_phases.max(initial=0)) + 1
    used = np.zeros((events, width), bool)
    used[times.first, times.station_phases] = used[times.second, times.station_phases] = True
    links = EventLinks(
        np.searchsorted(owners[by_owner], np.arange(events + 1)),
        (by_owner % max(len(first), 1)).astype(np.int32),
        np.concatenate([second, first])[by_owner],
        np.append(0, np.cumsum(used.sum(axis=1))),
        np.nonzero(used)[1].astype(np.int32),
    )
    return PairGraph(pairs, links).frozen()


def _with_spare_lanes(values: Array, kind: type) -> Array:
    return np.pad(values.astype(kind), (0, WIDTH))


def _bundle_starts(pair_starts: Array, station_phases: Array) -> Array:
    """With the number of observations at the end."""
    is_start = np.diff(station_phases[: pair_starts[-1] + 1] // WIDTH, prepend=-1) != 0
    is_start[pair_starts] = True
    starts = np.flatnonzero(is_start)
    # A station phase can have both a correlated and a catalogue time.
    while (is_long := np.diff(starts) > WIDTH).any():
        starts = np.union1d(starts, starts[:-1][is_long] + WIDTH)
    return starts
