"""Absolute location in the reference model."""

import numpy as np

from ensemble.location.fit_warnings import name_outliers, warn_of_poor_fits
from ensemble.location.reference import Reference, locate_in_reference
from ensemble.records.bulletin import DEPTH_QUANTILES, Bulletin, hypocentre_columns, place_columns
from ensemble.records.columns import Columns
from ensemble.study.settings import Location
from ensemble.study.survey import Survey
from solvers.compiled import Array
from solvers.ellipsoid import covariances
from solvers.location.locate import Locations
from solvers.location.quality import azimuthal_gaps_deg
from solvers.velocity.model import PHASES

BACK_AZIMUTH_COLUMNS = ("back_azimuth_deg", "back_azimuth_sigma_deg")
_MOST_SAMPLES = 2_000_000  # Kept for all events together.


def locate_survey(survey: Survey, settings: Location, seed: int, threads: int) -> Bulletin:
    return reference_bulletin(
        survey, locate_in_reference(survey, settings, seed, threads), settings.likelihood, threads
    )


def samples_per_event(events: int, available: int) -> int:
    return min(available, 1000, max(_MOST_SAMPLES // events, 20))


def reference_bulletin(
    survey: Survey, reference: Reference, likelihood: str, threads: int, found: Locations | None = None
) -> Bulletin:
    """The catalogue of the reference's locations, or of others in the same model. Their draws give the spread."""
    found = found or reference.found
    count = len(survey.event_ids)
    positions_m = found.hypocentres[:, :3]
    status = reference.statuses
    arrivals = arrival_columns(survey, reference, found.hypocentres)
    arrivals["is_outlier"] = name_outliers(survey, reference, likelihood, threads)
    draws = found.draws if found.draws.shape[1] > 3 else np.full((count, 1, 4), np.nan)
    spread = np.concatenate([covariances(part) for part in np.array_split(draws, 1 + count // 500)])
    quantiles_m = positions_m[:, 2] + np.quantile(draws[..., 2], list(DEPTH_QUANTILES.values()), axis=1)
    events = {
        "event_id": survey.event_ids,
        "status": status,
        **hypocentre_columns(positions_m, reference.zero_s + found.hypocentres[:, 3], spread[:, :3, :3], survey.frame),
        "origin_time_sigma_s": np.sqrt(spread[:, 3, 3]),
        **dict(zip(DEPTH_QUANTILES, quantiles_m, strict=True)),
        **fit_columns(arrivals, reference.arrivals.events, count),
        **dict.fromkeys(("cluster_id", "cluster_size"), np.full(count, np.nan)),
        "magnitude": survey.magnitudes,
    }
    warn_of_poor_fits(survey, reference)
    samples_m = found.draws[:, : samples_per_event(count, found.draws.shape[1]), :3].copy()
    return Bulletin(events, arrivals, station_columns(survey), survey.frame, samples_m, survey.notes.warnings)


def arrival_columns(survey: Survey, reference: Reference, hypocentres: Array) -> Columns:
    """The picks as seen from the given hypocentres. A residual is observed less predicted."""
    picks = reference.picks
    arrivals = reference.arrivals
    station_phases = survey.station_phases
    own = hypocentres[arrivals.events]
    time_s, east, north, down = reference.tables.times_and_gradients(own[:, :3], picks.station_phases).T
    toward_m = station_phases.sensors_m[picks.station_phases, :2] - own[:, :2]
    has_azimuths = np.isfinite(arrivals.back_azimuths_deg[:, 0]).any()
    turn_deg = survey.frame.grid_north_deg(hypocentres[:, :3])[arrivals.events]
    return {
        "event_id": survey.event_ids[arrivals.events],
        "station": station_phases.station_names[picks.station_phases],
        "phase": np.array(PHASES, object)[station_phases.phases[picks.station_phases]],
        "pick_time": arrivals.time_s,
        "pick_sigma_s": arrivals.sigma_s,
        "sigma_s": picks.sigma_s,
        "correction_s": survey.stations.corrections_s[arrivals.station_phases],
        "travel_time_s": time_s,
        "residual_s": picks.time_s - own[:, 3] - time_s,
        "weight": reference.found.weights,
        "distance_m": np.hypot(*toward_m.T),
        "azimuth_deg": (np.degrees(np.arctan2(*toward_m.T)) + turn_deg) % 360,
        "takeoff_deg": np.degrees(np.arctan2(np.hypot(east, north), -down)),
        "polarity": arrivals.polarities,
    } | (dict(zip(BACK_AZIMUTH_COLUMNS, arrivals.back_azimuths_deg.T, strict=True)) if has_azimuths else {})


def fit_columns(arrivals: Columns, events: Array, count: int) -> Columns:
    used = np.bincount(events, minlength=count)
    nearest_m = np.full(count, np.nan)
    np.fmin.at(nearest_m, events, arrivals["distance_m"])
    squares = np.bincount(events, arrivals["weight"] * arrivals["residual_s"] ** 2, count)
    return {
        "rms_s": np.where(used > 0, np.sqrt(squares), np.nan),
        "picks_used": used,
        "azimuthal_gap_deg": azimuthal_gaps_deg(arrivals["azimuth_deg"], events, count),
        "nearest_station_m": nearest_m,
        "secondary_gap_deg": azimuthal_gaps_deg(arrivals["azimuth_deg"], events, count, without=1),
        "outlying_picks": np.bincount(events[arrivals["is_outlier"]], minlength=count),
    }


def station_columns(survey: Survey) -> Columns:
    used = np.unique(survey.station_phases.used // 2)
    names = np.array([survey.stations.records[index].name for index in used], object)
    return {"station": names, **place_columns(survey.stations.positions_m[used], survey.frame)}
