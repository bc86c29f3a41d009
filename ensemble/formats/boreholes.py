"""Well paths, and times measured along them."""

import math
from typing import NamedTuple

from ensemble.formats.csv_tables import LABELS, PHASE, PLACE, read_hypocentre
from ensemble.formats.delimited import DURATION, LENGTH, Column, Row, Table
from ensemble.formats.text import Source
from ensemble.records.notes import quoted
from ensemble.records.observations import Origin, Place

_WELL = Column("well well_id well_name borehole")
_MEASURED_DEPTH = Column("measured_depth md", LENGTH)
_SHOT = tuple(Column(f"source_{name} shot_{name}", LENGTH) for name in ("east", "north", "elevation"))


class WellPoint(NamedTuple):
    point: Origin  # Its id is the well's name.
    measured_depth_m: float


class CheckShot(NamedTuple):
    source: Origin
    receiver: WellPoint  # Either its place or its measured depth is known.
    phase: str
    time_s: float


def read_well_points(source: Source) -> list[WellPoint]:
    """Without a column of names, the file is one well."""
    table = Table(source, (_WELL, *LABELS, *PLACE, _MEASURED_DEPTH))
    label = next((name for name in ("well", "name", "code") if name in table), None)
    names = [row.text(label) if label else source.name.rpartition(".")[0] for row in table.rows]
    return [
        WellPoint(Origin(row.where, name, place=read_hypocentre(row)), row.optional("measured_depth", low=0, high=2e4))
        for row, name in zip(table.rows, names, strict=True)
    ]


def read_check_shots(source: Source) -> list[CheckShot]:
    table = Table(source, (*_SHOT, Column("time travel_time", DURATION), *PLACE, _WELL, _MEASURED_DEPTH, PHASE))
    table.require("source_east", "source_north", "source_elevation", "time")
    return [_check_shot(row) for row in table.rows]


def _check_shot(row: Row) -> CheckShot:
    east_m, north_m, elevation_m = (row.number(column.name, -1e8, 1e8) for column in _SHOT)
    by_length = "measured_depth" in row.table and "depth" not in row.table
    point = Origin(row.where, row.text("well", False), place=Place() if by_length else read_hypocentre(row))
    if (phase := row.text("phase", False).upper() or "P") not in ("P", "S"):
        raise row.where.error(f"the phase {quoted(phase)} is neither P nor S. Correct it.")
    return CheckShot(
        Origin(row.where, "source", place=Place(0.0 - elevation_m, east_m=east_m, north_m=north_m)),
        WellPoint(point, row.number("measured_depth", 0, 2e4) if by_length else math.nan),
        phase,
        row.number("time", 0, 60, "It should be the one-way time, in the column's unit."),
    )
