"""A point source's strength is nine numbers: the moments ee, nn, dd, en, ed and nd in N m, then the forces in N.

By reciprocity a sensor is the same kind of thing: a unit force measures velocity, and a unit moment strain rate.
"""

import numpy as np
from numpy.typing import ArrayLike

from solvers.compiled import Array
from solvers.planes import plane_axes

MOMENTS = ("ee", "nn", "dd", "en", "ed", "nd")
UNIT_MOMENTS = np.eye(9)[:6]
UNIT_FORCES = np.eye(9)[6:]
_ROWS = [0, 1, 2, 0, 0, 1]
_COLUMNS = [0, 1, 2, 1, 2, 2]


def as_matrices(moments: Array) -> Array:
    return moments[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def as_moments(matrices: Array) -> Array:
    return matrices[..., _ROWS, _COLUMNS]


def turned_strengths(strengths: Array, turns: Array) -> Array:
    moments = as_moments(turns @ as_matrices(strengths[..., :6]) @ np.swapaxes(turns, -2, -1))
    return np.concatenate([moments, (turns @ strengths[..., 6:, None])[..., 0]], axis=-1)


def normal_and_slip(strike_deg: ArrayLike, dip_deg: ArrayLike, rake_deg: ArrayLike) -> tuple[Array, Array]:
    """Toward the hanging wall, and its movement (Aki and Richards, 2002)."""
    along, down, normal = np.moveaxis(plane_axes(strike_deg, dip_deg), -2, 0)
    rake = np.radians(np.asarray(rake_deg))
    return normal, np.cos(rake)[..., None] * along - np.sin(rake)[..., None] * down


def double_couple(normal: Array, slip: Array) -> Array:
    """The moments for a scalar moment of one."""
    return as_moments(normal[..., :, None] * slip[..., None, :] + slip[..., :, None] * normal[..., None, :])


def random_moments(kind: str, sigma: float, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """An explosion with normal noise on each moment, a double couple of any orientation, or any tensor."""
    noise = rng.standard_normal((*shape, 6))
    if kind == "explosion":
        return np.array([1, 1, 1, 0, 0, 0]) + sigma * noise
    if kind == "random":
        return noise * np.sqrt([2, 2, 2, 1, 1, 1]) / np.linalg.norm(noise, axis=-1, keepdims=True)
    normal = noise[..., :3]
    slip = np.cross(noise[..., :3], noise[..., 3:])
    return double_couple(*(vector / np.linalg.norm(vector, axis=-1, keepdims=True) for vector in (normal, slip)))
