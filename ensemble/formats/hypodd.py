"""hypoDD's phase, event and station files. GrowClust's usual lists have the same lines."""

import math

from ensemble.formats.dates import moment_s
from ensemble.formats.text import Source, is_number
from ensemble.records.observations import Origin, Pick, PickedEvent, Station, geographic
from ensemble.records.where import Where

_HEADER = "year month day hour minute second latitude longitude depth_km magnitude eh ez rms id"


def after_hash(fields: list[str]) -> list[str]:
    return " ".join(fields)[1:].split()


def _is_header(fields: list[str]) -> bool:
    return len(fields) >= 6 and all(map(is_number, fields[:3]))


def recognises_phases(source: Source) -> bool:
    return any(fields[0][0] == "#" and _is_header(after_hash(fields)) for fields in source.head())


def origin_of(where: Where, event_id: str, time_s: float, fields: list[str]) -> Origin:
    """The fields are latitude, longitude, depth in km and magnitude."""
    depth_m = 1e3 * where.number(fields[2], "depth", -9, 800, "It should be in km.")
    return Origin(
        where,
        event_id,
        time_s,
        geographic(where, fields[0], fields[1], depth_m),
        where.optional_number(fields[3], "magnitude"),
    )


def read_header(where: Where, fields: list[str]) -> Origin:
    where.need(fields, _HEADER)
    return origin_of(where, fields[13], moment_s(where, *fields[:6]), fields[6:10])


def read_phases(source: Source) -> list[PickedEvent]:
    events: list[PickedEvent] = []
    for where, fields in source.fields("*"):
        if fields[0][0] == "#":
            if _is_header(after_hash(fields)):
                events.append(PickedEvent(read_header(where, after_hash(fields)), []))
            continue
        if not events:
            raise where.error(f"a pick stands before the first event. Start with: # {_HEADER}")
        where.need(fields, "station travel_time_s weight phase")
        time_s = events[-1].origin.time_s + where.number(fields[1], "travel time", -3600, 3600)
        events[-1].picks.append(
            Pick(where, fields[0], fields[3], time_s, math.nan, abs(where.number(fields[2], "weight")))
        )
    return events


def recognises_events(source: Source) -> bool:
    return any(
        len(fields) >= 10 and fields[0].isdigit() and len(fields[0]) in (6, 8) and "." in fields[2]
        for fields in source.head()[:5]
    )


def read_events(source: Source) -> list[Origin]:
    events = []
    for where, fields in source.fields("#*"):
        where.need(fields, "YYYYMMDD HHMMSScc latitude longitude depth_km magnitude eh ez rms id")
        day = fields[0]
        clock = fields[1].zfill(8)
        time_s = moment_s(
            where, day[:-4], day[-4:-2], day[-2:], clock[:-6], clock[-6:-4], f"{clock[-4:-2]}.{clock[-2:]}"
        )
        events.append(origin_of(where, fields[9], time_s, fields[2:6]))
    return events


def read_stations(source: Source, with_elevation: bool = True) -> list[Station]:
    stations = []
    for where, fields in source.fields("#*"):
        where.need(fields, "station latitude longitude [elevation_m]")
        has_elevation = with_elevation and len(fields) > 3 and fields[3][0] != "#"
        elevation_m = (
            where.number(fields[3], "elevation", -13000, 9000, "It should be in metres.") if has_elevation else 0.0
        )
        stations.append(Station(where, fields[0], geographic(where, fields[1], fields[2], 0.0 - elevation_m)))
    return stations
