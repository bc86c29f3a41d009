"""Planes by strike and dip. A plane dips to the right of its strike, which counts from the frame's north."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from solvers.compiled import Array
from solvers.ellipsoid import covariances, principal_axes


def plane_axes(strike_deg: ArrayLike, dip_deg: ArrayLike) -> Array:
    """Unit vectors in east, north and depth: along strike, down dip, and toward the hanging wall."""
    strike, dip = np.broadcast_arrays(np.radians(np.asarray(strike_deg)), np.radians(np.asarray(dip_deg)))
    axes = [
        [np.sin(strike), np.cos(strike), 0 * dip],
        [np.cos(strike) * np.cos(dip), -np.sin(strike) * np.cos(dip), np.sin(dip)],
        [np.cos(strike) * np.sin(dip), -np.sin(strike) * np.sin(dip), -np.cos(dip)],
    ]
    return np.moveaxis(np.array(axes), (0, 1), (-2, -1))


def strike_and_dip_deg(normals: Array) -> tuple[Array, Array]:
    east, north, down = np.moveaxis(np.where(normals[..., 2:] > 0, -normals, normals), -1, 0)
    return np.degrees(np.arctan2(-north, east)) % 360, np.degrees(np.arctan2(np.hypot(east, north), -down))


class PlaneFit(NamedTuple):
    normals: Array
    off_plane_m: Array  # The RMS distance from it.


def fit_planes(points_m: Array) -> PlaneFit:
    """The plane of least squared distances for each set of points, which lie along the last axis but one."""
    centred_m = points_m - points_m.mean(axis=-2, keepdims=True)
    variances, vectors = np.linalg.eigh(np.swapaxes(centred_m, -2, -1) @ centred_m / points_m.shape[-2])
    return PlaneFit(vectors[..., 0], np.sqrt(np.maximum(variances[..., 0], 0)))


def angles_between_deg(normals: Array, others: Array) -> Array:
    return np.degrees(np.arccos(np.minimum(np.abs(np.sum(normals * others, axis=-1)), 1)))


class PlaneSpread(NamedTuple):
    strike_deg: float
    dip_deg: float
    strike_sigma_deg: float
    dip_sigma_deg: float
    pole_68_deg: float  # The angle from the mean pole that holds 68% of the poles.
    length_m: float  # The points' standard deviations along their principal axes, as medians over the sets.
    width_m: float
    thickness_m: float


def plane_spread(points_m: Array) -> PlaneSpread:
    """The mean and the scatter of the planes through sets of points, by set, point and axis."""
    axes = principal_axes(covariances(points_m))
    poles = axes.directions[:, 2]
    mean = np.linalg.eigh(poles.T @ poles)[1][:, -1]
    mean = -mean if mean[2] > 0 else mean
    # With all poles on the mean's side, a steep plane dips by over 90° now and then, and its strike does not jump.
    east, north, down = (poles * np.where(poles @ mean < 0, -1, 1)[:, None]).T
    strike_deg, dip_deg = strike_and_dip_deg(mean)
    turns_deg = (np.degrees(np.arctan2(-north, east)) - strike_deg + 180) % 360 - 180
    return PlaneSpread(
        float(strike_deg),
        float(dip_deg),
        float(turns_deg.std()),
        float(np.degrees(np.arctan2(np.hypot(east, north), -down)).std()),
        float(np.quantile(angles_between_deg(poles, mean), 0.683)),
        *np.median(axes.sigmas_m, axis=0).tolist(),
    )
