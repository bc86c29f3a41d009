import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import logsumexp

from solvers.ellipsoid import covariances, distances2, principal_axes
from solvers.geometry import Box
from solvers.location.locate import Picks, Search, locate
from solvers.location.quality import azimuthal_gaps_deg, have_one_clear_peak, statuses
from tests.solvers.media import BOX, PHASES, straight_times_s, uniform_tables

TRUTH_M = np.array([431.7, -812.3, 2873.9])
COUNT = len(PHASES)


@pytest.fixture(scope="module", params=[True, False], ids=["radial", "volume"])
def tables(request):
    return uniform_tables(request.param)


def picks_of(times_s, sigma_s=0.02, station_phases=None):
    times_s = np.atleast_2d(times_s)
    station_phases = np.arange(times_s.shape[1]) if station_phases is None else np.array(station_phases)
    return Picks(
        np.arange(len(times_s) + 1) * len(station_phases),
        np.tile(station_phases, len(times_s)),
        times_s[:, station_phases].ravel(),
        np.resize(sigma_s, len(times_s) * len(station_phases)),
    )


def status_of(tables, picks, box):
    return statuses(locate(tables, picks, Search(box)), picks, box)


def log_likelihood(name, origins_s, sigma_s):
    """The NumPy twin, from the origin time that each pick implies."""
    if name == "l2":
        residuals_s = origins_s - np.average(origins_s, axis=-1, weights=sigma_s**-2)[..., None]
        return -0.5 * np.sum((residuals_s / sigma_s) ** 2, axis=-1)
    if name == "student_t":
        trials_s = np.median(origins_s, axis=-1)[..., None, None] + np.linspace(-0.04, 0.04, 161)[:, None]
        return -2.5 * np.log1p(((origins_s[..., None, :] - trials_s) / sigma_s) ** 2 / 4).sum(axis=-1).min(axis=-1)
    variances = sigma_s[:, None] ** 2 + sigma_s**2
    pairs = (
        np.exp(-0.5 * (origins_s[..., None] - origins_s[..., None, :]) ** 2 / variances)
        / np.sqrt(variances)
        * (1 - np.eye(len(sigma_s)))
    )
    weights = pairs.sum(-1) + 1e-300
    scatter = np.average(
        (origins_s - np.average(origins_s, axis=-1, weights=weights)[..., None]) ** 2, axis=-1, weights=weights
    )
    return len(sigma_s) * np.log(weights.sum(-1) / 2) + (name == "edt_ot_wt") * np.maximum(
        -scatter / np.mean(sigma_s**2), np.log(1e-5)
    )


def test_the_maximum_is_that_of_least_squares_and_not_on_a_lattice(tables):
    times_s = straight_times_s(TRUTH_M) + 1.5 + np.random.default_rng(0).normal(0, 0.02, COUNT)
    theirs = least_squares(
        lambda x: tables.times_s(x[:3], np.arange(COUNT)) + x[3] - times_s,
        [*TRUTH_M, 1.5],
        x_scale=[1e3, 1e3, 1e3, 1],
        diff_step=1e-3,
    )
    found = locate(tables, picks_of(times_s), Search(BOX))
    np.testing.assert_allclose(found.hypocentres[0, :3], theirs.x[:3], atol=3)
    np.testing.assert_allclose(found.residuals_s, -theirs.fun, atol=1e-3)


@pytest.mark.parametrize("name", ["l2", "edt", "edt_ot_wt", "student_t"])
@pytest.mark.slow
def test_draws_and_evidence_match_a_brute_force_grid(tables, name):
    sigma_s = np.where(PHASES, 0.04, 0.02)
    times_s = straight_times_s(TRUTH_M) + np.random.default_rng(1).normal(0, sigma_s)
    steps_m = np.array([20.0, 20.0, 40.0])
    grid_m = TRUTH_M + steps_m * (np.indices((41, 41, 41)).reshape(3, -1).T - 20)
    heights = log_likelihood(name, times_s - straight_times_s(grid_m), sigma_s)
    weights = np.exp(heights - logsumexp(heights))
    found = locate(tables, picks_of(times_s, sigma_s), Search(BOX, name, 20_000))
    draws_m = found.hypocentres[0, :3] + found.draws[0, :, :3]
    np.testing.assert_allclose(draws_m.mean(axis=0), weights @ grid_m, atol=6)
    np.testing.assert_allclose(draws_m.std(axis=0), np.sqrt(weights @ (grid_m - weights @ grid_m) ** 2), rtol=0.05)
    assert found.log_evidence[0] == pytest.approx(logsumexp(heights) + np.log(steps_m.prod()), abs=0.25)
    assert len(np.unique(draws_m, axis=0)) == len(draws_m)


def test_68_percent_of_true_hypocentres_lie_in_their_ellipsoids(tables):
    rng = np.random.default_rng(2)
    truth_m = rng.uniform([-1500, -1500, 2000], [1500, 1500, 4000], (500, 3))
    found = locate(tables, picks_of(rng.normal(straight_times_s(truth_m), 0.02)), Search(BOX, draws=400), threads=2)
    assert np.mean(
        distances2(found.hypocentres[:, :3] - truth_m, covariances(found.draws[..., :3])) < 3.53
    ) == pytest.approx(0.683, abs=0.06)
    assert np.std(found.hypocentres[:, 3] / found.draws[..., 3].std(axis=1)) == pytest.approx(1, abs=0.1)


def test_equal_differential_times_survive_an_outlier_that_ruins_least_squares(tables):
    times_s = straight_times_s(TRUTH_M) + 2.0 * (np.arange(COUNT) == 3)
    l2, edt = (
        locate(tables, picks_of(times_s), Search(BOX, name)).hypocentres[0] - [*TRUTH_M, 0] for name in ("l2", "edt")
    )
    assert np.linalg.norm(l2[:3]) > 500
    assert np.linalg.norm(edt[:3]) < 5 and abs(edt[3]) < 2e-3


def test_a_line_of_stations_gives_two_equal_modes():
    sensors_m, phases = (
        np.repeat([[-3000.0, 0, 0], [0, 0, 0], [3000, 0, 0], [500, 0, 1500]], 2, axis=0),
        np.tile([0, 1], 4),
    )
    picks = picks_of(straight_times_s([500, 2000, 2500], sensors_m, phases), 0.01)
    found = locate(
        uniform_tables(True, sensors_m, phases),
        picks,
        Search(BOX, draws=4000),
    )
    assert statuses(found, picks, BOX).tolist() == ["several_modes"]
    assert np.mean(found.hypocentres[0, 1] + found.draws[0, :, 1] > 0) == pytest.approx(0.5, abs=0.06)


def test_statuses_tell_the_truth(tables):
    times_s, shallow = straight_times_s(TRUTH_M), Box(BOX.low_m, (5000.0, 5000.0, 2000.0))
    assert status_of(tables, picks_of(times_s), BOX).tolist() == ["located"]
    assert status_of(tables, picks_of(times_s), shallow).tolist() == ["on_search_border"]
    assert status_of(tables, picks_of(times_s, 0.1, [0, 2, 4, 6, 8]), BOX).tolist() == ["depth_unresolved"]


def test_an_event_without_picks_leaves_the_others_alone(tables):
    picks = picks_of(straight_times_s(TRUTH_M))
    picks = picks._replace(starts=np.array([0, 0, COUNT]))
    found = locate(tables, picks, Search(BOX))
    assert statuses(found, picks, BOX).tolist() == ["too_few_picks", "located"]
    np.testing.assert_allclose(found.hypocentres[1, :3], TRUTH_M, atol=5)


def test_gaps_wrap_around_north():
    np.testing.assert_allclose(
        azimuthal_gaps_deg(np.array([100.0, 200, 350, 10, 180, 40]), np.array([0, 0, 1, 1, 1, 3]), 4),
        [260, 170, np.nan, 360],
    )


def test_ellipsoid_axes_have_their_azimuth_and_plunge():
    major = np.array(
        [np.cos(np.radians(30)) * np.sin(np.radians(250)), np.cos(np.radians(30)) * np.cos(np.radians(250)), 0.5]
    )
    axes = principal_axes(np.eye(3) + 99 * np.outer(major, major))
    assert (axes.half_axes_m[0], axes.azimuths_deg[0], axes.plunges_deg[0]) == pytest.approx((np.sqrt(353), 250, 30))


def test_the_secondary_gap_is_what_losing_one_station_opens():
    azimuths_deg = np.array([0.0, 0, 60, 200, 300, 10, 10])
    np.testing.assert_allclose(azimuthal_gaps_deg(azimuths_deg, np.array([0] * 5 + [1] * 2), 2, without=1), [240, 360])


@pytest.mark.parametrize("name", ["l2", "student_t"])
def test_starts_alone_reach_the_peaks_that_a_scan_finds(tables, name):
    rng = np.random.default_rng(5)
    truth_m = rng.uniform([-4000, -4000, 1500], [4000, 4000, 5500], (60, 3))  # Shallower ones have two peaks.
    picks = picks_of(rng.normal(straight_times_s(truth_m), 0.02))
    seeds_m = truth_m[:, None] + rng.normal(0, 1000, (60, 3, 3))
    scanned = locate(tables, picks, Search(BOX, name, draws=0))
    started = locate(tables, picks, Search(BOX, name, draws=0, seeds_m=seeds_m, scan=False))
    np.testing.assert_allclose(started.hypocentres[:, :3], scanned.hypocentres[:, :3], atol=5)
    assert np.std(started.log_evidence - scanned.log_evidence) < 0.15


def test_batches_that_are_located_elsewhere_give_the_same_bits(tables, monkeypatch):
    monkeypatch.setattr("solvers.location.locate._EVENTS_PER_TASK", 7)
    rng = np.random.default_rng(6)
    truth_m = rng.uniform([-4000, -4000, 1500], [4000, 4000, 5500], (30, 3))
    picks = picks_of(rng.normal(straight_times_s(truth_m), 0.02))
    picks = picks.chosen((rng.random(len(picks.time_s)) < 0.7) & (picks.events != 7))
    search = Search(BOX, draws=20, seeds_m=truth_m[:, None])
    tasks = []

    def mapper(function, shared, batches):
        tasks.extend(batches)
        return (function(shared, batch) for batch in tasks)

    for apart, together in zip(
        locate(tables, picks, search._replace(mapper=mapper)), locate(tables, picks, search), strict=True
    ):
        np.testing.assert_array_equal(apart, together)
    assert len(tasks) == 5


def test_steps_to_a_clear_peak_give_the_maximum_and_the_draws_of_a_full_search(tables):
    picks = picks_of(np.random.default_rng(7).normal(straight_times_s(np.tile(TRUTH_M, (8, 1))), 0.02))
    full = locate(tables, picks, Search(BOX, "student_t", 3000))
    seeds_m = full.hypocentres[:, None, :3] + [150, -100, 300]
    quick = locate(tables, picks, Search(BOX, "student_t", 3000, 1, seeds_m=seeds_m, scan=False, is_clear=np.ones(8)))
    assert have_one_clear_peak(full, picks).any() and not np.array_equal(quick.log_evidence, full.log_evidence)
    sigmas = full.draws.std(axis=1)
    assert np.abs((quick.hypocentres - full.hypocentres) / sigmas).max() < 0.15
    np.testing.assert_allclose(quick.draws.std(axis=1), sigmas, rtol=0.15)
