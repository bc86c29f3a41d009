"""The histogram of a sample, and its modes."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from solvers.compiled import Array

_BINS = 100
_LEAST_RISE = 0.05  # Of the highest peak, above the dip that parts a mode from a higher one.
_LEAST_SIGMAS = 3.0  # The same rise, against the counting noise.


class Histogram(NamedTuple):
    centres: Array
    counts: Array
    modes: Array  # Most populous first.
    shares: Array  # Of the sample, between the dips on either side of each mode.


def histogram(values: Array, least_width: float) -> Histogram:
    """Smoothed by Silverman's rule before peaks are sought."""
    spread = min(values.std(), np.subtract(*np.quantile(values, [0.75, 0.25])) / 1.34) or values.std()
    width = max(np.ptp(values) / (_BINS - 2), least_width)
    counts, edges = np.histogram(values, (values.min() + values.max()) / 2 + width * (np.arange(_BINS + 1) - _BINS / 2))
    bandwidth = max(0.9 * spread * len(values) ** -0.2 / width, 1.0)
    smooth = gaussian_filter1d(counts.astype(float), bandwidth, mode="constant")
    peaks, about = find_peaks(np.pad(smooth, 1), prominence=_LEAST_RISE * smooth.max())
    heights = smooth[peaks - 1]
    noise = np.sqrt(heights / (2 * np.sqrt(np.pi) * bandwidth))
    peaks = peaks[(about["prominences"] > _LEAST_SIGMAS * noise) | (heights == heights.max())] - 1
    dips = [first + int(np.argmin(smooth[first:last])) for first, last in pairwise(peaks)]
    shares = np.add.reduceat(counts, [0, *dips]) / len(values)
    centres = edges[:-1] + width / 2
    order = np.argsort(-shares, kind="stable")
    return Histogram(centres, counts, centres[peaks][order], shares[order])
