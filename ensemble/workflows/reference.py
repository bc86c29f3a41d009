"""The reference model's tables and locations, which every other job starts from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ensemble.notes import log
from ensemble.study.network import Channels
from ensemble.study.picks import Arrivals
from ensemble.study.settings import Location
from ensemble.study.study import Study
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.geometry import Box, as_point
from solvers.location.locate import Locations, Picks, Search, fixed_at, locate
from solvers.location.quality import statuses
from solvers.traveltime.plan import TablePlan
from solvers.traveltime.tables import Field, Tables
from solvers.velocity.model import VelocityModel

RELOCATED, NOT_LINKED, NO_START = "relocated", "not_linked", "no_starting_position"

_PILOT_DRAWS = 200
_MARGIN_SHARE = 0.1  # Of the typical ray's length: about how far another model moves an event.
_RIVAL_MODE = 10.0  # A mode within this log-likelihood of the best may win in another model.


@dataclass(frozen=True)
class Reference:
    channels: Channels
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
        if len(self.picks.channels):
            return statuses(self.found, self.plan.search)
        return np.where(self.placed, NOT_LINKED, NO_START).astype(object)

    @property
    def placed(self) -> Array:
        return np.isfinite(self.found.hypocentres[:, 0])


def locate_in_reference(study: Study, channels: Channels, threads: int) -> Reference:
    """Locate roughly on coarse tables, solve finely around the events, and locate again."""
    settings, model, plan = study.settings.location, study.velocities.reference, study.plan(channels)
    arrivals, picks, zero_s = usable_picks(study, channels)
    log.info(f"Locating {np.count_nonzero(np.diff(picks.starts)):,} events in the reference model")
    search = Search(
        plan.search,
        settings.likelihood,
        settings.samples,
        study.settings.ensemble.seed,
        seeds_m=study.catalogue_m[:, None],
    )
    fine, region, tables = tables_for_search(plan, model, picks, search, threads)
    picks, found = locate_with_model_error(tables, picks, search, settings, threads)
    reference = Reference(channels, plan, region, fine, tables, arrivals, picks, zero_s, found)
    return _counted_from_origins(reference, np.isnan(study.catalogue_time_s) & reference.placed)


def start_from_catalogue(study: Study, channels: Channels, threads: int) -> Reference:
    """The events where the starting catalogue has them, with no picks."""
    starts_m, model, plan = study.catalogue_m, study.velocities.reference, study.plan(channels)
    if np.isnan(starts_m).all():
        raise study.inputs.missing("data.events", 'events = "events.csv" with positions, or give data.picks')
    room = Box.around(starts_m, study.settings.relocation.max_vertical_shift_m).within(plan.extent)
    plan = plan.reaching(room).reaching(Box.around(starts_m))
    region = plan.search if plan.radial else region_around(plan, starts_m)
    fine, tables = tables_around(plan, model, starts_m, threads)
    none = study.arrivals.chosen(np.zeros(0, int))
    picks = Picks(np.zeros(len(starts_m) + 1, int), none.channels, none.time_s, none.sigma_s)
    return Reference(channels, plan, region, fine, tables, none, picks, study.catalogue_time_s, fixed_at(starts_m))


def _patched(plan: TablePlan, fine: Field, coarse: Field) -> Tables:
    return plan.tables(coarse, plan.patch(fine, coarse))


def reference_for_ensemble(study: Study, threads: int) -> Reference:
    channels = study.channels(with_delays=True)
    if study.has_picks:
        return locate_in_reference(study, channels, threads)
    study.notes.warn(
        "This study has no picks, so every model starts from the catalogue's positions. The ellipsoids then show only "
        "the uncertainty within each cluster, not that of its place, and formations and wells get no probabilities. "
        "Add data.picks for those."
    )
    return start_from_catalogue(study, channels, threads)


def usable_picks(study: Study, channels: Channels) -> tuple[Arrivals, Picks, Array]:
    """Times count from the catalogue's origin time, or else from the first pick."""
    least, count = study.settings.location.min_picks, len(study.events)
    counts = np.bincount(study.arrivals.events, minlength=count)
    if counts.max(initial=0) < least:
        reasons = "".join(f" {line}." for line in study.notes.counts())
        raise HypocloudError(
            f"No event can be located: each needs {least} usable picks, "
            f"and the most that one has is {counts.max(initial=0)}.{reasons}"
        )
    arrivals = study.arrivals.chosen(counts[study.arrivals.events] >= least)
    first_s = np.full(count, np.nan)
    np.fmin.at(first_s, arrivals.events, arrivals.time_s)
    zero_s = np.where(np.isnan(study.catalogue_time_s), first_s, study.catalogue_time_s)
    time_s = arrivals.time_s - zero_s[arrivals.events] - study.stations.corrections_s[arrivals.channels]
    starts = np.searchsorted(arrivals.events, np.arange(count + 1))
    return arrivals, Picks(starts, channels.number(arrivals.channels), time_s, arrivals.sigma_s), zero_s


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
        typical_s = np.abs(tables.times_s(np.mean(search.box, axis=0), picks.channels))
        first = locate(tables, _with_proportional_error(picks, typical_s, settings), search._replace(draws=0), threads)
        picks = _with_proportional_error(
            picks, tables.times_s(first.hypocentres[picks.events, :3], picks.channels), settings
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
