"""Distances to a path that is straight between its points."""

import math

import numpy as np

from solvers.compiled import Array, kernel


@kernel
def distances_to_path_m(points_m: Array, path_m: Array) -> Array:
    """For points by axis and number, and a path by number and axis."""
    least_m2 = np.full(points_m.shape[1], np.inf)
    for leg in range(len(path_m) - 1):
        start_m = path_m[leg]
        along_m = path_m[leg + 1] - path_m[leg]
        east_m, north_m, depth_m = start_m
        to_east_m, to_north_m, to_depth_m = along_m
        per_m2 = 1 / max(to_east_m**2 + to_north_m**2 + to_depth_m**2, 1e-12)
        for point in range(len(least_m2)):
            x = points_m[0, point] - east_m
            y = points_m[1, point] - north_m
            z = points_m[2, point] - depth_m
            share = min(max((x * to_east_m + y * to_north_m + z * to_depth_m) * per_m2, 0.0), 1.0)
            here_m2 = (x - share * to_east_m) ** 2 + (y - share * to_north_m) ** 2 + (z - share * to_depth_m) ** 2
            least_m2[point] = min(least_m2[point], here_m2)
    for point in range(len(least_m2)):
        least_m2[point] = math.sqrt(least_m2[point])
    return least_m2
