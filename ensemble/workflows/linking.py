"""From a study's differential times to the network of pairs that cluster growing works on."""

from typing import NamedTuple

import numpy as np

from ensemble.catalog import cluster_columns
from ensemble.formats.delimited import Columns
from ensemble.study.delays import MeasuredDelays, travel_time_finder
from ensemble.study.network import Channels
from ensemble.study.settings import Relocation
from ensemble.study.study import Study
from ensemble.workflows.reference import RELOCATED, Reference
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.geometry import Box
from solvers.relocation.growing import ALL_OBSERVATIONS, relocate
from solvers.relocation.merge import Rules
from solvers.relocation.pairs import DifferentialTimes, Network, link_events
from solvers.traveltime.tables import Tables

_PICK_SIMILARITY = 0.01  # Pairs are ranked by their waveforms. Picks only order the pairs that have none.


def merge_rules(settings: Relocation, search: Box) -> Rules:
    ground_m = search.low_m[2] if settings.ground_depth_m is None else settings.ground_depth_m
    return Rules(**settings.model_dump(include=set(Rules._fields)) | {"ground_depth_m": ground_m})


def usable_delays(study: Study, positions_m: Array, zero_s: Array) -> MeasuredDelays:
    """The observations between events that have a position, and those formed from picks if the study asks."""
    settings, notes, placed = study.settings.relocation, study.notes, np.isfinite(positions_m[:, 0])
    delays = study.delays.without(
        ~(placed[study.delays.first] & placed[study.delays.second]), "of events without a location", notes
    )
    if np.isnan(study.catalogue_time_s[np.union1d(delays.first, delays.second)]).any():
        notes.warn(
            "Differential times count from a catalogue's origin times, and some events have none in data.events. "
            "Their located times stand in. Positions do not depend on that, but their relocated origin times do."
        )
    if settings.min_good_observations:
        pairs = delays.pair_numbers()
        few = np.bincount(pairs, _is_good(study, delays, positions_m))[pairs] < settings.min_good_observations
        delays = delays.without(few & ~delays.from_picks, "by relocation.min_good_observations", notes)
    if settings.use_picks:
        delays = MeasuredDelays.joined([delays, _from_picks(study, delays, positions_m, zero_s)])
    return delays if settings.pick_weight else delays.without(delays.from_picks, "by relocation.pick_weight", notes)


def weighted(study: Study, delays: MeasuredDelays, channels: Channels, positions_m: Array) -> DifferentialTimes:
    settings, quality = study.settings.relocation, np.minimum(delays.quality, 1)
    weights = np.where(delays.from_picks, settings.pick_weight * quality, 1.0)
    similarity = quality * np.where(delays.from_picks, _PICK_SIMILARITY, _is_good(study, delays, positions_m))
    return DifferentialTimes(
        delays.first, delays.second, channels.number(delays.channels), delays.delay_s, weights, similarity
    )


def network_of(times: DifferentialTimes, events: int) -> Network | None:
    return link_events(times, events) if len(times.first) else None


def _is_good(study: Study, delays: MeasuredDelays, positions_m: Array) -> Array:
    settings, distance2 = study.settings.relocation, np.zeros(len(delays.first))
    for axis in (0, 1):
        middle_m = (positions_m[delays.first, axis] + positions_m[delays.second, axis]) / 2
        distance2 += (study.stations.positions_m[delays.channels // 2, axis] - middle_m) ** 2
    return (
        ~delays.from_picks
        & (delays.quality >= settings.min_correlation)
        & (distance2 <= settings.max_station_distance_m**2)
    )


def nearest_pairs(positions_m: Array, neighbours: int, within_m: float) -> Array:
    """Rows of two event indices, the lower first: each placed event with its nearest others."""
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(positions_m[:, 0]))
    distances_m, others = KDTree(positions_m[placed]).query(positions_m[placed], list(range(1, neighbours + 2)))
    own, rank = np.nonzero((distances_m <= within_m) & (others != np.arange(len(placed))[:, None]))
    return np.unique(np.sort(placed[np.column_stack([own, others[own, rank]])], axis=1), axis=0)


def _from_picks(study: Study, delays: MeasuredDelays, positions_m: Array, zero_s: Array) -> MeasuredDelays:
    """For the measured pairs and for near neighbours: the phases picked on both events."""
    settings, arrivals = study.settings.relocation, study.arrivals
    keys = delays.first.astype(np.int64) << 32 | delays.second
    near = nearest_pairs(positions_m, settings.pick_neighbours, settings.max_start_distance_m)
    keys = np.setdiff1d(np.union1d(keys, near[:, 0] << 32 | near[:, 1]), keys[delays.from_picks])
    starts = np.searchsorted(arrivals.events, np.arange(len(positions_m) + 1))
    sizes = np.diff(starts)[keys >> 32]
    rows = np.arange(sizes.sum()) + np.repeat(starts[keys >> 32] - np.cumsum(sizes) + sizes, sizes)
    first, second, channels = arrivals.events[rows], np.repeat(keys & 0xFFFFFFFF, sizes), arrivals.channels[rows]
    travel_time_s = travel_time_finder(arrivals, zero_s)
    sigma_s = travel_time_s._replace(travel_time_s=arrivals.sigma_s)
    delay_s = travel_time_s(first, channels) - travel_time_s(second, channels)
    quality = np.sqrt(2) * np.median(arrivals.sigma_s) / np.hypot(sigma_s(first, channels), sigma_s(second, channels))
    wanted = np.array([phase in settings.phases for phase in "PS"])[channels % 2]
    return MeasuredDelays(first, second, channels, delay_s, quality, np.ones(len(rows), bool)).chosen(
        np.isfinite(delay_s) & wanted
    )


def predicted_delays_s(tables: Tables, times: DifferentialTimes, places: Array) -> Array:
    """For events at rows of east, north, depth and origin time. Each event's channel is looked up once."""
    width, delay_s = len(tables.sensors), np.zeros(len(times.first))
    for events, sign in ((times.first, 1), (times.second, -1)):
        wanted, rows = np.unique(events.astype(np.int64) * width + times.channels, return_inverse=True)
        delay_s += (
            sign * (tables.times_s(places[wanted // width, :3], wanted % width) + places[wanted // width, 3])[rows]
        )
    return delay_s


def _differential_fit(tables: Tables, phases: Array, times: DifferentialTimes, places: Array, labels: Array) -> Columns:
    """For each event, the differential times within its cluster: how many, and their residuals' RMS."""
    times = times.chosen(labels[times.first] == labels[times.second])
    residual_s = times.delay_s - predicted_delays_s(tables, times, places)
    used, weights, squares = (
        np.bincount(times.first, values, len(places)) + np.bincount(times.second, values, len(places))
        for values in (None, times.weights, times.weights * residual_s**2)
    )
    s_used = sum(
        np.bincount(events[phases[times.channels] == 1], minlength=len(places))
        for events in (times.first, times.second)
    )
    rms_s = np.sqrt(squares / np.where(used, weights, np.nan))
    return {
        "differential_p_times_used": used - s_used,
        "differential_s_times_used": s_used,
        "differential_rms_s": rms_s,
    }


class Linked(NamedTuple):
    """The reference's events with their differential times, and where these put them."""

    delays: MeasuredDelays
    times: DifferentialTimes
    network: Network | None
    rules: Rules
    places: Array
    labels: Array
    columns: Columns  # For the catalogue: clusters and fit, and the status of events that were not located from picks.


def link_and_relocate(study: Study, reference: Reference) -> Linked:
    places, labels = reference.found.hypocentres, np.arange(len(study.events))
    delays = usable_delays(study, places[:, :3], reference.zero_s)
    times = weighted(study, delays, reference.channels, places[:, :3])
    network, rules = network_of(times, len(places)), merge_rules(study.settings.relocation, reference.plan.search)
    if network is not None:
        (places,), (labels,) = relocate(reference.tables, network, rules, places[None], np.array([ALL_OBSERVATIONS]))
    elif not len(reference.picks.channels):
        raise no_links(study)
    columns = cluster_columns(labels, reference.placed) | _differential_fit(
        reference.tables, reference.plan.phases, times, places, labels
    )
    if not len(reference.picks.channels):
        columns["status"] = np.where(columns["cluster_size"] > 1, RELOCATED, reference.statuses)
    return Linked(delays, times, network, rules, places, labels, columns)


def no_links(study: Study) -> HypocloudError:
    return HypocloudError(
        " ".join(["No differential time links two events.", *(f"{line}." for line in study.notes.counts())])
    )
