"""Tables of sources to simulate, and of a wavelet."""

from typing import NamedTuple

import numpy as np

from ensemble.formats.csv_tables import PLACE, label_column, read_hypocentre
from ensemble.formats.delimited import ANGLE, DURATION, Column, Row, Table
from ensemble.formats.text import Source
from ensemble.records.observations import Origin
from solvers.compiled import Array
from solvers.waves.sources import MOMENTS, double_couple, normal_and_slip
from solvers.waves.wavelets import Wavelet

_ANGLES = ("strike", "dip", "rake")
_STRENGTHS = (
    *(Column(f"m_{name} m{name}", {"_n_m": 1.0}) for name in MOMENTS),
    *(Column(f"force_{axis}", {"_n": 1.0}) for axis in ("east", "north", "down")),
)
_COLUMNS = (
    Column("source_id source event_id"),
    *PLACE,
    *(Column(name, ANGLE) for name in _ANGLES),
    Column("moment m0", {"_n_m": 1.0, "_nm": 1.0, "_dyne_cm": 1e-7}),
    Column("moment_magnitude mw"),
    Column("origin_time time"),
    Column("id"),
    *_STRENGTHS,
)


class PointSource(NamedTuple):
    origin: Origin
    strength: Array  # Along true east, true north and down.


def read_point_sources(source: Source) -> list[PointSource]:
    table = Table(source, _COLUMNS)
    label = label_column(table, "source_id")
    return [
        PointSource(
            Origin(
                row.where,
                row.text(label),
                row.moment_s("origin_time") if row.text("origin_time", False) else 0.0,
                read_hypocentre(row),
            ),
            _strength(row),
        )
        for row in table.rows
    ]


def _strength(row: Row) -> Array:
    """A double couple, moments and forces add up."""
    strength = np.array([row.optional(column.name, 0.0, -1e25, 1e25) for column in _STRENGTHS])
    if any(row.text(name, False) for name in _ANGLES):
        by_magnitude = row.text("moment_magnitude", False) and not row.text("moment", False)
        row.table.require(*_ANGLES, "moment_magnitude" if by_magnitude else "moment")
        moment_n_m = (
            10 ** (1.5 * row.number("moment_magnitude", -10, 10) + 9.1)
            if by_magnitude
            else row.number("moment", 0, 1e25)
        )
        angles_deg = row.number("strike", -360, 360), row.number("dip", 0, 90), row.number("rake", -360, 360)
        strength[:6] += moment_n_m * double_couple(*normal_and_slip(*angles_deg))
    if not strength.any():
        raise row.where.error(
            "this source has no strength. Give strike_deg, dip_deg, rake_deg and moment_n_m; "
            "or moments such as m_ee_n_m; "
            "or forces such as force_down_n."
        )
    return strength


def read_wavelet(source: Source) -> Wavelet:
    table = Table(source, (Column("time", DURATION), Column("moment_rate rate", {"_per_s": 1.0})))
    table.require("time", "moment_rate")
    time_s, rate_per_s = np.transpose(
        [(row.number("time", -1e3, 1e4), row.number("moment_rate")) for row in table.rows]
    )
    for index in np.flatnonzero(np.diff(time_s) <= 0):
        raise table.rows[index + 1].where.error("the time does not rise here. Sort the rows.")
    if not 8 <= len(time_s) <= 100_000 or not np.abs(rate_per_s[[0, -1]]).max() < 0.01 * np.abs(rate_per_s).max():
        raise source.at().error(
            "a wavelet needs 8 to 100,000 rows, and must start and end near zero. Extend or taper it."
        )
    return Wavelet(time_s, rate_per_s)
