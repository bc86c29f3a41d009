"""Tables of first motions and S/P ratios, ours and SKHASH's, and of reversed stations."""

import math
from typing import NamedTuple

from ensemble.formats.csv_tables import EVENT_ID, NETWORK, STATION, polarity_of, station_name
from ensemble.formats.delimited import ANGLE, Column, Row, Table
from ensemble.formats.text import Source, is_number
from ensemble.records.notes import quoted
from ensemble.records.where import Where

_EMERGENT_WEIGHT = 0.5
_LEAST_SIGNAL_TO_NOISE = 3.0  # For an S/P ratio, as in HASH and SKHASH.
_COLUMNS = (
    EVENT_ID,
    STATION,
    Column("polarity first_motion"),
    Column("p_polarity"),
    Column("azimuth", ANGLE),
    Column("takeoff_deg take_off_deg takeoff_angle_deg"),
    Column("takeoff"),
    Column("azimuth_sigma azimuth_uncertainty", ANGLE),
    Column("takeoff_sigma takeoff_uncertainty", ANGLE),
    Column("onset"),
    Column("weight"),
    Column("sp_ratio s_p_ratio"),
    Column("amp_p p_amplitude"),
    Column("amp_s s_amplitude"),
    Column("noise_p"),
    Column("noise_s"),
    *NETWORK,
)


class FirstMotion(NamedTuple):
    where: Where
    event_id: str
    station: str
    polarity: float  # A signed weight: positive for up, zero for none.
    log_ratio: float = math.nan
    angles_deg: tuple[float, float] = (math.nan, math.nan)  # Azimuth from true north, and take-off from straight down.
    sigmas_deg: tuple[float, float] = (math.nan, math.nan)


class Reversal(NamedTuple):
    where: Where
    station: str
    start_s: float
    end_s: float


def read_first_motions(source: Source) -> list[FirstMotion]:
    table = Table(source, _COLUMNS)
    table.require("event_id", "station")
    if not {"polarity", "p_polarity", "sp_ratio", "amp_s"} & table.found.keys():
        table.require("polarity")
    if "takeoff" in table and "polarity" in table:
        raise table.where.error(
            'the column "takeoff" could count from straight up or down. Call it takeoff_deg, with 0 straight down.'
        )
    if "takeoff" in table:
        source.notes.warn(
            f'{table.where}: "takeoff" counts from straight up, as in SKHASH. '
            "If it counts from straight down, call it takeoff_deg."
        )
    return [
        FirstMotion(
            row.where,
            row.text("event_id"),
            station_name(row, "station"),
            _polarity(row),
            _log_ratio(row),
            (
                row.optional("azimuth", low=-360, high=360),
                row.optional("takeoff_deg", 180 - row.optional("takeoff", low=0, high=180), 0, 180),
            ),
            (row.optional("azimuth_sigma", low=0, high=360), row.optional("takeoff_sigma", low=0, high=180)),
        )
        for row in table.rows
    ]


def _polarity(row: Row) -> float:
    column = "polarity" if "polarity" in row.table else "p_polarity"
    text = row.text(column, False)
    onset = row.text("onset", False).lower()
    if polarity_of(text) or text.lower() in ("", "?", ".", "x", "nan", "none", "undecidable"):
        sign = float(polarity_of(text))
    elif is_number(row.numeral(column)):
        sign = row.number(column, -1, 1)
    else:
        raise row.where.error(
            f"the polarity {quoted(text)} is not known. Write 1 or U for up, -1 or D for down, or leave it empty."
        )
    return sign * row.optional("weight", 1.0, 0, 1) * (_EMERGENT_WEIGHT if onset.startswith(("e", "q")) else 1.0)


def _log_ratio(row: Row) -> float:
    p_size, s_size = (abs(row.optional(name, low=-1e30, high=1e30)) for name in ("amp_p", "amp_s"))
    p_noise, s_noise = (abs(row.optional(name, low=-1e30, high=1e30)) for name in ("noise_p", "noise_s"))
    if p_size < _LEAST_SIGNAL_TO_NOISE * p_noise or s_size < _LEAST_SIGNAL_TO_NOISE * s_noise:
        row.table.source.notes.leave_out(
            "S/P ratios", f"whose signal is under {_LEAST_SIGNAL_TO_NOISE:g} times the noise"
        )
        return math.nan
    ratio = row.optional("sp_ratio", s_size / p_size if p_size > 0 else math.nan, 0, 1e6)
    return math.log10(ratio) if 0 < ratio < math.inf else math.nan


def read_reversals(source: Source) -> list[Reversal]:
    table = Table(source, (STATION, Column("start_time start"), Column("end_time end"), *NETWORK))
    table.require("station")
    return [Reversal(row.where, station_name(row, "station"), *row.span_s()) for row in table.rows]
