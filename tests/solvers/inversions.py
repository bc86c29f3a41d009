"""Small synthetic problems for the joint inversion."""

import numpy as np
from threadpoolctl import threadpool_limits

from solvers.inversion.background import Background, default_boundary_sigma_m
from solvers.inversion.forward import Forward
from solvers.inversion.problem import KnownSources, Problem
from solvers.inversion.rivals import invert
from solvers.location.locate import Picks, Search, locate
from solvers.traveltime.plan import TablePlan
from solvers.traveltime.provider import TimeProvider
from solvers.velocity.layers import LayeredModel
from solvers.velocity.perturbation import GaussianPrior
from tests.solvers.media import BOX, PHASES, SENSORS_M

EVENTS = 25
TRUTH_M = np.random.default_rng(0).uniform([-2000, -2000, 1500], [2000, 2000, 4500], (EVENTS, 3))
LAYERS = LayeredModel(
    np.array([0.0, 1200, 2400, 3600]), np.array([3400.0, 4150, 5000, 5900]), np.array([1950.0, 2400, 2900, 3400])
)


def forward_in(model, sigma=0.05, sensors_m=SENSORS_M, phases=PHASES, box=BOX, spacing_m=100):
    plan = TablePlan.for_model(model, sensors_m, phases, box, box, spacing_m)
    background = Background.of(GaussianPrior(model, sigma), model, default_boundary_sigma_m(model))
    return Forward(background, TimeProvider(plan, box, model, plan.fine(model, box)), box)


def problem_of(forward, picked_s, sigma_s=0.005, known_m=None):
    """Times are by event and station phase. `known_m` gives the places of some events, by their number."""
    events, count = picked_s.shape
    picks = Picks(
        count * np.arange(events + 1),
        np.tile(np.arange(count), events),
        picked_s.ravel(),
        np.full(picked_s.size, sigma_s),
    )
    known = KnownSources(np.zeros((events, 4)), np.full((events, 4), np.inf))
    for event, place_m in (known_m or {}).items():
        known.places[event, :3], known.sigmas[event] = place_m, [1, 1, 1, 2e-4]
    stations = np.unique(forward.plan.sensors_m, axis=0, return_inverse=True)[1].ravel()
    return Problem(forward, picks, stations, known, {})


def located(problem):
    """In the study's own model."""
    search = Search(problem.forward.region, "l2", draws=0)
    return locate(problem.forward.times.fine, problem.picks, search).hypocentres


def inverted(problem, places=None):
    with threadpool_limits(1):
        return invert(problem, located(problem) if places is None else places)
