"""What HASH's and SKHASH's set-ups hold, as a study's tables."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ensemble.formats.delimited import csv_text
from ensemble.formats.hash_lists import RatioCorrection, Sensor, read_vp_profile
from ensemble.formats.placed_events import PlacedEvent
from ensemble.formats.polarities import FirstMotion, Reversal, motion_columns, same_instrument
from ensemble.formats.text import Source
from ensemble.records.names import could_be_one, split_name
from ensemble.records.notes import Notes, quoted
from ensemble.records.observations import Station
from ensemble.study.importing.draft import Draft, layer_columns, layers_between

_VP_VS = 1.7  # HASH's. Only P rays are traced.


@dataclass
class MotionSetUp:
    events: list[PlacedEvent] = field(default_factory=list)
    motions: list[FirstMotion] = field(default_factory=list)
    sensors: list[Sensor] = field(default_factory=list)
    reversals: list[Reversal] = field(default_factory=list)
    profiles: list[Source] = field(default_factory=list)


def with_rays(motions: Sequence[FirstMotion], rays: Sequence[FirstMotion], notes: Notes) -> list[FirstMotion]:
    """SIMUL2000 adds a network's letter to a station of three."""
    by_name = {(ray.event_id, ray.station[:3]): ray for ray in rays} | {
        (ray.event_id, ray.station): ray for ray in rays
    }
    found = [(own, by_name.get((own.event_id, split_name(own.station)[1]))) for own in motions]
    notes.leave_out("polarities", "without a ray of SIMUL2000", sum(ray is None for _, ray in found))
    return [
        own._replace(angles_deg=ray.angles_deg, sigmas_deg=ray.sigmas_deg, distance_m=ray.distance_m)
        for own, ray in found
        if ray is not None
    ]


def corrected_ratios(
    ratios: Sequence[FirstMotion], corrections: Sequence[RatioCorrection], absent: float | None, notes: Notes
) -> list[FirstMotion]:
    """`absent` is the correction of a sensor that has none. Without it, such a sensor's ratios are left out."""
    by_sensor = {
        (station, channel): next(
            (
                own.log_ratio
                for own in corrections
                if could_be_one(station, own.station) and same_instrument(channel, own.channel)
            ),
            absent,
        )
        for station, channel in {(ratio.station, ratio.channel) for ratio in ratios}
    }
    found = [(ratio, by_sensor[ratio.station, ratio.channel]) for ratio in ratios]
    notes.leave_out("S/P ratios", "of sensors without a correction", sum(own is None for _, own in found))
    return [ratio._replace(log_ratio=ratio.log_ratio - own) for ratio, own in found if own is not None]


def add_set_up(draft: Draft, set_up: MotionSetUp, max_distance_m: float) -> None:
    """Reversals are applied here, where the channels are still known."""
    times_s = {event.origin.event_id: event.origin.time_s for event in set_up.events}
    motions = [own for own in set_up.motions if not own.distance_m > max_distance_m]
    draft.notes.leave_out("polarities", "beyond the greatest distance", len(set_up.motions) - len(motions))
    motions = _unreversed(motions, set_up.reversals, times_s, draft.notes)
    if set_up.sensors:
        motions, stations = _at_sensors(motions, set_up.sensors, times_s, draft.notes)
        draft.add_stations(stations)
        draft.remarks["data.stations"] = "All are at the model's top, as in HASH."
    draft.add_table("data.polarities", "polarities.csv", motion_columns(motions))
    if set_up.reversals:
        draft.remarks["data.polarities"] = "Those of reversed stations have been turned round."
    if set_up.events:
        across_m, down_m = np.transpose([event.sigmas_m for event in set_up.events])
        errors = {"horizontal_sigma_m": across_m, "depth_sigma_m": down_m}
        draft.add_events([event.origin for event in set_up.events], errors)
    if set_up.profiles:
        _add_models(draft, set_up.profiles)
        if np.isfinite(max_distance_m):
            draft.set("mechanism.max_distance_m", max_distance_m)
    for key in ("azimuth_sigma_deg", "takeoff_sigma_deg"):
        draft.set(f"mechanism.{key}", 0.0, "The trials differ by the events' errors, the models, or each angle's own.")
    draft.notes.with_counts()


def _unreversed(
    motions: Sequence[FirstMotion], reversals: Sequence[Reversal], times_s: dict[str, float], notes: Notes
) -> list[FirstMotion]:
    by_station = {
        station: [own for own in reversals if could_be_one(station, own.station)]
        for station in {motion.station for motion in motions}
    }
    result = []
    for motion in motions:
        spans = [span for span in by_station[motion.station] if span.concerns(motion)]
        time_s = times_s.get(motion.source_id, np.nan)
        if np.isnan(time_s) and (dated := [span for span in spans if np.isfinite([span.start_s, span.end_s]).any()]):
            raise motion.where.error(
                f"event {quoted(motion.source_id)} has no time, which the reversal at {dated[0].where} needs. "
                "List it in the catalogue."
            )
        is_reversed = any(not (time_s < span.start_s or time_s >= span.end_s) for span in spans)
        result.append(motion._replace(polarity=0.0 - motion.polarity) if is_reversed else motion)
    return result


def _at_sensors(
    motions: Sequence[FirstMotion], sensors: Sequence[Sensor], times_s: dict[str, float], notes: Notes
) -> tuple[list[FirstMotion], list[Station]]:
    """Each motion gets the name of its sensor's place. Further places of one station are numbered."""
    by_code = defaultdict(list)
    for sensor in sensors:
        by_code[split_name(sensor.station.name.upper())[1]].append(sensor)
    stations: dict[str, Station] = {}
    placed = []
    for motion in motions:
        listed = by_code[split_name(motion.station.upper())[1]]
        if (station := _station_of(motion, listed, times_s.get(motion.source_id, np.nan))) is None:
            notes.warn(
                "unknown_station",
                f"{motion.where}: station {quoted(motion.station)} is not in {sensors[0].station.where.file}.",
                "stations that are not listed",
            )
            notes.leave_out("polarities and ratios", "at stations that are not listed")
            continue
        network, code, _ = split_name(name := station.name)
        number = 1
        while repr(stations.setdefault(name, station._replace(name=name)).place) != repr(station.place):
            number += 1
            name = f"{network}.{code}.#{number}"
        placed.append(motion._replace(station=name))
    return placed, list(stations.values())


def _station_of(motion: FirstMotion, sensors: Sequence[Sensor], time_s: float) -> Station | None:
    """The sensor that agrees best: in its name, its instrument, and then its time."""

    def agreement(sensor: Sensor) -> tuple[bool, ...]:
        start_s, end_s = sensor.station.epoch_s
        is_named = split_name(sensor.station.name) == split_name(motion.station)
        return is_named, same_instrument(motion.channel, sensor.channel), start_s <= time_s < end_s

    possible = [own for own in sensors if could_be_one(motion.station, own.station.name)]
    return max(possible, key=agreement).station if possible else None


def _add_models(draft: Draft, profiles: Sequence[Source]) -> None:
    first, *others = (
        layers_between([(depth_m, vp_m_s, vp_m_s / _VP_VS) for depth_m, vp_m_s in read_vp_profile(source)])
        for source in profiles
    )
    draft.add_layers(first)
    draft.remarks["model.file"] = f"Its Vs is Vp over {_VP_VS}."
    files = {f"velocity_{number}.csv": csv_text(layer_columns(rows)) for number, rows in enumerate(others, 2)}
    draft.files |= files
    if files:
        draft.set("mechanism.models", list(files))
