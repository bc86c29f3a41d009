"""The differential times that a study uses, by event index and channel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.formats.records import Delays
from ensemble.formats.text import Where
from ensemble.notes import Notes, quoted
from ensemble.study.names import UNKNOWN, EventIds
from ensemble.study.network import LEFT_OUT, StationList
from ensemble.study.picks import Arrivals
from ensemble.study.settings import Relocation
from solvers.compiled import Array

WHAT = "differential times"


class MeasuredDelays(NamedTuple):
    """The first event always has the lower index."""

    first: Array
    second: Array
    channels: Array
    delay_s: Array
    quality: Array
    from_picks: Array

    @staticmethod
    def joined(parts: Sequence["MeasuredDelays"]) -> "MeasuredDelays":
        empty = [np.zeros(0, kind) for kind in (np.int32, np.int32, np.int32, float, float, bool)]
        return MeasuredDelays(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def chosen(self, keep: Array) -> "MeasuredDelays":
        return MeasuredDelays(*(column[keep] for column in self))

    def without(self, drop: Array, why: str, notes: Notes) -> "MeasuredDelays":
        notes.leave_out(WHAT, why, drop.sum())
        return self.chosen(~drop) if drop.any() else self

    def pair_numbers(self) -> Array:
        return np.unique(self.first.astype(np.int64) << 32 | self.second, return_inverse=True)[1]


def index_delays(delays: Delays, ids: EventIds, stations: StationList, notes: Notes) -> MeasuredDelays:
    sizes, label = np.diff([*delays.starts, len(delays.label)]), np.asarray(delays.label)
    pairs = np.array([[ids.find(event_id) for event_id in pair] for pair in delays.pairs], np.int32)
    for pair, side in np.argwhere(pairs == UNKNOWN)[:10]:
        notes.warn(
            f"{Where(delays.file, delays.pair_lines[pair])}: event {quoted(delays.pairs[pair][side])} is in neither "
            "the "
            "catalogue nor the picks. Its pairs are left out.",
            "pairs with unknown events",
        )
    places = [Where(delays.file, line) for _, line in delays.labels.values()]
    channels = stations.channels(WHAT, list(delays.labels), places, np.bincount(label, minlength=len(places)).tolist())
    signs = np.repeat(np.where(pairs[:, 0] > pairs[:, 1], -1, 1), sizes)
    indexed = MeasuredDelays(
        np.repeat(pairs.min(axis=1), sizes),
        np.repeat(pairs.max(axis=1), sizes),
        channels.astype(np.int32)[label],
        signs * np.asarray(delays.delay_s),
        np.asarray(delays.quality),
        np.full(len(label), delays.from_picks),
    )
    indexed = indexed.chosen(indexed.channels != LEFT_OUT)
    indexed = indexed.without(indexed.first == UNKNOWN, "of events that are not listed", notes)
    return indexed.without(indexed.first == indexed.second, "of an event with itself", notes)


def select_delays(delays: MeasuredDelays, settings: Relocation, notes: Notes) -> MeasuredDelays:
    """Of an observation listed twice, in either order, the one with the higher coefficient stays."""
    keys = delays.pair_numbers() << 32 | delays.channels.astype(np.int64) << 1 | delays.from_picks
    order = np.lexsort((-delays.quality, keys))
    delays = delays.chosen(order).without(np.diff(keys[order], prepend=-1) == 0, "as repeats", notes)
    if settings.min_mean_correlation:
        pairs, measured = delays.pair_numbers(), ~delays.from_picks
        weak = np.bincount(pairs, (delays.quality - settings.min_mean_correlation) * measured) < -1e-9
        delays = delays.without(weak[pairs] & measured, "by relocation.min_mean_correlation", notes)
    weak = ~delays.from_picks & (delays.quality < settings.drop_below_correlation)
    delays = delays.without(weak, "by relocation.drop_below_correlation", notes)
    delays = delays.without(delays.quality == 0, "with zero weight", notes)
    unwanted = np.array([phase not in settings.phases for phase in "PS"])
    return delays.without(unwanted[delays.channels % 2], "by relocation.phases", notes)


def travel_time_finder(arrivals: Arrivals, origin_s: Array) -> "_Finder":
    return _Finder(
        arrivals.events.astype(np.int64) << 32 | arrivals.channels, arrivals.time_s - origin_s[arrivals.events]
    )


class _Finder(NamedTuple):
    keys: Array
    travel_time_s: Array

    def __call__(self, events: Array, channels: Array) -> Array:
        """The picked travel times, NaN where there is no pick."""
        wanted = events.astype(np.int64) << 32 | channels
        rows = np.searchsorted(self.keys, wanted)
        return np.where(np.append(self.keys, -1)[rows] == wanted, np.append(self.travel_time_s, np.nan)[rows], np.nan)


def sign_agreement(delays: MeasuredDelays, arrivals: Arrivals) -> tuple[float, int]:
    """How the correlation times' moveout goes with the picks': a rank correlation, and the number compared.

    Each pair's mean is removed first, so the origin times do not matter.
    """
    delays = delays.chosen(np.flatnonzero(~delays.from_picks)[:500_000])
    picked = travel_time_finder(arrivals, np.zeros(arrivals.events.max(initial=0) + 1))
    picked_s = picked(delays.first, delays.channels) - picked(delays.second, delays.channels)
    delays, picked_s = delays.chosen(np.isfinite(picked_s)), picked_s[np.isfinite(picked_s)]
    _, firsts, pairs, sizes = np.unique(
        delays.pair_numbers(), return_index=True, return_inverse=True, return_counts=True
    )
    compared = len(picked_s) - len(sizes)
    if compared < 10:
        return 0.0, compared
    moveouts = [
        values - (np.bincount(pairs, values) / sizes)[pairs]
        for values in (delays.delay_s, picked_s - picked_s[firsts][pairs])
    ]
    ranks = [np.unique(values[sizes[pairs] > 1], return_inverse=True)[1] for values in moveouts]
    return (float(np.corrcoef(ranks[0], ranks[1])[0, 1]) if min(map(np.ptp, ranks)) else 0.0), compared
