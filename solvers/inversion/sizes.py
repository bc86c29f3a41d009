"""The prior of all unknowns, and how large each family of them and the picks' noise are, learned from the data.

Sizes maximise the marginal likelihood, by MacKay's (1992) fixed point: a family's variance is its sum of squares over
the number of its unknowns that the data determine. A default counts as a few more such unknowns, so it decides only
where the data are silent. No size is fitted to a coverage.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.compiled import Array
from solvers.inversion.terms import FAMILIES, KINDS, TermPrior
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
    "relief": (0.05, 0.03),
}
_UNSEEN = ("tilt", "dip", "anisotropy")  # Each is a few numbers that mimic a shift, so the data cannot give its size.
_SITE_SHARE = 0.05  # Of a delay's variance, at first: sensors in one place still differ by their clocks and filters.
_DEFAULT_WEIGHT = 2.0
_STATED_ERRORS_WEIGHT = 20.0  # The picks' stated errors count as this many residuals.


class SizePrior(NamedTuple):
    """By family."""

    defaults: Array
    is_fixed: Array
    least: Array


def size_prior(typical_s: float, stated: Mapping[str, Sequence[float]], least_structure: float) -> SizePrior:
    """Stated sizes, by kind, are kept. The study's own random field is the least structure."""
    pairs = {
        kind: np.array(stated.get(kind, np.multiply(default, typical_s if kind in ("delay", "path") else 1.0)))
        for kind, default in _DEFAULTS.items()
    }
    pairs["site"], pairs["delay"] = np.sqrt([[_SITE_SHARE], [1 - _SITE_SHARE]]) * pairs["delay"]
    fixed = {*_UNSEEN, *stated, *(["site"] if "delay" in stated else [])}
    least = np.full(FAMILIES, 1e-9)
    least[2 * KINDS.index("structure") :][:2] += least_structure * np.array([1, np.sqrt(2)])
    return SizePrior(
        np.maximum(np.append([pairs[kind] for kind in KINDS], 1.0), least),
        np.append(np.repeat([kind in fixed for kind in KINDS], 2), True),
        least,
    )


@dataclass(frozen=True)
class NormalPrior:
    """The terms' prior at some sizes. Its rows are the combinations of unknowns that are independent."""

    form: TermPrior
    sizes: Array

    @cached_property
    def variances(self) -> Array:
        return self.form.shares @ self.sizes**2

    @cached_property
    def whitening(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags(self.variances**-0.5) @ self.form.root)

    def cost(self, vector: Array) -> float:
        return float(np.sum((self.whitening @ vector) ** 2) / 2)

    def pull(self, vector: Array) -> Array:
        return -(self.whitening.T @ (self.whitening @ vector))

    def information(self) -> Array:
        return (self.whitening.T @ self.whitening).toarray()

    def determined(self, factor: Array) -> Array:
        """By row: one less its posterior variance over its prior's. `factor.T @ factor` is the posterior's."""
        spread = self.whitening @ factor.T
        return 1 - np.einsum("ij,ij->i", spread, spread)


def next_sizes(size_prior: SizePrior, prior: NormalPrior, vector: Array, determined: Array) -> Array:
    """A row that belongs to two families is shared between them by their variances."""
    parts = prior.form.shares * prior.sizes**2 / prior.variances[:, None]
    sums = (prior.whitening @ vector) ** 2 @ parts * prior.sizes**2 + _DEFAULT_WEIGHT * size_prior.defaults**2
    learned = np.sqrt(sums / (determined @ parts + _DEFAULT_WEIGHT))
    return np.where(size_prior.is_fixed, size_prior.defaults, np.maximum(learned, size_prior.least))


def next_pick_factors(factors: Array, phases: Array, shares: Array, squares: Array) -> Array:
    """A step toward the most likely factors on the stated errors of P and S.

    By pick, `squares` is its expected squared error in its present scale, of which the factor makes up `shares`.
    """
    seen = (DEGREES_OF_FREEDOM + 1) * squares / (DEGREES_OF_FREEDOM + squares)
    sums = np.bincount(phases, shares * seen, 2) + _STATED_ERRORS_WEIGHT / factors**2
    return factors * (sums / (np.bincount(phases, shares, 2) + _STATED_ERRORS_WEIGHT)) ** 0.75
