"""From an acceptable set to preferred solutions, with their uncertainty and grade."""

from typing import NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.mechanism.couples import kagan_angles_deg, mean_frame, plane_differences_deg, radiation
from solvers.mechanism.search import RayObservations, ratio_errors

_MOST_SOLUTIONS = 5
# HASH's limits: least probability, most plane uncertainty, most misfit, least station distribution ratio.
_GRADES = {"A": (0.8, 25, 0.15, 0.5), "B": (0.6, 35, 0.2, 0.4), "C": (0.5, 45, 0.3, 0.3)}


class Solution(NamedTuple):
    frame: Array
    probability: float  # The share of the acceptable set within the cutoff angle.
    plane_sigmas_deg: Array  # The RMS angle from each of its planes to the whole set's.
    polarity_misfit: (
        float  # The share that is wrong, weighted by the root of the amplitude, since nodal ones often are.
    )
    distribution_ratio: float  # Low where the stations lie near its nodal planes.
    ratio_misfit_log10: float

    @property
    def quality(self) -> str:
        for grade, (probability, sigma_deg, misfit, ratio) in _GRADES.items():
            certain = self.probability >= probability and self.plane_sigmas_deg.mean() <= sigma_deg
            if certain and self.polarity_misfit <= misfit and self.distribution_ratio >= ratio:
                return grade
        return "D"


def _trimmed_mean(frames: Array, cutoff_deg: float) -> tuple[Array, Array]:
    """Average, drop the farthest of the outliers, and again until none is left. Also returns what is kept."""
    kept = np.arange(len(frames))
    while True:
        mean = mean_frame(frames[kept])
        angles_deg = kagan_angles_deg(frames[kept], mean)
        outliers = int(np.sum(angles_deg > cutoff_deg))
        if not outliers:
            return mean, kept
        dropped = min(outliers, 1 + len(kept) // 20)
        kept = kept[np.argpartition(angles_deg, -dropped)[:-dropped]]


def solutions_of(
    frames: Array, observed: RayObservations, cutoff_deg: float, min_probability: float, vp_vs: float
) -> list[Solution]:
    """The likeliest first. A further solution is sought among the outliers of those before."""
    found: list[Solution] = []
    left = frames
    while len(left) and len(found) < _MOST_SOLUTIONS and (not found or len(left) >= min_probability * len(frames)):
        mean, kept = _trimmed_mean(left, cutoff_deg)
        sigmas_deg = np.sqrt(np.mean(plane_differences_deg(frames, mean) ** 2, axis=0))
        found.append(Solution(mean, len(kept) / len(frames), sigmas_deg, *_fit(mean, observed, vp_vs)))
        left = np.delete(left, kept, axis=0)
    found.sort(key=lambda solution: -solution.probability)
    return [solution for solution in found if solution is found[0] or solution.probability >= min_probability]


def _fit(frame: Array, observed: RayObservations, vp_vs: float) -> tuple[float, float, float]:
    rays = central_rays(observed)
    measured = np.isfinite(observed.log_ratios)
    amplitudes = radiation(frame, rays)[0]
    weights = np.abs(observed.polarities) * np.sqrt(np.abs(amplitudes))
    errors = ratio_errors(frame, rays[measured], observed.log_ratios[measured], vp_vs)
    misfit = weights[amplitudes * observed.polarities < 0].sum() / (weights.sum() or 1.0)
    return (
        float(misfit),
        float(weights.sum() / np.abs(observed.polarities).sum()),
        float(errors.mean()) if measured.any() else np.nan,
    )


def central_rays(observed: RayObservations) -> Array:
    """The first trial's, which is the one without perturbation."""
    return observed.rays[0]


def gaps_deg(rays: Array) -> tuple[float, float]:
    """The widest gaps in azimuth and in take-off angle, with each ray and its opposite counted as one."""
    upward = np.where(rays[:, 2:] > 0, -rays, rays)
    azimuths_deg = np.sort(np.degrees(np.arctan2(upward[:, 0], upward[:, 1])))
    leans_deg = np.sort(np.degrees(np.arccos(np.minimum(-upward[:, 2], 1))))
    return float(np.diff(azimuths_deg, append=azimuths_deg[0] + 360).max()), float(
        np.diff(leans_deg, prepend=0, append=90).max()
    )
