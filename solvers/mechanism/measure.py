"""First motions and S/P ratios, read automatically from simulated ground velocity."""

import numpy as np

from solvers.compiled import Array
from solvers.waves.wavelets import Recording

HALF_WINDOW_PERIODS = 0.4  # A peak is sought this near its time.
_LEAST_LIKENESS = 0.6  # Between the start of a P wave and the source's pulse, for its polarity to count.


def measure(traces_m_s: Array, recording: Recording, times_s: Array, from_below: Array) -> tuple[Array, Array]:
    """For traces by sensor, component (east, north, down) and sample, with P and S travel times by sensor.

    The polarity is +1 for a push away from the source and 0 where unclear. A ratio compares the peaks of all
    three components together (Kinnaert, 2016), and is NaN where P and S overlap or the record ends too soon.
    """
    wavelet = recording.wavelet
    time_s = np.arange(recording.samples) * recording.interval_s
    half_s = HALF_WINDOW_PERIODS / wavelet.dominant_hz
    p_s, s_s = times_s.T[..., None]
    pulse = np.interp(time_s - p_s, wavelet.time_s, np.gradient(wavelet.rate_per_s), 0, 0)
    onset = (time_s - p_s > wavelet.time_s[0]) & (time_s - p_s < wavelet.peak_s)
    away = traces_m_s[:, 2] * np.where(from_below, -1, 1)[:, None] * onset
    pulse = pulse * onset
    likeness = np.sum(away * pulse, axis=1) / np.maximum(
        np.linalg.norm(away, axis=1) * np.linalg.norm(pulse, axis=1), 1e-300
    )
    size = np.linalg.norm(traces_m_s, axis=1)
    p_peak, s_peak = (
        np.max(size * (np.abs(time_s - arrival_s - wavelet.peak_s) < half_s), axis=1) + 1e-300
        for arrival_s in (p_s, s_s)
    )
    clear = (s_s - p_s > 2 * half_s) & (s_s + wavelet.peak_s + half_s < recording.duration_s)
    return np.sign(likeness) * (np.abs(likeness) > _LEAST_LIKENESS), np.where(
        clear[:, 0], np.log10(s_peak / p_peak), np.nan
    )
