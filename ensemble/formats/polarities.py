"""Tables of first motions and S/P ratios, ours and SKHASH's, and of reversed stations."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.formats.csv_tables import EVENT_ID, NETWORK, STATION, station_name, weighted_polarity
from ensemble.formats.delimited import ANGLE, LENGTH, Column, Row, Table
from ensemble.formats.text import Source
from ensemble.records.columns import Columns
from ensemble.records.notes import Notes
from ensemble.records.where import Where

EMERGENT_WEIGHT = 0.5
LEAST_SIGNAL_TO_NOISE = 3.0  # For an S/P ratio, as in HASH and SKHASH.
_COLUMNS = (
    EVENT_ID,
    STATION,
    Column("member_id event_id2"),
    Column("sta_code"),
    Column("channel"),
    Column("polarity first_motion"),
    Column("p_polarity"),
    Column("azimuth", ANGLE),
    Column("takeoff_deg take_off_deg takeoff_angle_deg"),
    Column("takeoff"),
    Column("azimuth_sigma azimuth_uncertainty", ANGLE),
    Column("takeoff_sigma takeoff_uncertainty", ANGLE),
    Column("sr_dist", LENGTH),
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
    channel: str = ""
    distance_m: float = math.nan
    member_id: str = ""  # In a composite mechanism: the event that this ray left.

    @property
    def source_id(self) -> str:
        return self.member_id or self.event_id


class Reversal(NamedTuple):
    where: Where
    station: str
    start_s: float
    end_s: float
    channel: str = ""  # Empty: all of them.

    def concerns(self, motion: FirstMotion) -> bool:
        """For a motion at this station. What either leaves unsaid counts as agreeing, but "--" is a location code."""
        components = {own[2:].upper() for own in (self.channel, motion.channel)} - {""}
        locations = {own.split(".")[2] for own in (self.station, motion.station) if own.count(".") > 1} - {""}
        return same_instrument(self.channel, motion.channel) and len(components) < 2 and len(locations) < 2


def same_instrument(channel: str, other: str) -> bool:
    """By band and gain, where both are known. Southern California's V and E are one band."""
    first, second = (re.sub("^V", "E", own[:2].upper()) for own in (channel, other))
    return first == second or bool({first, second} & {"", "XX"})


def read_first_motions(source: Source, least_signal_to_noise: float = LEAST_SIGNAL_TO_NOISE) -> list[FirstMotion]:
    table = Table(source, _COLUMNS)
    table.require("event_id", "sta_code" if "sta_code" in table else "station")
    if not {"polarity", "p_polarity", "sp_ratio", "amp_s"} & table.found.keys():
        table.require("polarity")
    if "takeoff" in table and "polarity" in table:
        raise table.where.error(
            'the column "takeoff" could count from straight up or down. Call it takeoff_deg, with 0 straight down.'
        )
    if "takeoff" in table:
        source.notes.warn(
            "takeoff_from_up",
            f'{table.where}: "takeoff" counts from straight up, as in SKHASH. '
            "If it counts from straight down, call it takeoff_deg.",
            severity="note",
        )
    return [
        FirstMotion(
            row.where,
            row.text("event_id"),
            _sensor(row)[0],
            _polarity(row),
            _log_ratio(row, least_signal_to_noise),
            (
                row.optional("azimuth", low=-360, high=360),
                row.optional("takeoff_deg", 180 - row.optional("takeoff", low=0, high=180), 0, 180),
            ),
            (row.optional("azimuth_sigma", low=0, high=360), row.optional("takeoff_sigma", low=0, high=180)),
            _sensor(row)[1],
            row.optional("sr_dist", low=0),
            row.text("member_id", False),
        )
        for row in table.rows
    ]


def _sensor(row: Row) -> tuple[str, str]:
    """The station's name and the channel. SKHASH's sta_code joins whichever of the four codes it matches by."""
    if "station" in row.table:
        return station_name(row, "station"), row.text("channel", False)
    *codes, channel = row.text("sta_code").split(".")
    if not codes or len(channel) != 3 or (len(codes) == 1 and len(codes[0]) <= 2):
        codes.append(channel)
        channel = ""
    if len(codes) == 2 and len(codes[1]) <= 2:
        codes.insert(0, "")
    has_network_or_location = codes[0] or codes[-1].strip("-")
    name = ".".join(codes).rstrip(".") if has_network_or_location else codes[1]
    return name, channel


def _polarity(row: Row) -> float:
    sign = weighted_polarity(row, "polarity" if "polarity" in row.table else "p_polarity")
    is_emergent = row.text("onset", False).lower().startswith(("e", "q"))
    return sign * row.optional("weight", 1.0, 0, 1) * (EMERGENT_WEIGHT if is_emergent else 1.0)


def _log_ratio(row: Row, least_signal_to_noise: float) -> float:
    sizes = [row.optional(name, low=-1e30, high=1e30) for name in ("noise_p", "noise_s", "amp_p", "amp_s")]
    if is_drowned(sizes, least_signal_to_noise, row.table.source.notes):
        return math.nan
    return log_ratio_of(row.optional("sp_ratio", abs(sizes[3] / sizes[2]) if sizes[2] else math.nan, 0, 1e6))


def is_drowned(sizes: Sequence[float], least_signal_to_noise: float, notes: Notes) -> bool:
    """For the noise before P and before S, and the amplitudes of P and S. Such a ratio is counted as left out."""
    p_noise, s_noise, p_size, s_size = map(abs, sizes)
    is_weak = p_size < least_signal_to_noise * p_noise or s_size < least_signal_to_noise * s_noise
    notes.leave_out("S/P ratios", f"whose signal is under {least_signal_to_noise:g} times the noise", is_weak)
    return is_weak


def log_ratio_of(ratio: float) -> float:
    return math.log10(ratio) if 0 < ratio < math.inf else math.nan


def motion_columns(motions: Sequence[FirstMotion]) -> Columns:
    """The table that `read_first_motions` reads, less the columns that would be empty."""
    numbers = np.reshape([[10**own.log_ratio, *own.angles_deg, *own.sigmas_deg] for own in motions], (-1, 5))
    names = ("sp_ratio", "azimuth_deg", "takeoff_deg", "azimuth_sigma_deg", "takeoff_sigma_deg")
    members = [own.member_id for own in motions]
    return {
        "event_id": [own.event_id for own in motions],
        **({"member_id": members} if any(members) else {}),
        "station": [own.station for own in motions],
        "polarity": [float(own.polarity) for own in motions],
    } | {name: values for name, values in zip(names, numbers.T, strict=True) if np.isfinite(values).any()}


def read_reversals(source: Source) -> list[Reversal]:
    table = Table(source, (STATION, Column("start_time start"), Column("end_time end"), Column("channel"), *NETWORK))
    table.require("station")
    return [
        Reversal(row.where, station_name(row, "station"), *row.span_s(), row.text("channel", False))
        for row in table.rows
    ]
