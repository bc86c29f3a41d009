"""Matching the names in one file to those in another."""

import re
from collections.abc import Sequence
from itertools import combinations

from ensemble.records.notes import quoted
from ensemble.records.observations import Station
from ensemble.records.where import Where

UNKNOWN = -1


class EventIds:
    """Ids are text. Only where no id matches exactly does "7" match "007", or a QuakeML id that ends in it."""

    def __init__(self, ids: Sequence[str]) -> None:
        self._exact = {event_id: index for index, event_id in enumerate(ids)}
        self._short: dict[str, int] = {}
        for index, key in enumerate(map(_shortened, ids)):
            self._short[key] = UNKNOWN if key in self._short else index

    def find(self, event_id: str) -> int:
        if event_id in self._exact:
            return self._exact[event_id]
        return self._short.get(_shortened(event_id), UNKNOWN)


def _shortened(event_id: str) -> str:
    tail = re.split("[/=]", event_id)[-1] if event_id.startswith(("smi:", "quakeml:")) else event_id
    number = tail.removesuffix(".0")  # As pandas writes a column of whole numbers that has gaps.
    return number.lstrip("0") if number.isdigit() else tail


class StationNames:
    """An exact name comes first. Then case is ignored, and STA, NET.STA and NET.STA.LOC match where they agree."""

    def __init__(self, stations: Sequence[Station]) -> None:
        self._stations = stations
        self._by_code: dict[str, list[int]] = {}
        self._found: dict[str, list[int]] = {}
        for index, station in enumerate(stations):
            self._by_code.setdefault(split_name(station.name.upper())[1], []).append(index)

    def find(self, name: str, where: Where) -> int:
        """Of a station that has moved, its first epoch."""
        return next(iter(self.epochs(name, where)), UNKNOWN)

    def epochs(self, name: str, where: Where) -> list[int]:
        """All that the name may mean. Any two of them are alike, or at different times."""
        if name not in self._found:
            self._found[name] = self._look_up(name, where)
        return self._found[name]

    def _look_up(self, name: str, where: Where) -> list[int]:
        parts = split_name(name.upper())
        same_code = {index: split_name(self._stations[index].name.upper()) for index in self._by_code.get(parts[1], [])}
        matches = (
            [index for index in same_code if self._stations[index].name == name]
            or [index for index, other in same_code.items() if other == parts]
            or [index for index in same_code if could_be_one(name, self._stations[index].name)]
        )
        for first, other in combinations((self._stations[index] for index in matches), 2):
            overlap_s = min(first.epoch_s[1], other.epoch_s[1]) - max(first.epoch_s[0], other.epoch_s[0])
            if overlap_s > 0 and not are_alike(first, other):
                raise where.error(
                    f"station {quoted(name)} could be {quoted(first.name)} ({first.where}) or {quoted(other.name)} "
                    f"({other.where}), which differ. Give each its own full name or its own start_time and end_time, "
                    "or remove one."
                )
        return matches


def are_alike(first: Station, other: Station) -> bool:
    return repr(first[2:5]) == repr(other[2:5])  # As text, NaN equals NaN.


def could_be_one(name: str, other: str) -> bool:
    """Whether the codes that both names have agree."""
    return all(
        a == b or not (a and b) for a, b in zip(split_name(name.upper()), split_name(other.upper()), strict=True)
    )


def split_name(name: str) -> tuple[str, str, str]:
    """Network, station and location codes; those that the name lacks are empty."""
    parts = name.split(".")
    if len(parts) == 1:
        return "", name, ""
    return parts[0], parts[1], parts[2].strip("-") if len(parts) > 2 else ""
