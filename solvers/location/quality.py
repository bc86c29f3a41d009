"""What a location can be trusted for."""

import numpy as np

from solvers.compiled import Array
from solvers.geometry import Box
from solvers.location.locate import Locations

LOCATED = "located"
TOO_FEW_PICKS = "too_few_picks"
ON_SEARCH_BORDER = "on_search_border"
SEVERAL_MODES = "several_modes"
DEPTH_UNRESOLVED = "depth_unresolved"

_BORDER_SHARE = 2e-4  # Of the box's size.
_OTHER_MODE_SHARE = 0.1
_UNRESOLVED_SHARE = 0.5  # Of the depth range searched, for the central 95% of the posterior.


def statuses(found: Locations, box: Box) -> Array:
    """The gravest of each event's conditions."""
    position_m = found.hypocentres[:, :3]
    margin_m = _BORDER_SHARE * box.size_m
    shallow_m, deep_m = np.quantile(found.draws[..., 2], [0.025, 0.975], axis=1)
    conditions = {
        TOO_FEW_PICKS: np.isnan(position_m[:, 0]),
        ON_SEARCH_BORDER: np.any((position_m < box.low_m + margin_m) | (position_m > box.high_m - margin_m), axis=1),
        SEVERAL_MODES: found.other_mode_share > _OTHER_MODE_SHARE,
        DEPTH_UNRESOLVED: deep_m - shallow_m > _UNRESOLVED_SHARE * box.size_m[2],
    }
    return np.select(list(conditions.values()), list(conditions), LOCATED).astype(object)


def azimuthal_gaps_deg(azimuths_deg: Array, events: Array, count: int) -> Array:
    """The widest empty sector around each event, from the azimuths of its stations."""
    gaps_deg = np.full(count, np.nan)
    order = np.lexsort((azimuths_deg % 360, events))
    azimuths = azimuths_deg[order] % 360
    events = events[order]
    following = np.append(azimuths[1:], 0.0)[: len(events)]
    following[np.diff(events, append=-1) != 0] = azimuths[np.diff(events, prepend=-1) != 0] + 360
    np.fmax.at(gaps_deg, events, following - azimuths)
    return gaps_deg
