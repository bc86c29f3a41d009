"""Tables for media with analytic times."""

import numpy as np

from solvers.geometry import Box
from solvers.traveltime.plan import TablePlan
from solvers.velocity.grid import GridModel
from solvers.velocity.layers import LayeredModel

BOX = Box((-5000.0, -5000.0, 0.0), (5000.0, 5000.0, 6000.0))
SENSORS_M = np.repeat(
    [[-3000, -2500, 0], [3200, -2000, 0], [2500, 3100, 0], [-2800, 2900, 0], [150, -3800, 0], [100, 230, 410]],
    2,
    axis=0,
).astype(float)
PHASES = np.tile([0, 1], 6)
SPEEDS_M_S = np.array([5000.0, 2900.0])


def gradient_model(radial, gradient=0.0, scale=1.0):
    vp, vs = scale * SPEEDS_M_S
    if radial:
        return LayeredModel(np.zeros(1), np.array([vp]), np.array([vs]), gradient, gradient)
    depth_m, side_m = np.array([0.0, 7000.0]), np.array([-6000.0, 6000.0])
    return GridModel(
        side_m, side_m, depth_m, *(np.broadcast_to(top + gradient * depth_m, (2, 2, 2)) for top in (vp, vs))
    )


def plan_for(model, sensors_m=SENSORS_M, phases=PHASES, spacing_m=40):
    return TablePlan.for_model(model, sensors_m, phases, BOX, BOX, spacing_m)


def uniform_tables(radial, sensors_m=SENSORS_M, phases=PHASES):
    model = gradient_model(radial)
    plan = plan_for(model, sensors_m, phases, 20 if radial else 40)
    return plan.fine(model, BOX, 2)


def straight_times_s(points_m, sensors_m=SENSORS_M, phases=PHASES):
    return np.linalg.norm(np.asarray(points_m)[..., None, :] - sensors_m, axis=-1) / SPEEDS_M_S[phases]
