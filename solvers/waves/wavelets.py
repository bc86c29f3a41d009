"""Source time functions, and what a simulation records."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from solvers.compiled import Array

_SAMPLES = 401


@dataclass(frozen=True)
class Wavelet:
    """The rate at which a moment or a force grows to its stated size. It is zero outside its times."""

    time_s: Array
    rate_per_s: Array

    @staticmethod
    def gaussian(sigma_s: float, delay_s: float) -> "Wavelet":
        """Of unit area."""
        sigmas = np.linspace(-6, 6, _SAMPLES)
        return Wavelet(delay_s + sigma_s * sigmas, np.exp(-(sigmas**2) / 2) / (sigma_s * np.sqrt(2 * np.pi)))

    @staticmethod
    def ricker(frequency_hz: float, delay_s: float) -> "Wavelet":
        """It has no area, so it is scaled to make the moment peak at one."""
        phase = np.linspace(-4.5, 4.5, _SAMPLES)
        per_s = np.pi * frequency_hz
        return Wavelet(delay_s + phase / per_s, (1 - 2 * phase**2) * np.exp(-(phase**2)) * per_s * np.sqrt(2 * np.e))

    @cached_property
    def _rate(self) -> CubicSpline:
        return CubicSpline(self.time_s, self.rate_per_s)

    def history(self, time_s: Array) -> Array:
        """The share of the moment or force that acts."""
        return self._rate.antiderivative()(np.clip(time_s, self.time_s[0], self.time_s[-1]))

    def spectrum(self, angular_per_s: Array) -> Array:
        """The rate's Fourier transform, at frequencies that may be complex."""
        cycles = np.abs(angular_per_s).max() * np.ptp(self.time_s) / (2 * np.pi)
        count = int(max(2 * len(self.time_s), 16 * cycles))
        time_s, step_s = np.linspace(self.time_s[0], self.time_s[-1], count, retstep=True)
        terms = self._rate(time_s) * step_s
        terms[[0, -1]] /= 2
        # The trapezoid rule's sum is a polynomial in one step's phase factor, which spares the exponentials.
        return np.exp(-1j * angular_per_s * time_s[0]) * np.polyval(terms[::-1], np.exp(-1j * angular_per_s * step_s))

    @property
    def peak_s(self) -> float:
        return float(self.time_s[np.argmax(np.abs(self.rate_per_s))])

    def frequency_below_hz(self, share: float) -> float:
        """The frequency below which this share of the energy of a moment's far ground velocity lies."""
        time_s, step_s = np.linspace(self.time_s[0], self.time_s[-1], 2 * len(self.time_s), retstep=True)
        length = 32 * len(time_s)
        energy = np.cumsum(np.abs(np.fft.rfft(self._rate(time_s, 1), length)) ** 2)
        return float(np.interp(share * energy[-1], energy, np.fft.rfftfreq(length, float(step_s))))

    @cached_property
    def highest_hz(self) -> float:
        return self.frequency_below_hz(0.99)

    @cached_property
    def dominant_hz(self) -> float:
        return self.frequency_below_hz(0.5)


class Recording(NamedTuple):
    """Ground velocity, from time zero on."""

    wavelet: Wavelet
    samples: int
    interval_s: float

    @property
    def duration_s(self) -> float:
        return self.samples * self.interval_s

    @property
    def lead(self) -> int:
        """How many samples before time zero the source begins."""
        return max(int(np.ceil(-self.wavelet.time_s[0] / self.interval_s)), 0)
