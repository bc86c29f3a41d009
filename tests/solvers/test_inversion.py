"""The parts of learning, against dense algebra, full eikonal solves and known Earths."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from ensemble.cloud.inversion_warnings import warn_of_other_solution
from ensemble.records.notes import Notes
from solvers.ellipsoid import distances2
from solvers.inversion.background import Background, graded, shifted
from solvers.inversion.diagnosis import located_blind, variances_by_cause
from solvers.inversion.earth import earth_of
from solvers.inversion.fit import learn
from solvers.inversion.forward import Forward
from solvers.inversion.linear import event_covariances, solve_linear
from solvers.inversion.paths import Paths
from solvers.inversion.prior import delay_precision
from solvers.inversion.state import KnownSources, Problem
from solvers.inversion.structure import VOLUME, StructureFactors, at_points, integrals, nested_grids, trace
from solvers.inversion.trends import Trends
from solvers.inversion.unknowns import times_of
from solvers.location.locate import Picks
from solvers.traveltime.provider import TimeProvider
from solvers.velocity.layers import LayeredModel
from solvers.velocity.perturbation import GaussianPrior, draw_parameters
from solvers.velocity.scaling import ScaledModel
from tests.solvers.media import BOX, PHASES, SENSORS_M, gradient_model, plan_for

EVENTS = 25
COUNT = len(PHASES)
TRUTH_M = np.random.default_rng(0).uniform([-2000, -2000, 1500], [2000, 2000, 4500], (EVENTS, 3))
DELAYS_S = np.repeat([0.03, -0.02, 0.0, 0.04, -0.05, 0.0], 2) * np.where(PHASES, 1.72, 1)


def problem_in(scale=1.04, noise=1.0, shots=()):
    """The true Earth is 4% faster than the study's, with station delays. Its picks scatter `noise` times as stated."""
    model = gradient_model(True, 0.3)
    plan = plan_for(model)
    true_s = plan.fine(gradient_model(True, 0.3 * scale, scale), BOX).times_s(TRUTH_M[:, None], np.arange(COUNT))
    picked_s = np.random.default_rng(1).normal(true_s + DELAYS_S, 0.005 * noise)
    picked_s[::5, 3] += 0.5
    picks = Picks(
        COUNT * np.arange(EVENTS + 1),
        np.tile(np.arange(COUNT), EVENTS),
        picked_s.ravel(),
        np.full(picked_s.size, 0.005),
    )
    sigmas = np.full((EVENTS, 4), np.inf)
    sigmas[list(shots)] = [1, 1, 1, 2e-4]
    times = TimeProvider(plan, BOX, model, plan.fine(model, BOX))
    forward = Forward(Background.of(GaussianPrior(model, 0.05), model, np.zeros(0)), times, BOX)
    return Problem(forward, picks, np.arange(COUNT) // 2, KnownSources(np.pad(TRUTH_M, ((0, 0), (0, 1))), sigmas), {})


def learned(problem):
    return learn(problem, np.pad(TRUTH_M + np.array([100, -80, 200]), ((0, 0), (0, 1))))


@pytest.fixture(scope="module")
def fitted():
    return learned(problem_in(noise=3, shots=[1]))


def dense(step):
    """The design matrix of the unknowns and then all hypocentres, and the prior's information."""
    problem = step.linearised
    count = len(step.solution.vector)
    design = np.zeros((len(problem.weights), count + 4 * EVENTS))
    for rows, columns, values in problem.blocks:
        design[np.ix_(rows, columns)] = values
    design[np.arange(len(design))[:, None], count + 4 * problem.picks.events[:, None] + np.arange(4)] = problem.slopes
    prior = step.state.prior
    covariance = np.diag(prior.sigmas**2)
    for own in prior.delays:
        covariance[np.ix_(own, own)] = prior.sigmas[own[0]] ** 2 * np.linalg.inv(prior.precision)
    return design, block_diag(np.linalg.inv(covariance), np.diag(problem.event_prior.ravel()))


def test_a_step_and_its_covariance_are_those_of_the_dense_problem(fitted):
    step = fitted.last
    design, prior = dense(step)
    weighted = design.T * step.linearised.weights
    covariance = np.linalg.inv(weighted @ design + prior)
    solved = covariance @ (
        weighted @ step.linearised.residuals_s + np.append(0 * step.solution.vector, step.linearised.event_pull)
    )
    np.testing.assert_allclose(step.solution.moves, solved[-4 * EVENTS :].reshape(-1, 4), atol=1e-3)
    determined = 1 - np.diag(covariance @ prior)[: -4 * EVENTS]
    np.testing.assert_allclose(step.state.prior.determined(step.solution.inverse_factor), determined, atol=1e-5)
    np.testing.assert_allclose(
        event_covariances(step.solution, np.array([EVENTS - 1]))[0], covariance[-4:, -4:], rtol=1e-4, atol=1e-6
    )

    gain = (covariance @ weighted)[-4:-1] / np.sqrt(step.linearised.weights)
    causes_m2 = variances_by_cause(step, np.array([EVENTS - 1]))[0]
    np.testing.assert_allclose(causes_m2[-1], np.sum(gain**2, axis=1), rtol=0.02)


def test_a_blind_location_is_the_fit_that_does_not_know_the_place(fitted):
    step = fitted.last
    free = step.linearised._replace(
        event_prior=step.linearised.event_prior[[0] * EVENTS], event_pull=np.zeros((EVENTS, 4))
    )
    again = solve_linear(free, step.state.prior)
    errors_m, covariances_m2 = located_blind(step, np.array([1]))
    np.testing.assert_allclose(errors_m[0], (step.state.places + again.moves)[1, :3] - TRUTH_M[1], atol=0.5)
    np.testing.assert_allclose(covariances_m2[0], event_covariances(again, np.array([1]))[0, :3, :3], rtol=0.01, atol=1)


def test_the_velocities_and_the_noise_are_recovered_despite_outliers(fitted):
    state = fitted.after
    assert fitted.has_settled
    np.testing.assert_allclose(state.pick_factors, 3 * 0.85, rtol=0.25)  # The scale of t, for normal noise.
    covariances_m2 = event_covariances(fitted.last.solution, np.arange(EVENTS))[:, :3, :3]
    assert np.mean(distances2(state.places[:, :3] - TRUTH_M, covariances_m2) < 7.815) > 0.8
    assert state.problem.forward.background.parameters(state.coordinates)[0] == pytest.approx(5200, rel=0.025)


@pytest.mark.slow
def test_members_have_the_posteriors_covariance_and_their_own_backgrounds(fitted):
    earth = earth_of(fitted, np.arange(EVENTS), seed=0)
    vectors = np.array([earth.terms(3, model).vector for model in range(60)])
    variances = np.sum(fitted.last.solution.inverse_factor**2, axis=1)
    assert np.mean((vectors - earth.mean) ** 2 / variances) == pytest.approx(1, abs=0.05)
    np.testing.assert_array_equal(draw_parameters(earth, 3, 7), earth.background.parameters(vectors[7, -2:]))

    step = fitted.last
    picks = step.linearised.picks
    forward = step.state.problem.forward
    paths = Paths.of(
        earth.unknowns,
        forward.ray_tables(earth.coordinates),
        step.state.places[:, :3],
        picks.events,
        picks.station_phases,
    )
    by_blocks_s = times_of(step.linearised.blocks, vectors[7], len(picks.time_s)) - step.by_coordinate @ vectors[7, -2:]
    np.testing.assert_allclose(
        paths.delays_s(earth.terms(3, 7)._replace(nodes=earth.unknowns.on_nodes(vectors[7]))), by_blocks_s, atol=5e-4
    )


@pytest.mark.slow
def test_delays_along_rays_are_those_of_a_full_solve_to_first_order():
    model = gradient_model(True, 0.5)
    plan = plan_for(model)
    grids = nested_grids(BOX)
    values = np.zeros((grids.firsts[-1], 2))
    values[: grids.firsts[6]] = np.random.default_rng(2).normal(0, 0.004, (grids.firsts[6], 2))
    volume = plan.in_3d(BOX, 60)
    rough = ScaledModel(model, StructureFactors(grids, values, np.arange(6)))
    solved_s = np.subtract(
        *(volume.fine(own, BOX).times_s(TRUTH_M[:, None], np.arange(COUNT)) for own in (rough, model))
    )
    rays = trace(plan.fine(model, BOX), np.repeat(TRUTH_M, COUNT, axis=0), np.tile(np.arange(COUNT), EVENTS))
    summed_s = integrals(grids, values, rays).reshape(EVENTS, COUNT, 2)
    assert np.std(summed_s[..., 0] + summed_s[..., 1] * PHASES - solved_s) < 0.05 * solved_s.std()
    assert np.abs(rays[:, -1, :3] - np.tile(SENSORS_M, (EVENTS, 1))).max() < 300


def test_the_structure_has_the_size_that_it_is_given():
    grids = nested_grids(BOX)
    values = (
        np.random.default_rng(3).standard_normal((10, grids.firsts[-1], 2))
        * np.repeat(grids.kinds == VOLUME, np.diff(grids.firsts))[:, None]
    )
    points_m = np.random.default_rng(4).uniform(*BOX, (500, 3))
    assert np.std([at_points(grids, own, points_m) for own in values]) == pytest.approx(1, abs=0.15)


def test_the_trends_along_a_straight_ray_are_those_of_its_direction():
    direction = np.array([0.48, 0.64, -0.6])
    points_m = [1000, -500, 3000] + np.linspace(0, 2000, 32)[:, None] * direction
    trends = Trends(np.zeros(3), np.linspace(0, 4000, 5), np.linspace(0, 4e-4, 5))
    dips = 0.01 * (1e-7 * points_m[:, 2]) @ points_m[:, :2]
    anisotropies = 0.32 * np.array([0.64**2 - 0.5, 2 * 0.64 * 0.36 - 0.25, (0.48**2 - 0.64**2) / 2, 0.48 * 0.64])
    found = trends.sensitivities(np.column_stack([points_m, np.full(32, 0.01)])[None])
    np.testing.assert_allclose(found[0], [*dips, *anisotropies])


def test_smoothing_keeps_the_vertical_time_and_shifts_keep_the_order():
    model = LayeredModel(
        np.array([0.0, 800, 2000, 3000]), np.array([3000, 4000, 4800, 5600.0]), np.array([1700, 2300, 2800, 3200.0])
    )
    points_m = np.column_stack(np.broadcast_arrays(0, 0, np.arange(5, 5000, 10)))
    smooth_m_s = graded(model, model.top_m).velocity_m_s("P", points_m)
    assert np.mean(1 / smooth_m_s) == pytest.approx(np.mean(1 / model.velocity_m_s("P", points_m)), rel=0.005)
    assert np.diff(smooth_m_s).max() < 15
    assert np.all(np.diff(shifted(model, np.array([1500.0, -900, 0])).top_m) > 0)


def test_a_trend_in_the_station_delays_is_likelier_than_a_zigzag_of_the_same_size():
    sites_m = np.column_stack([np.linspace(-5000, 5000, 10), np.zeros(10), np.zeros(10)])
    precision = delay_precision(sites_m, 5000)
    trend = sites_m[:, 0] / sites_m[:, 0].std()
    zigzag = np.resize([1.0, -1.0], 10)
    assert trend @ precision @ trend < 10 < zigzag @ precision @ zigzag
    assert np.isfinite(delay_precision(np.zeros((3, 3)), 5000)).all()


@pytest.mark.parametrize("is_smooth", [False, True])
@pytest.mark.slow
def test_the_picks_tell_layers_with_steps_from_a_smooth_profile(is_smooth):
    layers = LayeredModel(np.array([0.0, 1200, 3000]), np.array([2800.0, 4500, 6000]), np.array([1600.0, 2600, 3500]))
    plan = plan_for(layers)
    truth = graded(layers, layers.top_m) if is_smooth else layers
    true_s = plan.fine(truth, BOX).times_s(TRUTH_M[:, None], np.arange(COUNT))
    problem = problem_in()
    background = Background.of(GaussianPrior(layers, 0.03), layers, np.full(2, 50.0))
    problem = problem._replace(
        forward=Forward(background, TimeProvider(plan, BOX, layers, plan.fine(layers, BOX)), BOX),
        picks=problem.picks._replace(time_s=np.random.default_rng(2).normal(true_s, 0.005).ravel()),
    )
    assert learned(problem).after.problem.forward.background.is_graded == is_smooth


@pytest.mark.slow
def test_a_start_far_from_the_truth_ends_where_a_near_one_does():
    problem = problem_in()
    near = learned(problem)
    far = learn(problem, np.pad(TRUTH_M * [1, 1, 0.3] + [900, 900, 0], ((0, 0), (0, 1))))
    covariances_m2 = event_covariances(near.last.solution, np.arange(EVENTS))[:, :3, :3]
    assert np.median(distances2((far.after.places - near.after.places)[:, :3], covariances_m2)) < 1


@pytest.mark.parametrize(("apart_m", "warnings"), [(10, 0), (3000, 1)])
def test_a_second_solution_is_named_only_if_it_lies_outside_the_ellipsoids(fitted, apart_m, warnings):
    notes = Notes()
    warn_of_other_solution(
        notes, fitted._replace(alternative_places=fitted.after.places + np.array([0, 0, apart_m, 0]))
    )
    assert len(notes.warnings) == warnings


@pytest.mark.release
def test_a_fit_that_still_swings_widens_its_members_and_leaves_their_mean(fitted):
    def earth_after(move_m):
        solution = fitted.last.solution._replace(moves=np.tile([0.0, 0.0, move_m, 0.0], (EVENTS, 1)))
        return earth_of(fitted._replace(last=fitted.last._replace(solution=solution)), np.arange(EVENTS), 0)

    at_rest, swinging = earth_after(0), earth_after(300)
    spreads_m = [np.std([own.terms(0, model).bending[0, 2] for model in range(100)]) for own in (at_rest, swinging)]
    assert spreads_m[0] < 60 and spreads_m[1] == pytest.approx(300, rel=0.2)
    np.testing.assert_allclose(swinging.mean_terms().bending, at_rest.mean_terms().bending, atol=1e-9)
