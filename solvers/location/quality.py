"""What a location can be trusted for."""

import numpy as np

from solvers.compiled import Array
from solvers.geometry import Box
from solvers.location.locate import Locations, Picks, Search, locate
from solvers.traveltime.tables import Tables

LOCATED = "located"
TOO_FEW_PICKS = "too_few_picks"
ON_SEARCH_BORDER = "on_search_border"
POOR_FIT = "poor_fit"
SEVERAL_MODES = "several_modes"
DEPTH_UNRESOLVED = "depth_unresolved"

NORMAL_MEDIAN = 0.6745  # The median size of a standard normal error.
MOST_MISFIT = 5.0  # In the picks' errors.
_OUTLIER_SIGMAS = 5.0
_BORDER_SHARE = 2e-4  # Of the box's size.
_OTHER_MODE_SHARE = 0.1
_CLEAR_LEAD = 20.0  # In log-likelihood: far more than differs between the Earths of a posterior.
_CLEAR_PICKS = 12
UNRESOLVED_SHARE = 0.5  # Of the depth range searched, for the central 95% of the posterior.


def statuses(found: Locations, picks: Picks, box: Box) -> Array:
    """The gravest of each event's conditions."""
    position_m = found.hypocentres[:, :3]
    margin_m = np.minimum(_BORDER_SHARE * box.size_m, 0.1 * found.draws[..., :3].std(axis=1))
    shallow_m, deep_m = np.quantile(found.draws[..., 2], [0.025, 0.975], axis=1)
    conditions = {
        TOO_FEW_PICKS: np.isnan(position_m[:, 0]),
        ON_SEARCH_BORDER: np.any((position_m <= box.low_m + margin_m) | (position_m >= box.high_m - margin_m), axis=1),
        POOR_FIT: misfits(found, picks) > MOST_MISFIT,
        SEVERAL_MODES: found.other_mode_share > _OTHER_MODE_SHARE,
        DEPTH_UNRESOLVED: deep_m - shallow_m > UNRESOLVED_SHARE * box.size_m[2],
    }
    return np.select(list(conditions.values()), list(conditions), LOCATED).astype(object)


def have_one_clear_peak(found: Locations, picks: Picks) -> Array:
    """By event, after a full search. Few picks leave a posterior far from normal, and so may other observations."""
    has_rival = found.modes[:, 1, 3] > found.modes[:, 0, 3] - _CLEAR_LEAD
    return ~has_rival & (np.diff(picks.starts) >= _CLEAR_PICKS) & (picks.constraints is None)


def misfits(found: Locations, picks: Picks) -> Array:
    """By event: the size of its residuals, in their errors, and weighted as the likelihood weights them.

    A robust likelihood can fit any four picks and ignore the rest, so most of the others have to agree too.
    """
    events = picks.events
    counts = np.diff(picks.starts)
    sizes = np.abs(found.residuals_s) / picks.sigma_s
    shares = found.weights * picks.sigma_s**2
    squares = np.bincount(events, shares * sizes**2, len(counts))
    weighted = np.sqrt(squares / np.where(counts, np.bincount(events, shares, len(counts)), np.nan))
    ascending = np.append(sizes[np.lexsort((sizes, events))], np.nan)
    middle = np.where(counts, picks.starts[:-1] + np.minimum((counts + 4) // 2, counts - 1), -1)
    return np.maximum(weighted, ascending[middle])


def outlying_picks(tables: Tables, picks: Picks, found: Locations, search: Search, threads: int) -> Array:
    """By pick: its residual if it is an outlier, else NaN.

    Least squares spreads one pick's error over all, so suspect events are fitted again with heavy tails.
    """
    events = picks.events
    residuals_s = found.residuals_s.copy()
    usual = max(np.nanmedian(np.abs(residuals_s) / picks.sigma_s) / NORMAL_MEDIAN, 1.0)
    limit_s = _OUTLIER_SIGMAS * usual * picks.sigma_s
    suspect = np.isin(events, events[np.abs(residuals_s) > limit_s / 2])
    if search.likelihood == "l2" and suspect.any():
        robust = search._replace(likelihood="student_t", draws=0, seeds_m=found.modes[..., :3], scan=False)
        residuals_s[suspect] = locate(tables, picks.chosen(suspect), robust, threads).residuals_s
    return np.where(np.abs(residuals_s) > limit_s, residuals_s, np.nan)


def azimuthal_gaps_deg(azimuths_deg: Array, events: Array, count: int, without: int = 0) -> Array:
    """The widest empty sector around each event. Without one station, it is the secondary gap.

    A station's picks have one azimuth, and count once.
    """
    known = np.isfinite(azimuths_deg)
    keys = np.unique(720 * events[known] + np.round(azimuths_deg[known] % 360, 5))
    events = (keys // 720).astype(int)
    firsts = np.searchsorted(events, events)
    sizes = np.bincount(events)[events]
    turns, ranks = np.divmod(np.arange(len(keys)) - firsts + 1 + without, sizes)
    gaps_deg = np.full(count, np.nan)
    np.fmax.at(gaps_deg, events, np.minimum(keys[firsts + ranks] + 360 * turns - keys, 360))
    return gaps_deg
