"""The reference model's tables and locations, which every other job starts from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ensemble.location.accuracy import accurate_times, fit_for_search, table_severity, warn_if_inaccurate
from ensemble.records.notes import log
from ensemble.study.constraints import constraints_of
from ensemble.study.picks import Arrivals
from ensemble.study.settings import Location, Relocation
from ensemble.study.survey import Survey
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.geometry import Box
from solvers.location.constraints import KIND
from solvers.location.locate import Locations, Picks, Search, fixed_at, locate
from solvers.location.quality import statuses
from solvers.parallel import Mapper
from solvers.traveltime.plan import TablePlan
from solvers.traveltime.provider import TimeProvider
from solvers.traveltime.tables import Tables

RELOCATED = "relocated"
NOT_LINKED = "not_linked"
NO_START = "no_starting_position"

_PILOT_DRAWS = 200
_MOST_ROUNDS = 3
_BORDER_SHARE = 0.02  # Of a narrowed search: a posterior this near its side may go on beyond it.
_SECONDARY_MODE = 10.0  # A mode within this log-likelihood of the best may win in another model.


@dataclass(frozen=True)
class Reference:
    times: TimeProvider
    tables: Tables
    arrivals: Arrivals  # The picks of events that have enough; row for row with `picks`.
    picks: Picks
    zero_s: Array  # By event: the moment from which its times count.
    found: Locations

    @property
    def plan(self) -> TablePlan:
        return self.times.plan

    @cached_property
    def statuses(self) -> Array:
        if len(self.picks.station_phases):
            return statuses(self.found, self.picks, self.plan.search)
        return np.where(self.placed, NOT_LINKED, NO_START).astype(object)

    @property
    def placed(self) -> Array:
        return np.isfinite(self.found.hypocentres[:, 0])


def locate_in_reference(
    survey: Survey, settings: Location, seed: int, threads: int, only: Array | None = None, mapper: Mapper | None = None
) -> Reference:
    """Locate roughly, make the tables accurate there, and locate again. `only` chooses some of the events."""
    arrivals, picks, zero_s = usable_picks(survey, settings)
    if only is not None:
        arrivals = arrivals.chosen(only[arrivals.events])
        picks = picks.chosen(only[picks.events])
    log.info(f"Locating {np.count_nonzero(np.diff(picks.starts)):,} events in the reference model")
    search = Search(
        survey.plan.search,
        settings.likelihood,
        settings.samples,
        seed,
        seeds_m=survey.catalogue_m[:, None],
        mapper=mapper,
    )
    plan, tables = _first_tables(survey, picks, search, threads)
    search = search._replace(box=plan.search)
    if plan.radial:
        full_picks, found = locate_with_model_error(tables, picks, search, settings, threads)
    else:
        found = locate(tables, picks, search._replace(draws=_PILOT_DRAWS), threads)

    for _ in range(_MOST_ROUNDS):
        events_m = found.hypocentres[:, :3]
        times = accurate_times(plan, survey.model, events_m, survey.tolerance_s, threads, _reach_m(found))
        tables = times.reference_tables()
        if not (plan.radial and times.plan.doublings == plan.doublings):
            full_picks, found = locate_with_model_error(tables, picks, search, settings, threads)
        plan = times.plan
        if times.region.holds(found.hypocentres[np.isfinite(events_m[:, 0]), :3]).all():
            severity = table_severity(times.error_s, full_picks.sigma_s)
            break
    else:  # Some events have left the fine tables, and their error is not known.
        times = replace(times, is_accurate=False)
        severity = "serious"
    warn_if_inaccurate(times, survey.tolerance_s, survey.notes, severity)
    reference = Reference(times, tables, arrivals, full_picks, zero_s, found)
    return _counted_from_origins(reference, np.isnan(survey.catalogue_time_s) & reference.placed)


def locate_in_tables(survey: Survey, other: Reference, settings: Location, seed: int) -> Reference:
    """In tables that were made for other events."""
    arrivals, picks, zero_s = usable_picks(survey, settings)
    search = Search(other.plan.search, settings.likelihood, settings.samples, seed)
    picks, found = locate_with_model_error(other.tables, picks, search, settings, threads=1)
    return Reference(other.times, other.tables, arrivals, picks, zero_s, found)


def _first_tables(survey: Survey, picks: Picks, search: Search, threads: int) -> tuple[TablePlan, Tables]:
    """Coarse tables of the narrowest plan that holds the events."""
    whole = survey.plans[-1].search
    for plan in survey.plans:
        plan = fit_for_search(plan, np.mean(plan.search, axis=0)[None])
        tables = plan.coarse(survey.model, plan.search, threads)
        if plan.search == whole:
            break
        pilot = locate(tables, picks, search._replace(box=plan.search, draws=_PILOT_DRAWS), threads)
        reached = Box.around(_reach_m(pilot), _BORDER_SHARE * plan.search.size_m).within(whole)
        if plan.search.holds(np.array(reached)).all():
            break
    return plan, tables


def _reach_m(found: Locations) -> Array:
    """Points that span the events' posteriors and their secondary modes."""
    secondary_m = found.modes[found.modes[..., 3] > found.modes[:, :1, 3] - _SECONDARY_MODE, :3]
    spreads_m = found.hypocentres[:, :3] + np.quantile(found.draws[:, :_PILOT_DRAWS, :3], [0.02, 0.98], axis=1)
    return np.vstack([found.hypocentres[:, :3], *spreads_m, secondary_m])


def start_from_catalogue(survey: Survey, settings: Relocation, threads: int) -> Reference:
    """The events where the starting catalogue has them, with no picks."""
    starts_m = survey.catalogue_m
    room = Box.around(starts_m, settings.max_vertical_shift_m).within(survey.plan.extent)
    plan = survey.plan.reaching(room).reaching(Box.around(starts_m))
    times = accurate_times(plan, survey.model, starts_m, survey.tolerance_s, threads)
    warn_if_inaccurate(times, survey.tolerance_s, survey.notes, table_severity(times.error_s, survey.arrivals.sigma_s))
    none = survey.arrivals.chosen(np.zeros(0, int))
    return Reference(
        times, times.reference_tables(), none, no_picks(len(starts_m)), survey.catalogue_time_s, fixed_at(starts_m)
    )


def no_picks(events: int) -> Picks:
    return Picks(np.zeros(events + 1, int), np.zeros(0, int), np.zeros(0), np.zeros(0))


def usable_picks(survey: Survey, settings: Location) -> tuple[Arrivals, Picks, Array]:
    """Times count from the catalogue's origin time, or else from the first pick.

    A back-azimuth or an S less P counts as a pick, of an event that has two times.
    """
    least = settings.min_picks
    count = len(survey.event_ids)
    counts = np.bincount(survey.arrivals.events, minlength=count)
    if constraints := constraints_of(survey, settings):
        counts += (counts >= 2) * np.count_nonzero(constraints.rows[..., KIND], axis=1)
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
    return arrivals, counted_from(survey, arrivals, zero_s)._replace(constraints=constraints), zero_s


def counted_from(survey: Survey, arrivals: Arrivals, zero_s: Array) -> Picks:
    """As the solvers take them: from each event's zero, and less the station corrections."""
    time_s = arrivals.time_s - zero_s[arrivals.events] - survey.stations.corrections_s[arrivals.station_phases]
    starts = np.searchsorted(arrivals.events, np.arange(len(zero_s) + 1))
    return Picks(starts, survey.station_phases.number(arrivals.station_phases), time_s, arrivals.sigma_s)


def locate_with_model_error(
    tables: Tables, picks: Picks, search: Search, settings: Location, threads: int
) -> tuple[Picks, Locations]:
    """Also returns the picks with their full errors. The part that grows with travel time needs a first location."""
    travel_time_s = np.zeros(len(picks.time_s))
    if settings.model_sigma_fraction:
        typical_s = np.abs(tables.times_s(np.mean(search.box, axis=0), picks.station_phases))
        first = locate(tables, with_model_error(picks, typical_s, settings), search._replace(draws=0), threads)
        travel_time_s = tables.times_s(first.hypocentres[picks.events, :3], picks.station_phases)
    picks = with_model_error(picks, travel_time_s, settings)
    return picks, locate(tables, picks, search, threads)


def with_model_error(picks: Picks, travel_time_s: Array, settings: Location) -> Picks:
    sigma_s = np.hypot(picks.sigma_s, settings.model_sigma_s)
    if settings.model_sigma_fraction:
        least_s, most_s = settings.model_sigma_limits_s
        sigma_s = np.hypot(sigma_s, np.clip(settings.model_sigma_fraction * travel_time_s, least_s, most_s))
    return picks._replace(sigma_s=sigma_s)


def _counted_from_origins(reference: Reference, chosen: Array) -> Reference:
    """Events without a catalogue time count from their located one, as differential times need some origin."""
    shift_s = np.where(chosen, reference.found.hypocentres[:, 3], 0.0)
    picks = reference.picks._replace(time_s=reference.picks.time_s - shift_s[reference.picks.events])
    found = reference.found._replace(hypocentres=reference.found.hypocentres - np.outer(shift_s, [0, 0, 0, 1]))
    return replace(reference, picks=picks, zero_s=reference.zero_s + shift_s, found=found)
