"""Which differential times a relocation uses, with what weights, and those that are formed from picks."""

import numpy as np

from ensemble.study.differential_times import MeasuredTimes, travel_time_finder
from ensemble.study.settings import Relocation
from ensemble.study.survey import Survey
from solvers.compiled import Array
from solvers.relocation.pairs import DifferentialTimes

_PICK_SIMILARITY = 0.01  # Pairs are ranked by their waveforms. Picks only order the pairs that have none.


def usable_times(survey: Survey, settings: Relocation, positions_m: Array, zero_s: Array) -> MeasuredTimes:
    """The observations between events that have a position, and those formed from picks if the study asks."""
    notes = survey.notes
    placed = np.isfinite(positions_m[:, 0])
    measured = survey.differential_times.without(
        ~(placed[survey.differential_times.first] & placed[survey.differential_times.second]),
        "of events without a location",
        notes,
    )
    lacks_times = np.isnan(survey.catalogue_time_s[measured.first] + survey.catalogue_time_s[measured.second]).any()
    if lacks_times and settings.method == "cluster-growing":
        notes.warn(
            "origin_times_assumed",
            "Differential times count from a catalogue's origin times, and some events have none in data.events. "
            "Their located times stand in. Positions do not depend on that, but their relocated origin times do.",
            severity="note",
        )
    if settings.min_good_observations:
        pairs = measured.pair_numbers()
        few = (
            np.bincount(pairs, _is_good(survey, settings, measured, positions_m))[pairs]
            < settings.min_good_observations
        )
        measured = measured.without(few & ~measured.from_picks, "by relocation.min_good_observations", notes)
    if settings.use_picks:
        measured = MeasuredTimes.joined([measured, _from_picks(survey, settings, measured, positions_m, zero_s)])
    return (
        measured if settings.pick_weight else measured.without(measured.from_picks, "by relocation.pick_weight", notes)
    )


def weighted(survey: Survey, settings: Relocation, measured: MeasuredTimes, positions_m: Array) -> DifferentialTimes:
    quality = np.minimum(measured.quality, 1)
    weights = np.where(measured.from_picks, settings.pick_weight * quality, 1.0)
    similarity = quality * np.where(
        measured.from_picks, _PICK_SIMILARITY, _is_good(survey, settings, measured, positions_m)
    )
    return DifferentialTimes(
        measured.first,
        measured.second,
        survey.station_phases.number(measured.station_phases),
        measured.dt_s,
        weights,
        similarity,
    )


def _is_good(survey: Survey, settings: Relocation, measured: MeasuredTimes, positions_m: Array) -> Array:
    distance2 = np.zeros(len(measured.first))
    for axis in (0, 1):
        middle_m = (positions_m[measured.first, axis] + positions_m[measured.second, axis]) / 2
        distance2 += (survey.stations.positions_m[measured.station_phases // 2, axis] - middle_m) ** 2
    return (
        ~measured.from_picks
        & (measured.quality >= settings.min_correlation)
        & (distance2 <= settings.max_station_distance_m**2)
    )


def nearest_pairs(positions_m: Array, neighbours: int, within_m: float) -> Array:
    """Rows of two event indices, the lower first: each placed event with its nearest others."""
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(positions_m[:, 0]))
    distances_m, others = KDTree(positions_m[placed]).query(positions_m[placed], list(range(1, neighbours + 2)))
    own, rank = np.nonzero((distances_m <= within_m) & (others != np.arange(len(placed))[:, None]))
    return np.unique(np.sort(placed[np.column_stack([own, others[own, rank]])], axis=1), axis=0)


def _from_picks(
    survey: Survey, settings: Relocation, measured: MeasuredTimes, positions_m: Array, zero_s: Array
) -> MeasuredTimes:
    """For the measured pairs and for near neighbours: the phases picked on both events."""
    arrivals = survey.arrivals
    keys = measured.first.astype(np.int64) << 32 | measured.second
    near = nearest_pairs(positions_m, settings.pick_neighbours, settings.max_start_distance_m)
    keys = np.setdiff1d(np.union1d(keys, near[:, 0] << 32 | near[:, 1]), keys[measured.from_picks])
    starts = np.searchsorted(arrivals.events, np.arange(len(positions_m) + 1))
    sizes = np.diff(starts)[keys >> 32]
    rows = np.arange(sizes.sum()) + np.repeat(starts[keys >> 32] - np.cumsum(sizes) + sizes, sizes)
    first = arrivals.events[rows]
    second = np.repeat(keys & 0xFFFFFFFF, sizes)
    station_phases = arrivals.station_phases[rows]
    travel_time_s = travel_time_finder(arrivals, zero_s)
    sigma_s = travel_time_s._replace(travel_time_s=arrivals.sigma_s)
    dt_s = travel_time_s(first, station_phases) - travel_time_s(second, station_phases)
    quality = (
        np.sqrt(2)
        * np.median(arrivals.sigma_s)
        / np.hypot(sigma_s(first, station_phases), sigma_s(second, station_phases))
    )
    wanted = np.array([phase in settings.phases for phase in "PS"])[station_phases % 2]
    return MeasuredTimes(first, second, station_phases, dt_s, quality, np.ones(len(rows), bool)).chosen(
        np.isfinite(dt_s) & wanted
    )
