"""What a search takes from earlier locations: its starting points, and its reach."""

import numpy as np

from solvers.compiled import Array
from solvers.geometry import Box, as_point
from solvers.location.likelihood import Reach

_DEPTHS = (0.2, 0.5, 0.8)  # As shares of the range searched.


def with_other_depths_m(modes_m: Array, search: Box) -> Array:
    """By event: its known modes, and points under the first of them, for modes that only some Earths have."""
    extra_m = np.repeat(modes_m[:, :1], len(_DEPTHS), axis=1)
    extra_m[..., 2] = search.low_m[2] + np.multiply(_DEPTHS, search.size_m[2])
    return np.concatenate([modes_m, extra_m], axis=1)


def reach_of(sensors_m: Array, events_m: Array) -> Reach:
    """It holds the network, and nine in ten of the events."""
    centre_m = np.mean(Box.around(sensors_m), axis=0)
    to_sensors_m, to_events_m = (np.linalg.norm(own - centre_m, axis=1) for own in (sensors_m, events_m))
    return Reach(as_point(centre_m), float(max(to_sensors_m.max(), np.quantile(to_events_m, 0.9))))
