"""A model's boundaries along two vertical sections, for figures."""

import numpy as np

from ensemble.formats.delimited import Columns
from ensemble.study.velocity import Reference
from solvers.compiled import Array
from solvers.geometry import Box

_POINTS = 100


def section_columns(model: Reference, extent: Box, through_m: Array) -> Columns:
    """A row for each boundary and point: `along` names the axis that `position_m` runs along."""
    east_m, north_m = np.linspace(extent.low_m[:2], extent.high_m[:2], _POINTS).T
    depths_m = np.stack(
        [
            model.horizons_at(east_m, np.full(_POINTS, through_m[1])),
            model.horizons_at(np.full(_POINTS, through_m[0]), north_m),
        ]
    )
    along, point, boundary = np.indices(depths_m.shape).reshape(3, -1)
    return {
        "along": np.array(["east", "north"], object)[along],
        "name": np.array(model.names, object)[boundary],
        "position_m": np.stack([east_m, north_m])[along, point],
        "depth_m": depths_m.ravel(),
    }
