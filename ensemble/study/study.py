"""A study: its settings, and the data that they name, read when first needed."""

from collections.abc import Callable, Iterator
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.formats import csv_tables, recognise
from ensemble.formats.boreholes import read_well_points
from ensemble.formats.dt import read_delays
from ensemble.formats.records import Origin, PickedEvent, Station
from ensemble.formats.text import Source
from ensemble.notes import Notes
from ensemble.study import plausibility
from ensemble.study.delays import MeasuredDelays, index_delays, select_delays, sign_agreement
from ensemble.study.events import join_events
from ensemble.study.extent import plan_tables
from ensemble.study.frame import Frame
from ensemble.study.inputs import Inputs, Record
from ensemble.study.names import UNKNOWN, EventIds, StationNames
from ensemble.study.network import Channels, StationList
from ensemble.study.picks import Arrivals, select_picks
from ensemble.study.toml_file import read_settings
from ensemble.study.velocity import Velocities
from ensemble.study.wells import Well, wells_in_frame
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.traveltime.plan import TablePlan
from solvers.velocity.perturbation import Prior


class Study:
    """Made by `load_study` and handed to the jobs. Its attributes are not part of the public API."""

    __slots__ = ("__dict__", "settings")  # The settings stand apart, so that resized studies share all else.

    def __init__(self, path: str | PathLike[str], stations: Any = None, picks: Any = None, events: Any = None) -> None:
        self._objects = {"stations": stations, "picks": picks, "events": events}
        self.path, self.notes = Path(path), Notes()
        self.inputs = Inputs(Source.open(self.path, self.notes), self.path.parent)
        self.settings = read_settings(self.inputs.study)

    def resized(self, models: int | None, bootstraps: int | None) -> "Study":
        """The same study with another size of ensemble. What has been read is shared."""
        sizes = {name: size for name, size in (("models", models), ("bootstraps", bootstraps)) if size is not None}
        for name, size in sizes.items():
            if not 1 <= size <= 1_000_000:
                raise HypocloudError(f"The number of {name} is {size}. Give one from 1 to 1,000,000.")
        other = object.__new__(Study)
        other.__dict__ = self.__dict__
        other.settings = self.settings.model_copy(update={"ensemble": self.settings.ensemble.model_copy(update=sizes)})
        return other

    def named_paths(self) -> list[Path]:
        """The study file, and whatever a text in it would name as a path."""
        return [self.path, *(self.path.parent / text for text in _texts(self.settings.model_dump()))]

    def _read(
        self, key: str, from_file: Callable[[Source], list[Record]], from_object: Callable[[Any, Notes], list[Record]]
    ) -> list[Record]:
        """An ObsPy object stands in for the files of its key."""
        if self._objects[key] is None:
            return self.inputs.read(f"data.{key}", getattr(self.settings.data, key), from_file)
        return self.inputs.remember(f"data.{key}", f"the ObsPy {key}", from_object(self._objects[key], self.notes))

    @property
    def has_picks(self) -> bool:
        return bool(self.settings.data.picks) or self._objects["picks"] is not None

    @cached_property
    def station_records(self) -> list[Station]:
        records = self._read("stations", recognise.read_stations, recognise.stations_of_object)
        if not records:
            raise self.inputs.missing("data.stations", 'stations = "stations.csv"')
        return records

    @cached_property
    def picked_events(self) -> list[PickedEvent]:
        return self._read("picks", recognise.read_picks, recognise.picks_of_object)

    @cached_property
    def catalogue(self) -> list[Origin]:
        return self._read("events", recognise.read_events, recognise.events_of_object)

    @cached_property
    def events(self) -> list[PickedEvent]:
        return join_events(self.catalogue, self.picked_events, self.notes)

    @cached_property
    def event_ids(self) -> Array:
        return np.array([event.origin.event_id for event in self.events], object)

    @cached_property
    def catalogue_m(self) -> Array:
        """Each event's starting position; NaN without one."""
        return self.frame.positions_m([event.origin for event in self.events])

    @cached_property
    def catalogue_time_s(self) -> Array:
        return np.array([event.origin.time_s for event in self.events])

    @cached_property
    def _first_stations(self) -> list[Station]:
        """For each event with picks, the station that it reached first."""
        names, first = StationNames(self.station_records), []
        for event in self.events:
            found = (
                names.find(pick.station, pick.where)
                for pick in sorted(event.picks, key=lambda pick: pick.time_s)
                if pick.weight
            )
            first.append(next((index for index in found if index != UNKNOWN), UNKNOWN))
        return [self.station_records[index] for index in first if index != UNKNOWN]

    @cached_property
    def frame(self) -> Frame:
        if self.settings.crs is not None:
            return plausibility.checked_frame(Frame(self.settings.crs), self.inputs.where("crs"))
        if np.isnan(self.station_records[0].place.latitude):
            return Frame(None)
        places = np.array([station.place for station in self._first_stations or self.station_records])
        return Frame.around(*places[np.isfinite(places[:, 1]), 1:3].T)

    @cached_property
    def expected_m(self) -> Array:
        """Roughly where the events are: their starting positions, else the stations that they reached first."""
        known = np.isfinite(self.catalogue_m[:, 0])
        near_m = self.frame.positions_m(self._first_stations or self.station_records) * [1, 1, np.nan]
        return self.catalogue_m if len(known) and known.all() else np.vstack([self.catalogue_m[known], near_m])

    @cached_property
    def stations(self) -> StationList:
        stations = StationList(
            self.station_records, self.frame.positions_m(self.station_records), self.settings.data, self.notes
        )
        plausibility.check_geometry(self.frame, stations, [event.origin for event in self.events], self.catalogue_m)
        if self.settings.data.station_corrections:
            stations.correct(
                csv_tables.read_corrections(
                    self.inputs.open("data.station_corrections", self.settings.data.station_corrections)
                )
            )
        stations.exclude(self.inputs.where("data.exclude"))
        return stations

    @cached_property
    def arrivals(self) -> Arrivals:
        distance_m = np.linalg.norm(
            self.stations.positions_m[:, :2] - np.median(self.expected_m[:, :2], axis=0), axis=1
        )
        too_far = distance_m > (self.settings.location.max_distance_m or np.inf)
        return select_picks(self.events, self.stations, too_far, self.settings, self.notes)

    @cached_property
    def delays(self) -> MeasuredDelays:
        data, ids, parts = self.settings.data, EventIds(self.event_ids.tolist()), []
        for name in self.inputs.names("data.differential_times", data.differential_times):
            measured = read_delays(
                self.inputs.open("data.differential_times", name), data.differential_time_sign == "t2-t1"
            )
            parts.append(index_delays(measured, ids, self.stations, self.notes))
            plausibility.check_sign(name, *sign_agreement(parts[-1], self.arrivals), data.differential_time_sign)
        return select_delays(MeasuredDelays.joined(parts), self.settings.relocation, self.notes)

    @cached_property
    def wells(self) -> dict[str, Well]:
        return wells_in_frame(self.inputs.read("data.wells", self.settings.data.wells, read_well_points), self.frame)

    @cached_property
    def velocities(self) -> Velocities:
        if self.settings.model is None:
            raise self.inputs.missing("model", 'a section [model] with kind = "layers" and file = "velocity.csv"')
        return Velocities(self.settings.model, self.inputs, lambda: self.frame)

    @cached_property
    def prior(self) -> Prior:
        return self.prior_about(self.velocities)

    def prior_about(self, velocities: Velocities) -> Prior:
        if self.settings.perturbation is None:
            raise self.inputs.missing(
                "perturbation", 'a section [perturbation] with kind = "gaussian" and sigma = 0.05'
            )
        return velocities.prior(self.settings.perturbation)

    def channels(self, with_delays: bool) -> Channels:
        used = np.union1d(self.arrivals.channels, np.unique(self.delays.channels) if with_delays else []).astype(int)
        if not len(used):
            if not (self.has_picks or (with_delays and self.settings.data.differential_times)):
                raise self.inputs.missing("data.picks", 'picks = "picks.obs"')
            raise self.inputs.where("data").error(
                " ".join(
                    ["there are no usable picks or differential times.", *(f"{line}." for line in self.notes.counts())]
                )
            )
        return Channels(self.stations, used)

    def plan(self, channels: Channels, targets_m: Array | None = None) -> TablePlan:
        model = self.velocities.reference
        plausibility.check_network(self, channels)
        plan = plan_tables(
            self.settings,
            self.inputs,
            model,
            channels.sensors_m,
            channels.phases,
            self.expected_m if targets_m is None else targets_m,
        )
        self.velocities.check_down_to(plan.extent.high_m[2] + 2 * plan.coarse_m[2])
        return plan


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts(inner)
    elif isinstance(value, str):
        yield value
