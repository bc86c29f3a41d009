"""The reference model's tables and locations, which every other job starts from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ensemble.records.notes import log
from ensemble.study.picks import Arrivals
from ensemble.study.settings import Location, Relocation
from ensemble.study.survey import Survey
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.geometry import Box, as_point
from solvers.location.locate import Locations, Picks, Search, fixed_at, locate
from solvers.location.quality import statuses
from solvers.traveltime.plan import TablePlan
from solvers.traveltime.tables import Field, Tables
from solvers.velocity.model import VelocityModel

RELOCATED = "relocated"
NOT_LINKED = "not_linked"
NO_START = "no_starting_position"

_PILOT_DRAWS = 200
_MARGIN_SHARE = 0.1  # Of the typical ray's length: about how far another model moves an event.
_RIVAL_MODE = 10.0  # A mode within this log-likelihood of the best may win in another model.


@dataclass(frozen=True)
class Reference:
    plan: TablePlan
    region: Box  # Around the events. Fine times are kept here.
    fine: Field
    tables: Tables
    arrivals: Arrivals  # The picks of events that have enough; row for row with `picks`.
    picks: Picks
    zero_s: Array  # By event: the moment from which its times count.
    found: Locations

    @cached_property
    def statuses(self) -> Array:
        if len(self.picks.station_phases):
            return statuses(self.found, self.plan.search)
        return np.where(self.placed, NOT_LINKED, NO_START).astype(object)

    @property
    def placed(self) -> Array:
        return np.isfinite(self.found.hypocentres[:, 0])


def locate_in_reference(survey: Survey, settings: Location, seed: int, threads: int) -> Reference:
    """Locate roughly on coarse tables, solve finely around the events, and locate again."""
    plan = survey.plan
    arrivals, picks, zero_s = usable_picks(survey, settings.min_picks)
    log.info(f"Locating {np.count_nonzero(np.diff(picks.starts)):,} events in the reference model")
    search = Search(
        plan.search,
        settings.likelihood,
        settings.samples,
        seed,
        seeds_m=survey.catalogue_m[:, None],
    )
    fine, region, tables = tables_for_search(plan, survey.model, picks, search, threads)
    picks, found = locate_with_model_error(tables, picks, search, settings, threads)
    reference = Reference(plan, region, fine, tables, arrivals, picks, zero_s, found)
    return _counted_from_origins(reference, np.isnan(survey.catalogue_time_s) & reference.placed)


def start_from_catalogue(survey: Survey, settings: Relocation, threads: int) -> Reference:
    """The events where the starting catalogue has them, with no picks."""
    starts_m = survey.catalogue_m
    model = survey.model
    plan = survey.plan
    room = Box.around(starts_m, settings.max_vertical_shift_m).within(plan.extent)
    plan = plan.reaching(room).reaching(Box.around(starts_m))
    region = plan.search if plan.radial else region_around(plan, starts_m)
    fine, tables = tables_around(plan, model, starts_m, threads)
    none = survey.arrivals.chosen(np.zeros(0, int))
    picks = Picks(np.zeros(len(starts_m) + 1, int), none.station_phases, none.time_s, none.sigma_s)
    return Reference(plan, region, fine, tables, none, picks, survey.catalogue_time_s, fixed_at(starts_m))


def _patched(plan: TablePlan, fine: Field, coarse: Field) -> Tables:
    return plan.tables(coarse, plan.patch(fine, coarse))


def usable_picks(survey: Survey, least: int) -> tuple[Arrivals, Picks, Array]:
    """Times count from the catalogue's origin time, or else from the first pick."""
    count = len(survey.event_ids)
    counts = np.bincount(survey.arrivals.events, minlength=count)
    if counts.max(initial=0) < least:
        reasons = "".join(f" {line}." for line in survey.notes.counts())
        raise HypocloudError(
            f"No event can be located: each needs {least} usable picks, "
            f"and the most that one has is {counts.max(initial=0)}.{reasons}"
        )
    arrivals = survey.arrivals.chosen(counts[survey.arrivals.events] >= least)
    first_s = np.full(count, np.nan)
    np.fmin.at(first_s, arrivals.events, arrivals.time_s)
    zero_s = np.where(np.isnan(survey.catalogue_time_s), first_s, survey.catalogue_time_s)
    time_s = arrivals.time_s - zero_s[arrivals.events] - survey.stations.corrections_s[arrivals.station_phases]
    starts = np.searchsorted(arrivals.events, np.arange(count + 1))
    return (
        arrivals,
        Picks(starts, survey.station_phases.number(arrivals.station_phases), time_s, arrivals.sigma_s),
        zero_s,
    )


def tables_for_search(
    plan: TablePlan, model: VelocityModel, picks: Picks, search: Search, threads: int
) -> tuple[Field, Box, Tables]:
    """Tables over the whole search box, fine where the events turn out to be."""
    if plan.radial:
        fine = plan.fine(model, plan.search, threads)
        return fine, plan.search, plan.tables(fine)
    coarse = plan.coarse(model, plan.search, threads)
    pilot = locate(plan.tables(coarse), picks, search._replace(draws=_PILOT_DRAWS), threads)
    rivals = pilot.modes[pilot.modes[..., 3] > pilot.modes[:, :1, 3] - _RIVAL_MODE, :3]
    spreads_m = pilot.hypocentres[:, :3] + np.quantile(pilot.draws[..., :3], [0.02, 0.98], axis=1)
    region = region_around(plan, np.vstack([*spreads_m, rivals]))
    fine = plan.fine(model, region, threads)
    return fine, region, _patched(plan, fine, coarse)


def tables_around(plan: TablePlan, model: VelocityModel, points_m: Array, threads: int) -> tuple[Field, Tables]:
    """Tables over the whole search box, fine around known points."""
    if plan.radial:
        fine = plan.fine(model, plan.search, threads)
        return fine, plan.tables(fine)
    fine = plan.fine(model, region_around(plan, points_m), threads)
    return fine, _patched(plan, fine, plan.coarse(model, plan.search, threads))


def region_around(plan: TablePlan, points_m: Array) -> Box:
    ray_m = np.median(np.linalg.norm(plan.sensors_m - np.nanmedian(points_m, axis=0), axis=1))
    return Box.around(points_m, as_point([_MARGIN_SHARE * ray_m] * 3)).within(plan.search)


def locate_with_model_error(
    tables: Tables, picks: Picks, search: Search, settings: Location, threads: int
) -> tuple[Picks, Locations]:
    """Also returns the picks with their full errors. The part that grows with travel time needs a first location."""
    picks = picks._replace(sigma_s=np.hypot(picks.sigma_s, settings.model_sigma_s))
    if settings.model_sigma_fraction:
        typical_s = np.abs(tables.times_s(np.mean(search.box, axis=0), picks.station_phases))
        first = locate(tables, _with_proportional_error(picks, typical_s, settings), search._replace(draws=0), threads)
        picks = _with_proportional_error(
            picks, tables.times_s(first.hypocentres[picks.events, :3], picks.station_phases), settings
        )
    return picks, locate(tables, picks, search, threads)


def _with_proportional_error(picks: Picks, travel_time_s: Array, settings: Location) -> Picks:
    least_s, most_s = settings.model_sigma_limits_s
    error_s = np.clip(settings.model_sigma_fraction * travel_time_s, least_s, most_s)
    return picks._replace(sigma_s=np.hypot(picks.sigma_s, error_s))


def _counted_from_origins(reference: Reference, chosen: Array) -> Reference:
    """Events without a catalogue time count from their located one, as differential times need some origin."""
    shift_s = np.where(chosen, reference.found.hypocentres[:, 3], 0.0)
    picks = reference.picks._replace(time_s=reference.picks.time_s - shift_s[reference.picks.events])
    found = reference.found._replace(hypocentres=reference.found.hypocentres - np.outer(shift_s, [0, 0, 0, 1]))
    return replace(reference, picks=picks, zero_s=reference.zero_s + shift_s, found=found)
