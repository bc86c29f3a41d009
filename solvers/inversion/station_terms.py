"""A term for each station and phase that varies smoothly with the source's place.

It takes the small structure that only one station's rays cross (Richards-Dinger and Shearer, 2000). It is a Gaussian
process with the correlation exp(−(r / L)^(1 + 2H)), as the delay through a von Kármán medium has. Only the shapes that
the data see best are kept; the variance of the others counts as noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from solvers.compiled import Array
from solvers.inversion.structure import HURST

_MOST_ANCHORS = 300
_LENGTH_SHARE = 0.5  # Of the typical ray's length.


class SourceShapes(NamedTuple):
    anchors_m: Array
    mixing: Array  # By anchor and shape.
    length_m: float

    def at(self, points_m: Array) -> Array:
        """By point and shape."""
        return _correlations(points_m, self.anchors_m, self.length_m) @ self.mixing


def source_shapes(events_m: Array, weights: Array, ray_m: float, count: int) -> SourceShapes:
    """The process's principal components over the events, each of which counts by its weight."""
    length_m = _LENGTH_SHARE * ray_m
    anchors_m = _spread_out(events_m)
    variances, vectors = np.linalg.eigh(_correlations(anchors_m, anchors_m, length_m))
    kept = variances > 1e-10 * variances[-1]
    whitening = vectors[:, kept] / np.sqrt(variances[kept])
    values = _correlations(events_m, anchors_m, length_m) @ whitening
    principal = np.linalg.eigh((values.T * weights) @ values)[1][:, ::-1]
    return SourceShapes(anchors_m, whitening @ principal[:, :count], length_m)


def _correlations(points_m: Array, others_m: Array, length_m: float) -> Array:
    return np.exp(-((cdist(points_m, others_m) / length_m) ** (1 + 2 * HURST)))


def _spread_out(points_m: Array) -> Array:
    """Each next point is the farthest from those before it."""
    chosen = [0]
    distances_m = np.full(len(points_m), np.inf)
    while len(chosen) < min(_MOST_ANCHORS, len(points_m)):
        distances_m = np.minimum(distances_m, np.linalg.norm(points_m - points_m[chosen[-1]], axis=1))
        chosen.append(int(distances_m.argmax()))
    return points_m[chosen]
