"""The acceptable set: every double couple that, in some trial, fits about as well as the data's errors allow."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, kernel
from solvers.lanes import WIDTH, load, multiply_add, padded, spread, store, where_positive
from solvers.mechanism.couples import frames_from, radiation

_LEAST_ALLOWANCE = 2.0  # Wrong polarities, or summed errors of log10(S/P).
_NODAL = 0.02  # Scattering fills the nodes of a radiation pattern to about this level.


class RayObservations(NamedTuple):
    """One event's. A ray may have a polarity, a ratio or both."""

    rays: Array  # By trial and ray: unit vectors from the source.
    polarities: Array  # Signed weights; zero for none.
    log_ratios: Array  # log10 of S over P; NaN for none.


class Allowances(NamedTuple):
    grid_step_deg: float = 5.0
    bad_polarity_fraction: float = 0.1
    ratio_error_log10: float = 0.3
    vp_vs: float = 1.7


class _Orientations(NamedTuple):
    """Null axes on a Fibonacci spiral, each with even turns about it. That spreads orientations evenly, each once."""

    bases: Array  # By two vectors across the null axis, component, and null axis.
    turns: Array  # Cosine and sine of twice the first half of the turns. The second half has T and P swapped.
    frames: Array


@lru_cache(maxsize=4)
def grid_of(step_deg: float) -> _Orientations:
    count = padded(round(2 * np.pi / np.radians(step_deg) ** 2))
    down = (np.arange(count) + 0.5) / count
    azimuth = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    null = np.column_stack([np.sqrt(1 - down**2) * np.sin(azimuth), np.sqrt(1 - down**2) * np.cos(azimuth), down])
    first = np.column_stack([np.cos(azimuth), -np.sin(azimuth), 0 * down])
    second = np.cross(null, first)
    turns = np.linspace(0, np.pi, 2 * round(90 / step_deg), endpoint=False)
    cos = np.cos(turns)[:, None, None]
    sin = np.sin(turns)[:, None, None]
    frames = frames_from(cos * first + sin * second, cos * second - sin * first).reshape(-1, 3, 3)
    doubled = np.column_stack([np.cos(2 * turns), np.sin(2 * turns)])[: len(turns) // 2]
    return _Orientations(np.array([first.T, second.T], np.float32, order="C"), doubled.astype(np.float32), frames)


@kernel
def _misfits(bases: Array, turns: Array, rays: Array, polarities: Array, misfits: Array) -> None:
    """The summed weights of the wrong polarities, by turn and null axis. Eight null axes go at a time."""
    count = bases.shape[2]
    total = np.abs(polarities).sum()
    terms = np.empty(2 * WIDTH * len(rays), np.float32)
    for axis in range(0, count, WIDTH):
        for ray in range(len(rays)):
            a = spread(0.0)
            b = spread(0.0)
            for component in range(3):
                a = multiply_add(load(bases, component * count + axis), rays[ray, component], a)
                b = multiply_add(load(bases, (3 + component) * count + axis), rays[ray, component], b)
            store(terms, 2 * WIDTH * ray, (a * a - b * b) * polarities[ray])
            store(terms, 2 * WIDTH * ray + WIDTH, 2.0 * a * b * polarities[ray])
        for turn in range(len(turns)):
            right = spread(0.0)
            cos = spread(turns[turn, 0])
            sin = spread(turns[turn, 1])
            for ray in range(len(rays)):
                agreement = multiply_add(load(terms, 2 * WIDTH * ray), cos, load(terms, 2 * WIDTH * ray + WIDTH) * sin)
                right += where_positive(agreement, abs(polarities[ray]), 0.0)
            store(misfits, turn * count + axis, total - right)
            store(misfits, (len(turns) + turn) * count + axis, right)


def polarity_misfits(step_deg: float, rays: Array, polarities: Array) -> Array:
    """For each mechanism of the grid."""
    grid = grid_of(step_deg)
    misfits = np.empty(len(grid.frames), np.float32)
    _misfits(grid.bases, grid.turns, np.ascontiguousarray(rays, np.float32), polarities.astype(np.float32), misfits)
    return misfits


def ratio_errors(frames: Array, rays: Array, log_ratios: Array, vp_vs: float) -> Array:
    p, s = radiation(frames, rays)
    return np.abs(log_ratios - np.log10(vp_vs**3 * np.maximum(s, _NODAL) / np.maximum(np.abs(p), _NODAL)))


def _within_allowance(misfits: Array, expected: float) -> Array:
    """Up to the expected misfit, or up to half of it more than the best mechanism's."""
    return misfits <= max(expected, misfits.min() + max(expected / 2, _LEAST_ALLOWANCE * (expected > 0))) + 1e-3


def acceptable_frames(observed: RayObservations, allowed: Allowances) -> Array:
    frames = grid_of(allowed.grid_step_deg).frames
    signed = observed.polarities != 0
    polarities = observed.polarities[signed] / np.abs(observed.polarities[signed]).mean()  # Only their ratios count.
    measured = np.isfinite(observed.log_ratios)
    accepted = np.zeros(len(frames), bool)
    for rays in observed.rays:
        misfits = polarity_misfits(allowed.grid_step_deg, rays[signed], polarities)
        own = np.flatnonzero(_within_allowance(misfits, allowed.bad_polarity_fraction * len(polarities)))
        if measured.any():
            errors = ratio_errors(frames[own], rays[measured], observed.log_ratios[measured], allowed.vp_vs).sum(axis=1)
            own = own[_within_allowance(errors, allowed.ratio_error_log10 * measured.sum())]
        accepted[own] = True
    return frames[accepted]
