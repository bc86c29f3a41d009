"""Stations that have moved, and picks that carry another station's name."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ensemble.formats.dates import span_s
from ensemble.records.notes import quoted
from ensemble.records.observations import Pick, Station
from ensemble.records.where import Where
from ensemble.study.settings import Alias
from solvers.compiled import Array


def in_use(stations: Sequence[Station], event_times_s: Array) -> list[Station]:
    """Without the epochs that hold no event, of the stations that have one that does."""
    times_s = np.sort(event_times_s)
    is_used = [np.ptp(np.searchsorted(times_s, station.epoch_s)) > 0 for station in stations]
    used_names = {station.name for station, used in zip(stations, is_used, strict=True) if used}
    return [station for station, used in zip(stations, is_used, strict=True) if used or station.name not in used_names]


def under_true_names(picks: list[Pick], aliases: Sequence[Alias]) -> list[Pick]:
    """An alias may lead to another."""
    if not aliases:
        return picks
    by_name = defaultdict(list)
    for alias in aliases:
        by_name[alias.station].append((*span_s(Where("data.aliases"), alias.start_time, alias.end_time), alias.same_as))

    def renamed(pick: Pick) -> Pick:
        names = [pick.station]
        while others := [name for start_s, end_s, name in by_name.get(names[-1], ()) if start_s <= pick.time_s < end_s]:
            if others[0] == names[-1]:
                break
            if others[0] in names:
                raise pick.where.error(f"data.aliases lead from {quoted(pick.station)} round in a circle. Remove one.")
            names.append(others[0])
        return pick._replace(station=names[-1])

    return list(map(renamed, picks))
