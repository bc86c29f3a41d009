"""Back-azimuths, S less P, a fixed depth and the ground, as the solvers take them."""

import numpy as np

from ensemble.study.picks import Arrivals
from ensemble.study.settings import Location
from ensemble.study.survey import Survey
from solvers.compiled import Array
from solvers.location.constraints import BACK_AZIMUTH, S_LESS_P, Constraints


def constraints_of(survey: Survey, settings: Location) -> Constraints | None:
    count = len(survey.event_ids)
    events, station_phases, rows = map(
        np.concatenate, zip(_back_azimuths(survey, settings), _s_less_p(survey, settings), strict=True)
    )
    if not len(events) and settings.fixed_depth_m is None and not len(survey.ground.depth_m):
        return None
    order = np.argsort(events, kind="stable")
    events = events[order]
    numbers = np.arange(len(events)) - np.searchsorted(events, events)
    width = numbers.max(initial=-1) + 1
    padded_rows = np.zeros((count, width, 3))
    padded_phases = np.zeros((count, width, 2), np.int32)
    padded_rows[events, numbers] = rows[order]
    padded_phases[events, numbers] = survey.station_phases.number(station_phases[order])
    depth_m = np.nan if settings.fixed_depth_m is None else settings.fixed_depth_m
    return Constraints(padded_rows, padded_phases.reshape(count, 2 * width), depth_m, survey.ground)


def _back_azimuths(survey: Survey, settings: Location) -> tuple[Array, Array, Array]:
    both = Arrivals(*map(np.concatenate, zip(survey.arrivals, survey.clockless, strict=True)))
    own = both.chosen(np.isfinite(both.back_azimuths_deg[:, 0]))
    azimuths_deg, sigmas_deg = own.back_azimuths_deg.T
    turns_deg = survey.frame.grid_north_deg(survey.stations.positions_m)[own.station_phases // 2]
    sigmas_deg = np.where(sigmas_deg > 0, sigmas_deg, settings.back_azimuth_sigma_deg or np.nan)
    rows = np.column_stack(
        [np.full(len(sigmas_deg), BACK_AZIMUTH), np.radians(azimuths_deg - turns_deg), np.radians(sigmas_deg)]
    )
    return own.events, np.column_stack([own.station_phases] * 2), rows


def _s_less_p(survey: Survey, settings: Location) -> tuple[Array, Array, Array]:
    own = survey.clockless
    time_s = (own.time_s - survey.stations.corrections_s[own.station_phases]).reshape(-1, 2)
    apart_s = time_s[:, 1] - time_s[:, 0]
    model_s2 = settings.model_sigma_s**2 + (settings.model_sigma_fraction * apart_s) ** 2
    sigma_s = np.sqrt(np.sum(own.sigma_s.reshape(-1, 2) ** 2, axis=1) + model_s2)
    rows = np.column_stack([np.full(len(apart_s), S_LESS_P), apart_s, sigma_s])
    return own.events[::2], own.station_phases.reshape(-1, 2), rows
