"""What the whole Earth may have and arrival times hardly show: dipping beds, and anisotropy.

Both bias every event alike, so no number of picks averages them out. Anisotropy is weak and of Thomsen's (1986) kind,
with a part that depends on azimuth. Flat lenses of fast rock cause it too, since rays seek them out.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from solvers.compiled import Array
from solvers.geometry import Box
from solvers.velocity.model import VelocityModel

DIPS, ANISOTROPIES = 2, 4
_LEVELS = 200


class Trends(NamedTuple):
    centre_m: Array
    depths_m: Array
    gradients_per_m: Array  # Of the logarithm of Vp with depth, smoothed.

    def sensitivities(self, rays: Array) -> Array:
        """By ray: its delay for a slope of one toward east and toward north, then for each term of anisotropy."""
        points_m = rays[..., :3]
        step_s = rays[..., 3]
        by_depth_s_m = step_s * np.interp(points_m[..., 2], self.depths_m, self.gradients_per_m)
        dips = [np.sum(by_depth_s_m * (points_m[..., axis] - self.centre_m[axis]), axis=1) for axis in (0, 1)]
        along = np.gradient(points_m, axis=1)
        east, north, down = np.moveaxis(along, -1, 0) / (np.linalg.norm(along, axis=-1) + 1e-12)
        level = 1 - down**2
        shapes = (level**2 - 0.5, 2 * level * down**2 - 0.25, (east**2 - north**2) / 2, east * north)
        return np.column_stack([*dips, *(np.sum(step_s * shape, axis=1) for shape in shapes)])


def trends_of(model: VelocityModel, box: Box) -> Trends:
    centre_m = np.mean(box, axis=0)
    depths_m = np.linspace(box.low_m[2], max(box.high_m[2], box.low_m[2] + 1), _LEVELS)
    vp_m_s = model.velocity_m_s("P", np.column_stack(np.broadcast_arrays(*centre_m[:2], depths_m)))
    smooth = gaussian_filter1d(np.log(vp_m_s), _LEVELS / 20, mode="nearest")
    return Trends(centre_m, depths_m, np.gradient(smooth, depths_m))
