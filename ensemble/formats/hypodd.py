"""hypoDD's phase, event and station files. GrowClust's usual lists have the same lines."""

import math
from collections.abc import Sequence

from ensemble.formats.bad_rows import BadRows
from ensemble.formats.dates import as_datetime, moment_s
from ensemble.formats.text import Source, is_number
from ensemble.records.observations import Origin, Pick, PickedEvent, Station, geographic
from ensemble.records.where import Where
from solvers.compiled import Array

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
    bad_rows = BadRows(source, "picks")
    for where, fields in source.fields("*"):
        if fields[0][0] == "#":
            if _is_header(after_hash(fields)):
                events.append(PickedEvent(read_header(where, after_hash(fields)), []))
            continue
        if not events:
            raise where.error(f"a pick stands before the first event. Start with: # {_HEADER}")
        with bad_rows:
            where.need(fields, "station travel_time_s weight phase")
            time_s = events[-1].origin.time_s + where.number(fields[1], "travel time", -3600, 3600)
            weight = abs(where.number(fields[2], "weight"))
            events[-1].picks.append(Pick(where, fields[0], fields[3], time_s, math.nan, weight))
    bad_rows.finish()
    return events


def recognises_relocated(source: Source) -> bool:
    fields = next((fields for fields in source.head() if fields[0][0] not in "#*"), [])
    return len(fields) >= 17 and "." in fields[1] and fields[10].isdigit() and len(fields[10]) == 4


def read_relocated(source: Source) -> list[Origin]:
    """hypoDD.reloc and hypoDD.loc."""
    events = []
    for where, fields in source.fields("#*"):
        where.need(fields, "id latitude longitude depth_km x y z ex ey ez year month day hour minute second magnitude")
        events.append(origin_of(where, fields[0], moment_s(where, *fields[10:16]), [*fields[1:4], fields[16]]))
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


def events_text(
    numbers: Sequence[int], time_s: Array, degrees: tuple[Array, Array], depth_m: Array, magnitudes: Array
) -> dict[str, str]:
    """hypoDD's event.dat, which holds hundredths of a second, and GrowClust's evlist.txt."""
    files = {"event.dat": "", "evlist.txt": ""}
    for number, own_s, north, east, down_m, size in zip(numbers, time_s, *degrees, depth_m, magnitudes, strict=True):
        time = as_datetime(own_s, 2)
        hundredths = f"{time.microsecond // 10_000:02d}"
        rest = f"{north:.6f} {east:.6f} {down_m / 1e3:.4f} {0 if math.isnan(size) else size:.2f} 0 0 0 {number}\n"
        files["event.dat"] += f"{time:%Y%m%d %H%M%S}{hundredths} {rest}"
        files["evlist.txt"] += f"{time:%Y %m %d %H %M %S}.{hundredths} {rest}"
    return files


def stations_text(names: Sequence[str], degrees: tuple[Array, Array], depth_m: Array) -> str:
    rows = zip(names, *degrees, depth_m, strict=True)
    return "".join(f"{name} {north:.6f} {east:.6f} {0.0 - down_m:.0f}\n" for name, north, east, down_m in rows)
