"""Stations, events, picks and points in tables with a header."""

import math
import sys
from collections import Counter
from pathlib import PurePath

from ensemble.formats.bad_rows import BadRows
from ensemble.formats.delimited import ANGLE, DURATION, LENGTH, Column, Row, Table, find_header
from ensemble.formats.text import Source, is_number
from ensemble.records.notes import quoted
from ensemble.records.observations import Origin, Pick, PickedEvent, Place, Station, geographic
from solvers.errors import HypocloudError

_EPICENTRE = (
    Column("east easting x", LENGTH, assume_first_unit=True),
    Column("north northing y", LENGTH, assume_first_unit=True),
    Column("latitude lat", ANGLE),
    Column("longitude lon long lng", ANGLE),
)
DEPTH = Column("depth dep z", LENGTH)
PLACE = (DEPTH, *_EPICENTRE)
EVENT_ID = Column("event_id event evid eventid event_index event_idx public_id")
STATION = Column("station sta stn station_id station_code station_name stationcode")
LABELS = (Column("id"), Column("name"), Column("code"))  # Used where the proper column is absent.
NETWORK = (Column("network net network_code networkcode"), Column("location loc location_code locationcode"))
PHASE = Column("phase phase_type phase_hint pha")
STATION_COLUMNS = (
    STATION,
    *_EPICENTRE,
    Column("elevation elev altitude alt height", LENGTH, assume_first_unit=True),
    Column("depth", LENGTH),
    Column("pick_sigma", DURATION),
    Column("p_correction", DURATION),
    Column("s_correction", DURATION),
    Column("start_time starttime start_date"),
    Column("end_time endtime end_date"),
    *LABELS,
    *NETWORK,
)
EVENT_COLUMNS = (
    EVENT_ID,
    Column("origin_time time datetime date_time origin otime timestamp origin_time_utc time_utc"),
    *PLACE,
    Column("magnitude mag ml mw"),
    Column("date"),
    *LABELS,
)
PICK_COLUMNS = (
    EVENT_ID,
    STATION,
    PHASE,
    Column("time arrival_time pick_time picktime phase_time datetime timestamp time_utc"),
    Column("sigma pick_sigma error uncertainty", DURATION),
    Column("lower_uncertainty loweruncertainty"),
    Column("upper_uncertainty upperuncertainty"),
    Column("weight"),
    Column("modelled_time modelledtime"),
    Column("back_azimuth backazimuth baz", ANGLE),
    Column("back_azimuth_sigma backazimuth_uncertainty", ANGLE),
    Column("polarity"),
    Column("date"),
    *NETWORK,
)
_NO_POLARITY = ("", "?", ".", "x", "nan", "none", "undecidable")
_HIGHEST_KM = 9
_DEEPEST_M = 800_000
_NONE = ("-1", "-1.0")  # How associators mark a pick without an event, and QuakeMigrate one without a time.


def label_column(table: Table, name: str) -> str:
    """The column that names each row."""
    found = next((other for other in (name, "id", "code", "name") if other in table), name)
    table.require(found)
    return found


def read_place(row: Row, depth_m: float) -> Place:
    """With both metres and degrees, if the row has both. The frame then checks one against the other."""
    table = row.table
    place = Place(depth_m)
    has_metres = "east" in table and "north" in table and (row.text("east", False) or "latitude" not in table)
    if not has_metres or (row.text("latitude", False) and "longitude" in table):
        table.require(
            *(("latitude", "longitude") if "latitude" in table or "longitude" in table else ("east", "north"))
        )
        place = geographic(row.where, row.numeral("latitude"), row.numeral("longitude"), depth_m)
    if has_metres:
        place = place._replace(east_m=row.number("east", -1e8, 1e8), north_m=row.number("north", -1e8, 1e8))
    return place


def read_hypocentre(row: Row) -> Place:
    row.table.require("depth")
    return read_place(row, row.number("depth", -9000, _DEEPEST_M, "Check the unit in the column's name."))


def station_name(row: Row, column: str, needs_network: bool = False) -> str:
    """Without a network, a location counts only if it looks like a code."""
    name = row.text(column)
    network = row.text("network", False)
    location = row.text("location", False)
    if "." in name:
        return name
    if network:
        return ".".join(filter(None, (network, name, location)))
    return f".{name}.{location}" if 0 < len(location.strip("-")) <= 2 and not needs_network else name


def read_stations(source: Source) -> list[Station]:
    table = Table(source, STATION_COLUMNS)
    label = label_column(table, "station")
    if "elevation" not in table and "depth" not in table:
        source.notes.warn(
            "no_elevations", f"{table.where}: there is no column elevation_m, so all sensors are put at sea level."
        )
    if "elevation" in table and any(row.optional("depth", 0.0) for row in table.rows):
        source.notes.warn(
            "sensor_depth_assumed",
            f"{table.where}: with both given, a sensor is taken to lie its depth below the elevation.",
            severity="note",
        )
    if "elevation" in table and table.found["elevation"][2].lower() == "elevation":
        heights = [abs(row.optional("elevation", 0.0)) for row in table.rows]
        if max(heights) < _HIGHEST_KM and any(round(height, 1) != height for height in heights):
            raise table.where.error(
                f"the elevations name no unit, and at up to {max(heights):g} they look like kilometres. "
                "Call the column elevation_km or elevation_m, there or in data.columns."
            )
    names = _station_names(table, label)
    counts = Counter(map(str.upper, names))  # Dates matter only where a name repeats.
    return [
        Station(
            row.where,
            name,
            read_place(row, _sensor_depth_m(row)),
            row.optional("pick_sigma", low=1e-6, high=100),
            (row.optional("p_correction", 0.0, -60, 60), row.optional("s_correction", 0.0, -60, 60)),
            row.span_s() if counts[name.upper()] > 1 else (-math.inf, math.inf),
        )
        for row, name in zip(table.rows, names, strict=True)
    ]


def _station_names(table: Table, label: str) -> list[str]:
    """A location code without a network joins the name only where it tells two places apart."""
    short = [station_name(row, label, needs_network=True) for row in table.rows]
    full = [station_name(row, label) for row in table.rows]
    places = [repr(read_place(row, _sensor_depth_m(row))) for row in table.rows]
    codes, sites = (Counter(name for name, _ in set(zip(short, own, strict=True))) for own in (full, places))
    return [own if min(codes[name], sites[name]) > 1 else name for name, own in zip(short, full, strict=True)]


def _sensor_depth_m(row: Row) -> float:
    hint = "Check the unit in the column's name."
    elevation_m = row.number("elevation", -13000, 9000, hint) if "elevation" in row.table else 0.0
    return row.optional("depth", 0.0, -9000, 13000) - elevation_m


def read_events(source: Source) -> list[Origin]:
    """A row without a position, as in our own catalogue for an event that was not located, keeps its id."""
    table = Table(source, EVENT_COLUMNS)
    label = label_column(table, "event_id")
    time = "date" if "origin_time" not in table and "date" in table else "origin_time"
    table.require(time, "depth")
    return [
        Origin(
            row.where,
            row.text(label),
            row.moment_s("origin_time") if row.text(time, False) else math.nan,
            read_hypocentre(row) if any(row.text(column.name, False) for column in PLACE) else Place(),
            row.optional("magnitude"),
        )
        for row in table.rows
    ]


def lacks_times(source: Source) -> bool:
    """Whether this is a table of places alone."""
    if find_header(source, EVENT_COLUMNS) is None:
        return False
    table = Table(source, EVENT_COLUMNS)
    return "origin_time" not in table and "date" not in table


def read_picks(source: Source) -> list[PickedEvent]:
    """A file of QuakeMigrate, which has modelled times, is one event and carries its id as its name."""
    table = Table(source, PICK_COLUMNS)
    is_one_event = "modelled_time" in table and "event_id" not in table
    table.require(*["event_id"] * (not is_one_event), "station", "phase", "time")
    events: dict[str, PickedEvent] = {}
    bad_rows = BadRows(source, "picks")
    for row in table.each_row():
        with bad_rows:
            event_id = PurePath(source.name).stem if is_one_event else row.text("event_id")
            if event_id in _NONE:
                source.notes.leave_out("picks", "which belong to no event (their event is -1)")
            elif row.text("time") in _NONE:
                source.notes.leave_out("picks", "which were not made (their time is -1)")
            else:
                pick = _pick(row)
                if event_id not in events:
                    events[event_id] = PickedEvent(Origin(row.where, event_id), [])
                events[event_id].picks.append(pick)
    bad_rows.finish()
    weights = {pick.weight for event in events.values() for pick in event.picks}
    if 0 in weights and weights & {2, 3} and weights <= set(range(10)):
        source.notes.warn(
            "weights_like_codes",
            f"{table.where}: the weights look like HYPO71's codes, where 0 is best. Here a weight divides the error, "
            "and 0 drops the pick. If they are codes, give sigma_s in their place.",
        )
    return list(events.values())


def _pick(row: Row) -> Pick:
    """Millions of picks share their few names."""
    pick = Pick(
        row.where,
        sys.intern(station_name(row, "station")),
        sys.intern(row.text("phase")),
        row.moment_s("time"),
        row.optional("sigma", (row.optional("lower_uncertainty") + row.optional("upper_uncertainty")) / 2),
        abs(row.optional("weight", 1.0)),
        _pick_polarity(row),
    )
    azimuth_deg = row.optional("back_azimuth")
    sigma_deg = row.optional("back_azimuth_sigma")
    if not abs(azimuth_deg) <= 360:  # Programs write -999 or -12345 for none.
        return pick
    return pick._replace(back_azimuth_deg=(azimuth_deg, sigma_deg))


def _pick_polarity(row: Row) -> float:
    """A pick's time still counts if its polarity cannot be read."""
    try:
        return weighted_polarity(row, "polarity")
    except HypocloudError as error:
        row.table.source.notes.warn(
            "unreadable_polarity", f"{error} The pick counts without it.", "unreadable polarities"
        )
        row.table.source.notes.leave_out("polarities", f"as unreadable in {row.where.file}")
        return 0


def weighted_polarity(row: Row, column: str) -> float:
    """A sign, or a number between −1 and 1."""
    text = row.text(column, False)
    if text.lower() in _NO_POLARITY or polarity_of(text):
        return polarity_of(text)
    if is_number(row.numeral(column)):
        return row.number(column, -1, 1)
    raise row.where.error(
        f"the polarity {quoted(text)} is not known. Write 1 or U for up, -1 or D for down, or leave it empty."
    )


def polarity_of(text: str) -> int:
    """+1 for a first motion up, −1 for down, 0 for none."""
    word = text.lower().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").removesuffix(".0")
    up = ("c", "u", "+", "1", "+1", "up", "positive")
    down = ("d", "-", "-1", "down", "negative")
    return (word in up) - (word in down)


def read_points(source: Source, id_name: str) -> list[Origin]:
    table = Table(source, (Column(f"{id_name} {id_name.removesuffix('_id')}"), *PLACE, EVENT_ID, *LABELS))
    label = label_column(table, "event_id" if id_name not in table and "event_id" in table else id_name)
    return [Origin(row.where, row.text(label), place=read_hypocentre(row)) for row in table.rows]


def read_corrections(source: Source) -> list[Pick]:
    """A correction comes as a pick whose time is the delay."""
    table = Table(source, (STATION, PHASE, Column("correction delay", DURATION)))
    table.require("station", "phase", "correction")
    return [
        Pick(row.where, row.text("station"), row.text("phase"), row.number("correction", -60, 60)) for row in table.rows
    ]
