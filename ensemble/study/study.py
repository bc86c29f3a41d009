"""A study: its settings, and the data that they name, read when first needed."""

from collections.abc import Callable, Iterator
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble.formats import csv_tables, recognise
from ensemble.formats.boreholes import read_well_points
from ensemble.formats.dt import read_differential_times
from ensemble.formats.placed_events import PlacedEvent, read_optional_places
from ensemble.formats.text import Source
from ensemble.records.frame import Frame
from ensemble.records.names import UNKNOWN, EventIds, StationNames
from ensemble.records.notes import Notes
from ensemble.records.observations import Origin, PickedEvent, Station
from ensemble.study import plausibility
from ensemble.study.differential_times import MeasuredTimes, index_times, select_times
from ensemble.study.epochs import in_use
from ensemble.study.events import join_events
from ensemble.study.extent import plan_tables, table_tolerance_s
from ensemble.study.ground import read_ground
from ensemble.study.inputs import Inputs, Record
from ensemble.study.picks import Arrivals, select_picks
from ensemble.study.shots import Shots, match_shots, read_shots
from ensemble.study.signs import check_signs
from ensemble.study.stations import StationList, StationPhases
from ensemble.study.survey import Survey
from ensemble.study.toml_file import read_settings
from ensemble.study.velocity import Velocities
from ensemble.study.wells import Well, wells_in_frame
from solvers.compiled import Array
from solvers.traveltime.plan import TablePlan
from solvers.velocity.perturbation import Prior

if TYPE_CHECKING:
    import obspy


class Study:
    """A study file and the data that it names. Made by `load_study`, and handed to the jobs.

    Each file is read once, when a job first needs it. No attribute or method is part of the public API.

    Examples
    --------
    >>> study = ensemble.load_study("study.toml")
    >>> len(ensemble.locate(study))
    8
    """

    def __init__(
        self,
        path: str | PathLike[str],
        stations: "obspy.Inventory | None" = None,
        picks: "obspy.Catalog | None" = None,
        events: "obspy.Catalog | None" = None,
    ) -> None:
        self._objects = {"stations": stations, "picks": picks, "events": events}
        self.path = Path(path)
        self.notes = Notes()
        self.inputs = Inputs(Source.open(self.path, self.notes), self.path.parent)
        self.settings = read_settings(self.inputs.study)
        self.inputs.titles = self.settings.data.columns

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
        has_epochs = any(np.isfinite(station.epoch_s).any() for station in records)
        return in_use(records, self.event_times_s) if has_epochs else records

    @cached_property
    def event_times_s(self) -> Array:
        """Roughly: a pick's time, or else the catalogue's."""
        return np.array([event.picks[0].time_s if event.picks else event.origin.time_s for event in self.events])

    @cached_property
    def picked_events(self) -> list[PickedEvent]:
        return self._read("picks", recognise.read_picks, recognise.picks_of_object)

    @cached_property
    def catalogue(self) -> list[Origin]:
        listed = self._read("events", recognise.read_events, recognise.events_of_object)
        if listed or self.has_picks:
            return listed
        return [event.origin for event in self.placed_events.values() if np.isfinite(event.origin.place.depth_m)]

    @cached_property
    def placed_events(self) -> dict[str, PlacedEvent]:
        """By id: the errors that the tables of events and polarities give, and the places in the second."""
        data = self.settings.data
        events = self.inputs.read("data.polarities", data.polarities, read_optional_places)
        events += self.inputs.read("data.events", data.events, read_optional_places)
        return {event.origin.event_id: event for event in events}

    @cached_property
    def catalogue_sigmas_m(self) -> Array:
        """By event: those errors, horizontal and in depth. NaN where none is stated."""
        sigmas_m = np.full((len(self.event_ids), 2), np.nan)
        for event_id, event in self.placed_events.items():
            if (row := self._id_finder.find(event_id)) != UNKNOWN:
                sigmas_m[row] = np.where(np.isnan(event.sigmas_m), sigmas_m[row], event.sigmas_m)
        return sigmas_m

    @cached_property
    def shot_records(self) -> list[Origin]:
        return self.inputs.read("data.shots", self.settings.data.shots, read_shots)

    @cached_property
    def shots(self) -> Shots:
        return match_shots(self.shot_records, self.events, self.frame)

    @cached_property
    def events(self) -> list[PickedEvent]:
        return join_events(self.catalogue, self.picked_events, self.notes, self.shot_records)

    @cached_property
    def event_ids(self) -> Array:
        return np.array([event.origin.event_id for event in self.events], object)

    @cached_property
    def _id_finder(self) -> EventIds:
        return EventIds(self.event_ids.tolist())

    @cached_property
    def catalogue_m(self) -> Array:
        """Each event's starting position; NaN without one."""
        positions_m = self.frame.positions_m([event.origin for event in self.events])
        if (depth_m := self.settings.location.fixed_depth_m) is not None:
            positions_m[np.isfinite(positions_m[:, 0]), 2] = depth_m
        return positions_m

    @cached_property
    def catalogue_time_s(self) -> Array:
        return np.array([event.origin.time_s for event in self.events])

    @cached_property
    def _first_stations(self) -> list[Station]:
        """For each event with picks, the station that it reached first."""
        names = StationNames(self.station_records)
        first = []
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
        if np.isfinite(self.station_records[0].place.east_m):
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
    def _station_distances_m(self) -> Array:
        """From the centre of the seismicity."""
        return np.linalg.norm(self.stations.positions_m[:, :2] - np.median(self.expected_m[:, :2], axis=0), axis=1)

    @cached_property
    def arrivals(self) -> Arrivals:
        return self._all_arrivals.chosen(self._all_arrivals.has_clock)

    @cached_property
    def _all_arrivals(self) -> Arrivals:
        too_far = self._station_distances_m > (self.settings.location.max_distance_m or np.inf)
        return select_picks(self.events, self.stations, too_far, self.settings, self.notes)

    @cached_property
    def differential_times(self) -> MeasuredTimes:
        data = self.settings.data
        names = self.inputs.names("data.differential_times", data.differential_times)
        parts = {name: self._times_in(name) for name in names}
        check_signs(parts, self.arrivals, self.catalogue_m, self.stations, data.differential_time_sign)
        measured = MeasuredTimes.joined([parts.pop(name) for name in list(parts)])
        too_far = self._station_distances_m > (self.settings.relocation.max_distance_m or np.inf)
        measured = measured.without(
            too_far[measured.station_phases // 2], "beyond relocation.max_distance_m", self.notes
        )
        return select_times(measured, self.settings.relocation, self.notes)

    def _times_in(self, name: str) -> MeasuredTimes:
        data = self.settings.data
        listed = read_differential_times(
            self.inputs.open("data.differential_times", name),
            data.differential_time_sign == "t2-t1",
            data.origin_time_corrections,
        )
        return index_times(listed, self._id_finder, self.event_times_s, self.stations, self.notes)

    @cached_property
    def wells(self) -> dict[str, Well]:
        return wells_in_frame(self.inputs.read("data.wells", self.settings.data.wells, read_well_points), self.frame)

    def checked_wells(self) -> dict[str, Well]:
        plausibility.check_wells(self.wells, self.stations.positions_m, self.inputs.where("data.wells"))
        return self.wells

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

    def station_phases(self, with_differential_times: bool) -> StationPhases:
        used = np.union1d(
            self._all_arrivals.station_phases,
            np.unique(self.differential_times.station_phases) if with_differential_times else [],
        ).astype(int)
        if not len(used):
            if not (self.has_picks or (with_differential_times and self.settings.data.differential_times)):
                raise self.inputs.missing("data.picks", 'picks = "picks.obs"')
            raise self.inputs.where("data").error(
                " ".join(
                    ["there are no usable picks or differential times.", *(f"{line}." for line in self.notes.counts())]
                )
            )
        return StationPhases(self.stations, used)

    def survey(self, with_differential_times: bool) -> Survey:
        """Read and check all that locating needs."""
        station_phases = self.station_phases(with_differential_times)
        if not self.has_picks and np.isnan(self.catalogue_m).all():
            raise self.inputs.missing("data.events", 'events = "events.csv" with positions, or give data.picks')
        return Survey(
            event_ids=self.event_ids,
            catalogue_m=self.catalogue_m,
            catalogue_time_s=self.catalogue_time_s,
            magnitudes=np.array([event.origin.magnitude for event in self.events]),
            expected_m=self.expected_m,
            shots=self.shots,
            has_picks=self.has_picks,
            fixed_depth_m=self.settings.location.fixed_depth_m,
            arrivals=self.arrivals,
            clockless=self._all_arrivals.chosen(~self._all_arrivals.has_clock),
            ground=read_ground(self.inputs, self.settings.location.ground, station_phases.sensors_m),
            differential_times=self.differential_times if with_differential_times else MeasuredTimes.joined([]),
            station_phases=station_phases,
            frame=self.frame,
            model=self.velocities.reference,
            plans=self.plans(station_phases),
            tolerance_s=self.tolerance_s(self.arrivals.sigma_s),
            notes=self.notes,
        )

    def tolerance_s(self, pick_sigma_s: Array) -> float:
        return table_tolerance_s(self.settings, pick_sigma_s)

    def plan(
        self, station_phases: StationPhases, targets_m: Array | None = None, velocities: Velocities | None = None
    ) -> TablePlan:
        """For tables at the scale of the stations and targets."""
        return self.plans(station_phases, targets_m, velocities)[0]

    def plans(
        self, station_phases: StationPhases, targets_m: Array | None = None, velocities: Velocities | None = None
    ) -> list[TablePlan]:
        velocities = velocities or self.velocities
        model = velocities.reference
        plausibility.check_network(station_phases, self.frame, model, self.settings, self.inputs)
        plans = plan_tables(
            self.settings,
            self.inputs,
            model,
            station_phases.sensors_m,
            station_phases.phases,
            self.expected_m if targets_m is None else targets_m,
        )
        velocities.check_down_to(plans[-1].extent.high_m[2] + 2 * plans[-1].coarse_m[2])
        return plans


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts(inner)
    elif isinstance(value, str):
        yield value
