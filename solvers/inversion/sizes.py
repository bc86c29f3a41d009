"""How large each family of unknowns and the picks' noise are, learned from the data.

Sizes maximise the marginal likelihood, by MacKay's (1992) fixed point: a family's variance is its sum of squares over
the number of its unknowns that the data determine. A default counts as a few more such unknowns, so it decides only
where the data are silent. No size is fitted to a coverage.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.inversion.structure import TILT, WIDER_LEVELS_SHARE
from solvers.inversion.unknowns import FAMILIES, KINDS, STRUCTURE
from solvers.location.likelihood import DEGREES_OF_FREEDOM

# RMS values, for the slowness of both phases and for Vp/Vs.
_DEFAULTS = {
    "profile": (0.03, 0.02),
    "tilt": (0.01, 0.005),
    "structure": (0.03, 0.015),
    "dip": (0.02, 0.005),  # A slope: about one degree.
    "anisotropy": (0.02, 0.02),
    "delay": (0.01, 0.01),  # Of the typical P time.
    "path": (0.005, 0.005),  # Likewise.
}
_UNSEEN = ("tilt", "dip", "anisotropy")  # Each is a few numbers that mimic a shift, so the data cannot give its size.
_DEFAULT_WEIGHT = 2.0
_STATED_ERRORS_WEIGHT = 20.0  # The picks' stated errors count as this many residuals.


class SizePrior(NamedTuple):
    """By family."""

    defaults: Array
    is_fixed: Array
    least: Array
    tilt_share: float  # Of the structure's size.


def size_prior(typical_s: float, stated: Mapping[str, Sequence[float]], least_structure: float) -> SizePrior:
    """Stated sizes, by kind, are kept. The study's own random field is the least structure."""
    units = {kind: typical_s if kind in ("delay", "path") else 1.0 for kind in KINDS}
    pairs = np.array([stated.get(kind, np.multiply(_DEFAULTS[kind], units[kind])) for kind in KINDS])
    is_fixed = np.append(np.repeat([kind in _UNSEEN or kind in stated for kind in KINDS], 2), True)
    least = np.full(FAMILIES, 1e-9)
    least[STRUCTURE : STRUCTURE + 2] += least_structure * np.array([1, np.sqrt(2)])
    return SizePrior(
        np.maximum(np.append(pairs, 1.0), least), is_fixed, least, WIDER_LEVELS_SHARE * ("tilt" not in stated)
    )


def next_sizes(prior: SizePrior, families: Array, squares: Array, determined: Array) -> Array:
    """`squares` and `determined` are by unknown, as `NormalPrior` gives them."""
    sums = np.bincount(families, squares, FAMILIES) + _DEFAULT_WEIGHT * prior.defaults**2
    counts = np.bincount(families, determined, FAMILIES) + _DEFAULT_WEIGHT
    sizes = np.where(prior.is_fixed, prior.defaults, np.maximum(np.sqrt(sums / counts), prior.least))
    tilts = slice(2 * TILT, 2 * TILT + 2)
    sizes[tilts] = np.hypot(sizes[tilts], prior.tilt_share * sizes[STRUCTURE : STRUCTURE + 2])
    return sizes


def next_pick_factors(factors: Array, phases: Array, shares: Array, squares: Array) -> Array:
    """A step toward the most likely factors on the stated errors of P and S.

    By pick, `squares` is its expected squared error in its present scale, of which the factor makes up `shares`.
    """
    excess = (DEGREES_OF_FREEDOM + 1) * squares / (DEGREES_OF_FREEDOM + squares)
    seen = np.bincount(phases, shares * excess, 2) + _STATED_ERRORS_WEIGHT / factors**2
    return factors * (seen / (np.bincount(phases, shares, 2) + _STATED_ERRORS_WEIGHT)) ** 0.75
