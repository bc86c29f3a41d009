"""Records of events: as a structured array that scikit-learn can index, and made from a bank's Green's functions."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.waves.sources import random_moments

_RECORDS_AT_A_TIME = 600
_PICK_ERROR = 0.05  # In dominant periods.


def as_records(traces: Array, picks_s: Array, times_s: Array) -> Array:
    """By record and station: traces along E, N and Z; where on them P and S peak; and P and S times from one zero.

    A station without data has NaN as its times.
    """
    parts = {"traces": np.asarray(traces, np.float32), "picks_s": picks_s, "times_s": times_s}
    records = np.empty(len(traces), [(name, values.dtype, values.shape[1:]) for name, values in parts.items()])
    for name, values in parts.items():
        records[name] = values
    return records


class TrainingBank(NamedTuple):
    greens: Callable[[int], Array]  # Of a model: by origin, station, component, moment and sample.
    moments: Array  # By origin and tensor.
    depths_m: Array
    times_s: Array  # By model, origin, station and phase.
    scatter_s: Array
    interval_s: float
    peak_s: float  # Of the wavelet.
    dominant_hz: float
    highest_hz: float


class Variation(NamedTuple):
    """What a set of records has that the paper's lack."""

    per_origin: int | None = None  # Absent: one record for each of the bank's tensors.
    models: tuple[int, ...] = (0,)
    double_couples: float = 0.0  # The share.
    signal_to_noise: tuple[float, float] | None = None  # The range of a station's peak over the noise in its band.
    missing: float = 0.0  # The share of records that lack one station.
    seed: int = 0


def generate(bank: TrainingBank, variation: Variation) -> Iterator[tuple[Array, Array]]:
    """Records and their origins, some at a time. As in the paper, times are off by their Monte Carlo scatter."""
    rng = np.random.default_rng([variation.seed, 21])
    tensors = np.arange(variation.per_origin or bank.moments.shape[1])
    for model, own in zip(variation.models, np.array_split(tensors, len(variation.models)), strict=True):
        greens = bank.greens(model)
        for origins in np.array_split(
            np.arange(len(greens)), min(1 + len(greens) * len(own) // _RECORDS_AT_A_TIME, len(greens))
        ):
            moments = bank.moments[origins][:, own % bank.moments.shape[1]]
            couples = random_moments("double_couple", 0, moments.shape[:2], rng)
            moments = np.where(rng.random((*moments.shape[:2], 1)) < variation.double_couples, couples, moments).astype(
                np.float32
            )
            scaled = (
                greens[origins] / np.abs(greens[origins]).max()
            )  # Velocities for 1 N m would underflow when squared.
            traces = (moments[:, None, None] @ scaled).transpose(0, 3, 1, 2, 4)
            origin = np.repeat(origins, len(own))
            yield _observed(bank, variation, traces.reshape(len(origin), *traces.shape[2:]), model, origin, rng), origin


def _observed(
    bank: TrainingBank, variation: Variation, traces: Array, model: int, origin: Array, rng: np.random.Generator
) -> Array:
    picks_s = rng.normal(bank.times_s[model, origin] + bank.peak_s, _PICK_ERROR / bank.dominant_hz)
    times_s = rng.normal(bank.times_s[0, origin], bank.scatter_s[origin]) if model == 0 else picks_s - bank.peak_s
    if variation.signal_to_noise:
        least, most = np.log(variation.signal_to_noise)
        ratio = np.exp(rng.uniform(least, most, (len(traces), 1)))
        sigma = np.abs(traces).max(axis=(2, 3)) / ratio / np.sqrt(2 * bank.highest_hz * bank.interval_s)
        traces += rng.standard_normal(traces.shape, np.float32) * sigma[..., None, None].astype(np.float32)
    lacking = np.flatnonzero(rng.random(len(traces)) < variation.missing)
    times_s[lacking, rng.integers(times_s.shape[1], size=len(lacking))] = np.nan
    return as_records(traces, picks_s, times_s)
