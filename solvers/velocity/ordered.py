"""Independent random values, conditioned on rising and falling where they are told to."""

from dataclasses import dataclass

import numpy as np

from solvers.compiled import Array

_CANDIDATES = 4096


@dataclass(frozen=True)
class OrderedDraw:
    """Each value is uniform between its bounds or, given `mean` and `sigma`, normal and cut at them."""

    low: Array
    high: Array
    steps: Array  # Between neighbours: +1 must not fall, −1 must not rise, 0 is free.
    mean: Array | None = None
    sigma: Array | None = None

    def first_conflict(self) -> int | None:
        """The first value that cannot keep the order, or None if all can."""
        low, high = self._reachable()
        conflicts = np.flatnonzero(low > high)
        return int(conflicts[0]) if len(conflicts) else None

    def draw(self, rng: np.random.Generator) -> Array:
        """By rejection, which is exact. Where order is too rare for that, by Gibbs sampling."""
        count = len(self.low)
        candidates = self._quantile(rng.random((_CANDIDATES if self.steps.any() else 1, count)), self.low, self.high)
        ordered = np.all(np.diff(candidates) * self.steps >= 0, axis=1)
        if ordered.any():
            return candidates[ordered.argmax()]
        values = self._ordered_start()
        halves = np.arange(count) % 2 == 0, np.arange(count) % 2 == 1
        for sweep in range(200 + 2 * count**2):  # A chain of n ordered values mixes in about n² sweeps.
            fresh = self._quantile(rng.random(count), *self._between_neighbours(values))
            values = np.where(halves[sweep % 2], fresh, values)
        return values

    def _reachable(self) -> tuple[Array, Array]:
        low = self.low.astype(float)
        high = self.high.astype(float)
        for index, step in enumerate(self.steps, 1):
            if step > 0:
                low[index] = max(low[index], low[index - 1])
            elif step < 0:
                high[index] = min(high[index], high[index - 1])
        return low, high

    def _ordered_start(self) -> Array:
        low, high = self._reachable()
        values = np.clip((low + high) / 2 if self.mean is None else self.mean, low, high)
        for index in reversed(np.flatnonzero(self.steps)):
            values[index] = (min if self.steps[index] > 0 else max)(values[index], values[index + 1])
        return values

    def _between_neighbours(self, values: Array) -> tuple[Array, Array]:
        low = self.low.astype(float)
        high = self.high.astype(float)
        rises = self.steps > 0
        falls = self.steps < 0
        np.maximum(low[1:], values[:-1], out=low[1:], where=rises)
        np.minimum(high[1:], values[:-1], out=high[1:], where=falls)
        np.minimum(high[:-1], values[1:], out=high[:-1], where=rises)
        np.maximum(low[:-1], values[1:], out=low[:-1], where=falls)
        return low, high

    def _quantile(self, shares: Array, low: Array, high: Array) -> Array:
        if self.mean is None or self.sigma is None:
            return low + shares * (high - low)
        from scipy.special import ndtr, ndtri

        sigma = np.maximum(self.sigma, 1e-12 * self.mean)
        first = ndtr((low - self.mean) / sigma)
        last = ndtr((high - self.mean) / sigma)
        return np.clip(self.mean + sigma * ndtri(first + shares * (last - first)), low, high)
