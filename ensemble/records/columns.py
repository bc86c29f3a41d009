"""Tables as arrays of equal length, by name."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas

Columns = dict[str, Any]  # Arrays of equal length, by name.


def stacked(parts: Sequence[Columns]) -> Columns:
    """One table under another."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def chosen(columns: Columns, rows: Any) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def as_dataframe(columns: Columns) -> "pandas.DataFrame":
    import pandas

    times = {
        name: pandas.to_datetime(np.round(1e6 * columns[name]), unit="us", utc=True)
        for name in columns
        if name.endswith("_time")
    }
    return pandas.DataFrame(columns | times)
