"""Warnings about locations and picks that should not be trusted."""

import numpy as np

from ensemble.location.reference import Reference
from ensemble.records.notes import Notes, quoted
from ensemble.study.survey import Survey
from solvers.compiled import Array
from solvers.location.locate import Search
from solvers.location.quality import (
    NORMAL_MEDIAN,
    ON_SEARCH_BORDER,
    POOR_FIT,
    SEVERAL_MODES,
    TOO_FEW_PICKS,
    misfits,
    outlying_picks,
)
from solvers.velocity.model import PHASES

_POOR_FIT = 3.0


def warn_of_poor_fits(survey: Survey, reference: Reference, is_learned: bool = False) -> None:
    if on_border := int(np.sum(reference.statuses == ON_SEARCH_BORDER)):
        survey.notes.warn(
            "on_search_border",
            f"{on_border} of {len(survey.event_ids)} events end on the border of the search. "
            "If they may lie beyond it, widen location.depth_m, east_m or north_m.",
        )
    if not len(reference.picks.station_phases):
        return
    if len(poor := np.flatnonzero(reference.statuses == POOR_FIT)):
        sizes = misfits(reference.found, reference.picks)[poor]
        survey.notes.warn(
            "poor_fit",
            f'{len(poor)} of {len(survey.event_ids)} events have the status "{POOR_FIT}", '
            "and their ellipsoids are too small. "
            f"The worst is {quoted(survey.event_ids[poor[sizes.argmax()]])}, "
            f"whose residuals are {sizes.max():,.0f} times its picks' errors. "
            "Check their picks in residuals.csv"
            + ("." if is_learned else ', or set location.likelihood = "student_t".'),
        )
    misfit = np.nanmedian(np.abs(reference.found.residuals_s) / reference.picks.sigma_s) / NORMAL_MEDIAN
    if misfit > _POOR_FIT:
        survey.notes.warn(
            "large_residuals",
            f"Residuals are typically {misfit:.1f} times the picks' errors, "
            "so the data's share of the uncertainty is too small. "
            'Check the model, the stations and the errors, or run with ensemble.earth = "learned".',
            severity="serious",
        )


def warn_if_most_are_flagged(statuses: Array, notes: Notes) -> None:
    """Each of these makes an event's ellipsoid misleading."""
    flagged = np.isin(statuses, [ON_SEARCH_BORDER, POOR_FIT, SEVERAL_MODES]).sum()
    if 2 * flagged > (placed := np.sum(statuses != TOO_FEW_PICKS)):
        notes.warn(
            "most_events_flagged",
            f"{flagged:,} of {placed:,} events lie on the border of the search, fit poorly or have several modes. "
            "Their status says which. Widen the search, correct the picks, or add stations.",
            severity="serious",
        )


def name_outliers(survey: Survey, reference: Reference, likelihood: str, threads: int) -> Array:
    """By pick: whether it is an outlier. The worst are named in warnings."""
    picks = reference.picks
    if not len(picks.station_phases):
        return np.zeros(0, bool)
    residuals_s = outlying_picks(
        reference.tables, picks, reference.found, Search(reference.plan.search, likelihood), threads
    )
    outliers = np.flatnonzero(np.isfinite(residuals_s))
    arrivals = reference.arrivals
    for row in outliers[np.argsort(-np.abs(residuals_s[outliers]) / picks.sigma_s[outliers])][:10]:
        station, phase = divmod(arrivals.station_phases[row], 2)
        survey.notes.warn(
            "outlying_pick",
            f"{arrivals.places[row]}: the {PHASES[phase]} pick of event "
            f"{quoted(survey.event_ids[arrivals.events[row]])} "
            f"at {quoted(survey.stations.records[station].name)} is {residuals_s[row]:+.3g} s off the event's others. "
            "Correct or remove it.",
            "outlying picks (see is_outlier in residuals.csv)",
        )
    return np.isfinite(residuals_s)
