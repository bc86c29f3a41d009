"""Low-velocity zones."""

import numpy as np

from solvers.compiled import Array

_LEAST_DROP = 0.01


def is_slow(vp_m_s: Array) -> Array:
    """For profiles along the last axis, from the top down: where Vp is over 1% below its highest value above."""
    return vp_m_s < (1 - _LEAST_DROP) * np.maximum.accumulate(vp_m_s, axis=-1)


def zone_edges_m(depth_m: Array, vp_m_s: Array) -> Array:
    """The top and base of each zone in turn. A zone that goes on to the profile's end has no base."""
    return depth_m[1:][np.diff(is_slow(vp_m_s))]


def profile_depths_m(boundaries_m: Array, top_m: float, bottom_m: float, count: int) -> Array:
    """Even levels, and one on each side of every boundary."""
    depths_m = np.concatenate([np.linspace(top_m, bottom_m, count), boundaries_m - 0.01, boundaries_m])
    return np.unique(np.clip(depths_m, top_m, bottom_m))
