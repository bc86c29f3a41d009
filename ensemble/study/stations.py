"""The stations, and which of their phases a study uses. Station phase 2 s + p is phase p at station s."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ensemble.records.bulletin import position_columns, positions_of
from ensemble.records.columns import Columns
from ensemble.records.names import UNKNOWN, StationNames, are_alike, could_be_one, split_name
from ensemble.records.notes import Notes, nearest, quoted
from ensemble.records.observations import Pick, Place, Station
from ensemble.records.where import Where
from ensemble.study.settings import Data
from solvers.compiled import Array
from solvers.velocity.model import PHASES

LEFT_OUT = -1


@dataclass
class StationList:
    records: Sequence[Station]
    positions_m: Array
    data: Data
    notes: Notes
    corrections_s: Array = field(init=False)  # By station phase.

    def __post_init__(self) -> None:
        self.names = StationNames(self.records)
        self.corrections_s = np.array([station.corrections_s for station in self.records]).ravel()
        self._phases = dict.fromkeys(self.data.p_phases, 0) | dict.fromkeys(self.data.s_phases, 1)
        self.excluded: set[int] = set()
        self.moves: dict[int, list[int]] = {}  # By the first epoch of each station that has moved: all its epochs.

    def named(self, entry: str, key: str, where: Where) -> list[int]:
        """The station phases of a station such as "UH1", or of one phase such as "UH1 S"."""
        name, _, phase = entry.rpartition(" ") if entry[-2:] in (" P", " S") else (entry, "", "")
        if not (epochs := self.names.epochs(name, where)):
            raise where.error(f"{key}: {self._not_listed(name)}. Correct or remove it.")
        return [2 * station + index for station in epochs for index in (0, 1) if phase in ("", PHASES[index])]

    def exclude(self, where: Where) -> None:
        for entry in self.data.exclude:
            self.excluded.update(self.named(entry, "data.exclude", where))
        for entry in self.data.no_clock:
            self.named(entry, "data.no_clock", where)  # It must be listed.

    def correct(self, corrections: Sequence[Pick]) -> None:
        """Add a table's corrections to the station list's own."""
        station_phases = self.station_phases(
            "station corrections",
            [(row.station, row.phase) for row in corrections],
            [row.where for row in corrections],
            has_times=True,
        )
        seen: set[int] = set()
        for row, station_phase in zip(corrections, station_phases.tolist(), strict=True):
            if station_phase in seen:
                raise row.where.error(f"{quoted(row.station)} has a second correction for {row.phase}. Keep one.")
            if station_phase != LEFT_OUT:
                seen.add(station_phase)
                epochs = np.array(self.names.epochs(row.station, row.where))
                self.corrections_s[2 * epochs + station_phase % 2] += row.time_s

    def station_phases(
        self,
        what: str,
        labels: Sequence[tuple[str, str]],
        places: Sequence[Where],
        counts: Sequence[int] | None = None,
        has_times: bool = False,
    ) -> Array:
        """The station phase for each station name and phase name. What has none is counted, by reason.

        A station that has moved gives its first epoch, and only to a caller that has the times for `at_times`.
        """
        found = self._found(
            what, {name: where for (name, _), where in zip(labels[::-1], places[::-1], strict=True)}, has_times
        )
        station_phases = np.full(len(labels), LEFT_OUT)
        unknown: Counter[str] = Counter()
        first_places: dict[str, Where] = {}
        for row, ((name, phase), where) in enumerate(zip(labels, places, strict=True)):
            count = 1 if counts is None else counts[row]
            station = found[name]
            if station == UNKNOWN:
                unknown[name] += count
                first_places.setdefault(name, where)
            elif phase not in self._phases:
                self.notes.leave_out(
                    what, f"of phase {quoted(phase)}, which is in neither data.p_phases nor data.s_phases", count
                )
            elif 2 * station + self._phases[phase] in self.excluded:
                self.notes.leave_out(what, "by data.exclude", count)
            else:
                station_phases[row] = 2 * station + self._phases[phase]
        for rank, (name, count) in enumerate(unknown.most_common()):
            self.notes.leave_out(what, "at stations that are not listed", count)
            if rank < 10:
                self.notes.warn(
                    "unknown_station",
                    f"{first_places[name]}: {self._not_listed(name)}. Its {count} {what} are left out.",
                    f"{what} at unknown stations",
                )
        return station_phases

    def _found(self, what: str, first_places: dict[str, Where], has_times: bool) -> dict[str, int]:
        found = {}
        networks: dict[int, str] = {}
        for name, where in first_places.items():
            epochs = self.names.epochs(name, where)
            station = found[name] = self.names.find(name, where)
            if any(not are_alike(self.records[station], self.records[other]) for other in epochs):
                self.moves[station] = epochs
                if not has_times:
                    raise where.error(
                        f"station {quoted(name)} moved between the events, and {what} cannot tell its epochs apart. "
                        "Give each epoch a name of its own."
                    )
            if epochs and split_name(name)[0] and not could_be_one(name, other := networks.setdefault(station, name)):
                record = self.records[station]
                self.notes.warn(
                    "shared_station",
                    f"{where}: {quoted(name)} and {quoted(other)} are both taken to be {quoted(record.name)} "
                    f"({record.where}). If they are two sites, list each under its full name.",
                    "names that share a station",
                )
        return found

    def whole_epoch_s(self, record: Station) -> tuple[float, float]:
        """How long a station stood at this place, as far as the list knows of no other."""
        others = [other.epoch_s for other in self.records if other.name == record.name and not are_alike(other, record)]
        return (
            max((end_s for _, end_s in others if end_s <= record.epoch_s[0]), default=-np.inf),
            min((start_s for start_s, _ in others if start_s >= record.epoch_s[1]), default=np.inf),
        )

    def at_times(self, station_phases: Array, times_s: Array) -> Array:
        """Those of the epochs that hold the times. `LEFT_OUT` where a station that has moved has none."""
        result = station_phases.copy()
        for first, epochs in self.moves.items():
            rows = np.flatnonzero(station_phases // 2 == first)
            result[rows] = LEFT_OUT
            for epoch in epochs:
                start_s, end_s = self.records[epoch].epoch_s
                held = rows[(start_s <= times_s[rows]) & (times_s[rows] < end_s)]
                alike = next(other for other in epochs if are_alike(self.records[other], self.records[epoch]))
                result[held] = 2 * alike + station_phases[held] % 2
        return result

    def _not_listed(self, name: str) -> str:
        hint = nearest(name, (station.name for station in self.records))
        return f"station {quoted(name)} is not in {self.records[0].where.file}{hint}"


@dataclass(frozen=True)
class StationPhases:
    """The station phases that have data, numbered from zero as the tables number them."""

    stations: StationList
    used: Array

    @property
    def station_names(self) -> Array:
        return np.array([self.stations.records[station_phase // 2].name for station_phase in self.used], object)

    @property
    def station_numbers(self) -> Array:
        """Counting only the stations in use."""
        return np.unique(self.used // 2, return_inverse=True)[1]

    @property
    def phases(self) -> Array:
        return self.used % 2

    @property
    def sensors_m(self) -> Array:
        return self.stations.positions_m[self.used // 2]

    def number(self, station_phases: Array) -> Array:
        return np.searchsorted(self.used, station_phases)


def station_phase_columns(station_phases: StationPhases) -> Columns:
    """All that a run must keep of its stations, to locate more events."""
    stations = station_phases.stations
    records = [stations.records[index] for index in station_phases.used // 2]
    epochs_s = [stations.whole_epoch_s(record) for record in records]
    return {
        "station": station_phases.station_names,
        "station_number": station_phases.station_numbers,
        "phase": station_phases.phases,
        **position_columns(station_phases.sensors_m),
        "correction_s": stations.corrections_s[station_phases.used],
        "pick_sigma_s": np.array([record.pick_sigma_s for record in records]),
        "start_s": np.array([epoch_s[0] for epoch_s in epochs_s]),
        "end_s": np.array([epoch_s[1] for epoch_s in epochs_s]),
    }


def stored_station_phases(columns: Columns, data: Data, notes: Notes) -> StationPhases:
    """The reverse of `station_phase_columns`."""
    firsts = np.unique(columns["station_number"], return_index=True)[1]
    records = [
        Station(
            Where("the run"),
            columns["station"][row],
            Place(columns["depth_m"][row], east_m=columns["east_m"][row], north_m=columns["north_m"][row]),
            columns["pick_sigma_s"][row],
            epoch_s=(columns["start_s"][row], columns["end_s"][row]),
        )
        for row in firsts
    ]
    stations = StationList(records, positions_of(columns)[firsts], data, notes)
    used = 2 * columns["station_number"] + columns["phase"]
    stations.corrections_s[used] = columns["correction_s"]
    return StationPhases(stations, used)
