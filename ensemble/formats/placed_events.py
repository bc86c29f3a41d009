"""Events' places with their errors, from any table that has them, such as SKHASH's polarities and catalogues."""

import math
from typing import NamedTuple

from ensemble.formats.csv_tables import EVENT_ID, LABELS, label_column
from ensemble.formats.delimited import ANGLE, LENGTH, Column, Row, Table, find_header
from ensemble.formats.text import Source
from ensemble.records.observations import Origin, Place, geographic
from solvers.errors import HypocloudError

_ERRORS = (
    Column("horizontal_sigma horz_uncert", LENGTH),
    Column("depth_sigma vert_uncert", LENGTH),
)
_ORIGINS = (
    Column("origin_latitude origin_lat", ANGLE),
    Column("origin_longitude origin_lon", ANGLE),
    Column("origin_depth", LENGTH),
    Column("origin_time origin_datetime"),
)


class PlacedEvent(NamedTuple):
    origin: Origin
    sigmas_m: tuple[float, float] = (math.nan, math.nan)  # Horizontal and in depth.


def read_placed_events(source: Source) -> list[PlacedEvent]:
    """The first row of each event. A place counts only in columns named origin_*, since a station has one too."""
    columns = (EVENT_ID, Column("member_id event_id2"), *_ERRORS, *_ORIGINS, *LABELS)
    if source.is_xml or find_header(source, columns) is None:
        return []
    table = Table(source, columns)
    if not {"horizontal_sigma", "depth_sigma", "origin_latitude"} & table.found.keys():
        return []
    label = label_column(table, "event_id")
    firsts = {row.text("member_id", False) or row.text(label): row for row in reversed(table.rows)}
    return [PlacedEvent(_origin(row, event_id), _sigmas_m(row)) for event_id, row in reversed(firsts.items())]


def read_optional_places(source: Source) -> list[PlacedEvent]:
    """For a table that is read for its other columns, and stays usable without these."""
    try:
        return read_placed_events(source)
    except HypocloudError as error:
        source.notes.warn(
            "origins_not_used", f"{error} Until then, this table's origin_* columns and location errors are not used."
        )
        return []


def _origin(row: Row, event_id: str) -> Origin:
    if not row.text("origin_latitude", False):
        return Origin(row.where, event_id)
    row.table.require("origin_longitude", "origin_depth")
    depth_m = row.number("origin_depth", -9000, 800_000)
    place: Place = geographic(row.where, row.numeral("origin_latitude"), row.numeral("origin_longitude"), depth_m)
    time_s = row.moment_s("origin_time") if row.text("origin_time", False) else math.nan
    return Origin(row.where, event_id, time_s, place)


def _sigmas_m(row: Row) -> tuple[float, float]:
    """Catalogues write a negative number for an error that they lack."""
    across_m, down_m = (row.optional(column.name) for column in _ERRORS)
    return across_m if across_m >= 0 else math.nan, down_m if down_m >= 0 else math.nan
