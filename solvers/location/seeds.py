"""Starting points for a search that makes no scan."""

import numpy as np

from solvers.compiled import Array
from solvers.geometry import Box

_DEPTHS = (0.2, 0.5, 0.8)  # As shares of the range searched.


def with_other_depths_m(modes_m: Array, search: Box) -> Array:
    """By event: its known modes, and points under the first of them, for modes that only some Earths have."""
    extra_m = np.repeat(modes_m[:, :1], len(_DEPTHS), axis=1)
    extra_m[..., 2] = search.low_m[2] + np.multiply(_DEPTHS, search.size_m[2])
    return np.concatenate([modes_m, extra_m], axis=1)
