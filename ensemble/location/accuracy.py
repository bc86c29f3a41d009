"""The reference model's tables: checked at the events, and refined until they are accurate or as large as may be."""

import math
from dataclasses import replace

import numpy as np

from ensemble.records.notes import Notes, Severity, log
from ensemble.study.extent import TABLE_ERROR_SHARE
from solvers.compiled import Array
from solvers.geometry import Box
from solvers.traveltime.plan import TablePlan
from solvers.traveltime.provider import TimeProvider
from solvers.traveltime.tables import Tables
from solvers.traveltime.two_point import exact_times_s
from solvers.velocity.layers import LayeredModel
from solvers.velocity.model import VelocityModel

_MARGIN_SHARE = 0.1  # Of the typical ray's length: about how far another model moves an event.
_COARSE_SHARE = 0.2  # Of that length: wider coarse cells would mislead the search.
_SECTION_TOLERANCE_S = 5e-4  # For the largest error.
_MOST_CHECKED_RAYS = 2000
_MOST_NODES = 8_000_000  # Of one solve...
_MOST_NODES_IN_ALL = 150_000_000  # ...and of all together.


def accurate_times(
    plan: TablePlan,
    model: VelocityModel,
    events_m: Array,
    tolerance_s: float,
    threads: int,
    reach_m: Array | None = None,
) -> TimeProvider:
    """The fine tables also cover the points `reach_m`."""
    events_m = events_m[np.isfinite(events_m[:, 0])]
    region = plan.search if plan.radial else region_around(plan, events_m if reach_m is None else reach_m)
    rougher = None
    while True:
        fine = plan.fine(model, region, threads)
        if isinstance(model, LayeredModel) and plan.radial:
            errors_s = errors_against_rays_s(plan, model, fine, events_m)
            is_accurate = np.abs(errors_s).max() <= min(tolerance_s, _SECTION_TOLERANCE_S)
        else:
            errors_s = _estimated_errors_s(plan, fine, rougher or plan.scaled(2).fine(model, region, threads), events_m)
            by_event_s = np.sqrt(np.mean(errors_s**2, axis=1))
            is_accurate = rms(by_event_s) <= tolerance_s and by_event_s.max() <= 2 * tolerance_s
        finer = plan.finer(region, min(_MOST_NODES, _MOST_NODES_IN_ALL // len(plan.phases)))
        if is_accurate or finer is None:
            break
        log.info(f"The travel-time tables are off by about {1e3 * rms(errors_s):.2g} ms at the events; refining them")
        plan = finer
        rougher = fine
    return TimeProvider(fit_for_search(plan, events_m), region, model, fine, rms(errors_s), bool(is_accurate), threads)


def warn_if_inaccurate(times: TimeProvider, tolerance_s: float, notes: Notes, severity: Severity = "caution") -> None:
    if not times.is_accurate:
        notes.warn(
            "coarse_tables",
            "The travel-time tables are too coarse for these data: "
            f"about {1e3 * times.error_s:.2g} ms RMS off at the "
            f"events, where {1e3 * tolerance_s:.2g} ms is wanted. The ellipsoids leave that out. "
            "Set a smaller grid.spacing_m, or leave out far events or stations.",
            severity=severity,
        )


def table_severity(error_s: float, pick_sigma_s: Array) -> Severity:
    """Tables may miss their tolerance and still be far better than the picks."""
    is_slight = len(pick_sigma_s) and error_s <= TABLE_ERROR_SHARE * np.median(pick_sigma_s)
    return "caution" if is_slight else "serious"


def errors_against_rays_s(plan: TablePlan, model: LayeredModel, tables: Tables, events_m: Array) -> Array:
    """For a sample of the events, by station phase."""
    every = math.ceil(len(events_m) * len(plan.phases) / _MOST_CHECKED_RAYS)
    points_m = events_m[::every]
    exact_s = exact_times_s(model, points_m, plan.sensors_m, plan.phases)
    return tables.times_s(points_m[:, None], np.arange(len(plan.phases))) - exact_s


def _estimated_errors_s(plan: TablePlan, fine: Tables, rougher: Tables, events_m: Array) -> Array:
    """From a solve at twice the spacing.

    The solver's order lies between one and two, so that errs 2 to 4 times as much.
    """
    station_phases = np.arange(len(plan.phases))
    return (rougher.times_s(events_m[:, None], station_phases) - fine.times_s(events_m[:, None], station_phases)) / 2


def fit_for_search(plan: TablePlan, events_m: Array) -> TablePlan:
    """The plan with coarse cells that are small beside the rays."""
    plan = replace(plan, refinements=0)
    while plan.coarse_m[0] > _COARSE_SHARE * ray_length_m(plan, events_m) and (refined := plan.refined()):
        if max(refined.solved_nodes(refined.coarse_m, refined.coarse_lattice(plan.search))) > _MOST_NODES:
            break
        plan = refined
    return plan


def ray_length_m(plan: TablePlan, points_m: Array) -> float:
    return float(np.median(np.linalg.norm(plan.sensors_m - np.nanmedian(points_m, axis=0), axis=1)))


def region_around(plan: TablePlan, points_m: Array) -> Box:
    return Box.around(points_m, _MARGIN_SHARE * ray_length_m(plan, points_m)).within(plan.search)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
