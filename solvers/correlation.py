"""The lag between two similar waveforms, to a fraction of a sample.

It maximises the coefficient c(k) = Σ aᵢ bᵢ₊ₖ / √(Σ aᵢ² Σ bᵢ₊ₖ²), interpolated between the lags k.
"""

import numpy as np

from solvers.compiled import Array

_TAPS = 8
_STEPS = 64
MARGIN = _TAPS + 1  # The samples that a stretch needs beyond the largest lag, on each side.
_FRACTIONS = np.linspace(-1, 1, 2 * _STEPS + 1)
_NODES = np.arange(-_TAPS, _TAPS + 1)
# Lagrange's weights. A windowed sinc has ripples that shift the flat peak of a finely sampled record.
_BETWEEN = np.transpose(
    [np.prod([(_FRACTIONS - other) / (node - other) for other in _NODES if other != node], axis=0) for node in _NODES]
)


def best_lag(window: Array, stretch: Array) -> tuple[float, float]:
    """Where in the stretch the window fits best, in samples from its start, and the correlation coefficient there.

    Both are by component and sample; the components count together. The lag is NaN if the best fit
    lies on the limit of the search, since the true peak may then be beyond it.
    """
    length = window.shape[1]
    products = np.sum([np.correlate(long, short, "valid") for long, short in zip(stretch, window, strict=True)], axis=0)
    energies = np.convolve(np.sum(stretch**2, axis=0), np.ones(length), "valid") * np.sum(window**2)
    coefficients = products / np.sqrt(np.maximum(energies, 1e-300))
    peak = _TAPS + int(np.argmax(coefficients[_TAPS:-_TAPS]))
    if peak in (_TAPS, len(coefficients) - _TAPS - 1):
        return np.nan, float(coefficients[peak])
    between = _BETWEEN @ coefficients[peak - _TAPS : peak + _TAPS + 1]
    return peak + float(_FRACTIONS[np.argmax(between)]), min(float(between.max()), 1.0)
