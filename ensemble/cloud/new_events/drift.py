"""Warnings that a run's Earths no longer suit the events that are added to it."""

import numpy as np

from ensemble.records.columns import Columns
from ensemble.records.notes import Notes, quoted
from solvers.location.quality import NORMAL_MEDIAN

_MOST_ADDED_SHARE = 0.5
_MOST_GROWTH = 1.5  # Of the residuals' typical size.
_FEWEST_PICKS = 30
_FEWEST_AT_A_STATION = 5
_MOST_SHIFT = 2.0  # In the picks' errors.
_LEARN_AGAIN = "Run the study again with all events, so that the Earth is learned anew."


def warn_of_many_added(own: int, added: int, notes: Notes) -> None:
    """To a run in a learned Earth."""
    if added > _MOST_ADDED_SHARE * own:
        notes.warn("many_added", f"{added:,} events have been added to the run's {own:,}. {_LEARN_AGAIN}")


def warn_of_drift(old: Columns, new: Columns, notes: Notes) -> None:
    """The residuals of an addition's arrivals are compared with those of the run's own."""
    is_learned = "learned_residual_s" in old
    remedy = _LEARN_AGAIN if is_learned else "Run the study again with all events."
    prefix = "learned_" if is_learned else ""
    old_sizes, new_sizes = (picks[f"{prefix}residual_s"] / picks[f"{prefix}sigma_s"] for picks in (old, new))
    if len(new_sizes) >= _FEWEST_PICKS:
        growth = np.median(np.abs(new_sizes)) / max(np.median(np.abs(old_sizes)), NORMAL_MEDIAN)
        if growth > _MOST_GROWTH:
            notes.warn(
                "residuals_grown",
                f"The new events' residuals are {growth:.1f} times as large as the run's, "
                f"so their ellipsoids may be too small. {remedy}",
                severity="serious",
            )
    for station, phase in sorted(set(zip(new["station"], new["phase"], strict=True))):
        before, after = ((picks["station"] == station) & (picks["phase"] == phase) for picks in (old, new))
        if min(before.sum(), after.sum()) < _FEWEST_AT_A_STATION:
            continue
        if abs(np.median(new_sizes[after]) - np.median(old_sizes[before])) > _MOST_SHIFT:
            shift_s = np.median(new[f"{prefix}residual_s"][after]) - np.median(old[f"{prefix}residual_s"][before])
            notes.warn(
                "station_drift",
                f"The {phase} residuals at {quoted(station)} have drifted by {shift_s:+.3f} s. "
                f"Check its clock and its place. If they are right: {remedy[0].lower()}{remedy[1:]}",
                "stations whose residuals have drifted",
            )
