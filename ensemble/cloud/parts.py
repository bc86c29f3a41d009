"""A run's events across its stores: its own, and one for each addition. A revised event keeps its row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.records.bulletin import Bulletin
from ensemble.records.columns import Columns, chosen, stacked
from ensemble.store.additions import Addition, additions_of
from ensemble.store.cloud import CloudStore
from solvers.compiled import Array


class Part(NamedTuple):
    """The events whose latest clouds are in one store."""

    store: CloudStore
    events: Array  # Their indices in the store...
    rows: Array  # ...and in the catalogue.


def parts_of(store: CloudStore, additions: Sequence[Addition] | None = None) -> list[Part]:
    """The run's own store comes first."""
    additions = additions_of(store.place.parent) if additions is None else additions
    ids = [store.column("events", "event_id").tolist(), *(list(addition.digests) for addition in additions)]
    latest = {event_id: (number, index) for number, own in enumerate(ids) for index, event_id in enumerate(own)}
    numbers, events = np.transpose(list(latest.values()))
    stores = [store, *(addition.store for addition in additions)]
    return [
        Part(stores[number], events[numbers == number], np.flatnonzero(numbers == number))
        for number in np.unique(numbers)
    ]


def joined_rows(parts: Sequence[Part], arrays: Sequence[Array]) -> Array:
    """Arrays by each store's event, as one by the catalogue's row."""
    if len(parts) == 1:
        return arrays[0]
    order = np.argsort(np.concatenate([part.rows for part in parts]))
    return np.concatenate([own[part.events] for part, own in zip(parts, arrays, strict=True)])[order]


def joined_bulletin(parts: Sequence[Part], bulletins: Sequence[Bulletin]) -> Bulletin:
    """With the columns that the run's own store has."""
    first = bulletins[0]
    if len(parts) == 1:
        return first
    tables = [_like(first.events, own.events) for own in bulletins]
    events = {name: joined_rows(parts, [table[name] for table in tables]) for name in first.events}
    _, clusters, sizes = np.unique(events["cluster_id"], return_inverse=True, return_counts=True)
    events["cluster_size"] = np.where(np.isnan(events["cluster_id"]), np.nan, sizes[clusters])

    row_of = {event_id: row for row, event_id in enumerate(events["event_id"])}
    picks = []
    for part, own in zip(parts, bulletins, strict=True):
        ids = set(own.events["event_id"][part.events])
        is_current = np.array([event_id in ids for event_id in own.arrivals["event_id"]], bool)
        picks.append(chosen(_like(first.arrivals, own.arrivals), is_current))
    arrivals = stacked(picks)
    arrivals = chosen(arrivals, np.argsort([row_of[event_id] for event_id in arrivals["event_id"]], kind="stable"))

    count = min(own.samples_m.shape[1] for own in bulletins)
    samples_m = joined_rows(parts, [own.samples_m[:, :count] for own in bulletins])
    warnings = list(dict.fromkeys(line for own in bulletins for line in own.warnings))
    return Bulletin(events, arrivals, first.stations, first.frame, samples_m, warnings)


def _like(first: Columns, columns: Columns) -> Columns:
    unknown = np.full(len(columns["event_id"]), np.nan)
    return {name: columns.get(name, unknown) for name in first}
