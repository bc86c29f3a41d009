"""The prior of all unknowns. They are independent, except that the delays of neighbouring stations are alike.

Soil and sediment vary as the rest of the Earth does, so the delays have a von Kármán medium's correlation,
exp(−(r / L)^2H). Independent delays would average out. These have a trend across the network, which mimics a shift
of all events, and which the ellipsoids must therefore hold.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from solvers.compiled import Array
from solvers.inversion.structure import HURST

_OWN_SHARE = 0.05  # Of a delay's variance: sensors in one place still differ by their clocks and filters.


def delay_precision(sites_m: Array, ray_m: float) -> Array:
    """The inverse of the delays' correlation, by station and station."""
    shared = np.exp(-((cdist(sites_m, sites_m) / ray_m) ** (2 * HURST)))
    return np.linalg.inv((1 - _OWN_SHARE) * shared + _OWN_SHARE * np.eye(len(sites_m)))


class NormalPrior(NamedTuple):
    sigmas: Array  # By unknown.
    delays: Array  # For both phases and for S, by station: the delay's place among the unknowns.
    precision: Array  # Of those, for sigmas of one.

    def add_information(self, matrix: Array) -> None:
        independent = self.sigmas**-2.0
        for own in self.delays:
            matrix[np.ix_(own, own)] += self.precision * independent[own[0]]
            independent[own] = 0
        matrix[np.diag_indices(len(matrix))] += independent

    @property
    def log_determinant(self) -> float:
        """Of the covariance."""
        return float(2 * np.log(self.sigmas).sum() - len(self.delays) * np.linalg.slogdet(self.precision)[1])

    def squares(self, vector: Array) -> Array:
        """By unknown, along the last axis: its share of the vector's squared length, with the correlation taken out."""
        squares = vector**2
        for own in self.delays:
            squares[..., own] = vector[..., own] * (vector[..., own] @ self.precision)
        return squares

    def determined(self, inverse_factor: Array) -> Array:
        """By unknown: one less its posterior variance over its prior's."""
        variances = np.einsum("ij,ij->i", inverse_factor, inverse_factor)
        for own in self.delays:
            variances[own] = np.sum(inverse_factor[own] * (self.precision @ inverse_factor[own]), axis=1)
        return 1 - variances / self.sigmas**2
