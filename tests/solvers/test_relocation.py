import itertools

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from solvers.relocation import l1_fit
from solvers.relocation.growing import ALL_OBSERVATIONS, relocate
from solvers.relocation.merge import Rules
from solvers.relocation.pairs import DifferentialTimes, link_events
from solvers.relocation.ranking import resample
from solvers.streams import RESAMPLING, start
from tests.solvers.media import PHASES, straight_times_s, uniform_tables

ONCE = np.array([ALL_OBSERVATIONS])


@pytest.fixture(scope="module", params=[True, False], ids=["radial", "volume"])
def tables(request):
    return uniform_tables(request.param)


def l1_optimum(design, residuals, weights):
    """By linear programming."""
    identity = np.eye(len(residuals))
    bounds = [(None, None)] * 4 + [(0, None)] * 2 * len(residuals)
    solved = linprog(
        [0, 0, 0, 0, *weights, *weights], A_eq=np.hstack([design, identity, -identity]), b_eq=residuals, bounds=bounds
    )
    return solved.x[:4], solved.fun


@numba.njit
def _exact_step(problem, count):
    return l1_fit.exact_step(problem, count)


@numba.njit
def _counts(size, seed, number):
    counts, stream = np.zeros(size, np.uint8), np.zeros(1, np.uint64)
    start(stream, seed, 0, RESAMPLING, number)
    resample(counts, stream)
    return counts


@given(st.integers(0, 10_000), st.integers(5, 150))
@pytest.mark.slow
def test_the_simplex_reaches_the_l1_optimum(seed, count):
    rng, problem = np.random.default_rng(seed), l1_fit.new_problem(count)
    design, weights = np.column_stack([rng.normal(0, 0.2, (count, 3)), np.ones(count)]), rng.integers(1, 4, count)
    residuals = design @ rng.normal(0, 0.1, 4) + 0.003 * rng.standard_cauchy(count)
    problem.rows[:5, :count] = [*design.T[:3], residuals, weights]
    ours = weights @ np.abs(residuals - design @ _exact_step(problem, count))
    assert ours == pytest.approx(l1_optimum(design, residuals, weights)[1], rel=1e-3, abs=1e-6)


def test_resampling_is_with_replacement():
    counts = np.array([_counts(1001, 1, number) for number in range(300)])
    assert np.all(counts.sum(axis=1) == 1001)
    assert np.mean(counts == 0) == pytest.approx(np.exp(-1), abs=0.005)
    assert counts.mean(axis=0).std() == pytest.approx(300**-0.5, rel=0.1)


def swarm(count, noise_s=0.002, seed=0):
    rng = np.random.default_rng(seed)
    truth = np.column_stack([rng.normal([300, -400, 3000], 250, (count, 3)), rng.normal(0, 0.05, count)])
    rows = np.array(
        [
            (*pair, station_phase)
            for pair in itertools.combinations(range(count), 2)
            for station_phase in range(len(PHASES))
            if rng.random() < 0.85
        ]
    )
    arrival_s = straight_times_s(truth[:, :3]) + truth[:, 3:]
    dt_s = arrival_s[rows[:, 0], rows[:, 2]] - arrival_s[rows[:, 1], rows[:, 2]] + rng.laplace(0, noise_s, len(rows))
    errors = rng.normal(0, [150, 150, 150, 0.03], truth.shape)
    return (
        truth,
        truth + errors - errors.mean(axis=0),
        DifferentialTimes(*rows.T, dt_s, np.ones(len(rows)), rng.uniform(0.6, 1, len(rows)).round(3)),
    )


def grow_plainly(tables, times, starts, counts, linking_pairs):
    """The NumPy twin: the method as published, with no limits, caches or shortcuts."""
    places, labels, pairs = starts.copy(), np.arange(len(starts)), times.first * len(starts) + times.second
    similarity = np.bincount(pairs, counts * np.rint(1000 * times.similarity))
    ranked = [pair for pair in np.argsort(-similarity, kind="stable") if similarity[pair] > 0]
    for first, second in (divmod(pair, len(starts)) for pair in ranked):
        a, b = labels == labels[first], labels == labels[second]
        if a[second]:
            continue
        links = [
            pair
            for pair in ranked
            if {labels[event] for event in divmod(pair, len(starts))} == {labels[first], labels[second]}
        ]
        rows, share = np.isin(pairs, links[:linking_pairs]) & (counts > 0), a / a.sum() - b / b.sum()
        for _ in range(8):
            one, two = (
                tables.times_and_gradients(places[events[rows], :3], times.station_phases[rows]) for events in times[:2]
            )
            residuals = times.dt_s[rows] - (
                one[:, 0] + places[times.first[rows], 3] - two[:, 0] - places[times.second[rows], 3]
            )
            moves = [
                share[events[rows], None] * np.column_stack([1e3 * own[:, 1:], np.ones(rows.sum())])
                for events, own in zip(times[:2], (one, two), strict=True)
            ]
            places += np.outer(share, l1_optimum(moves[0] - moves[1], residuals, counts[rows])[0] * [1e3, 1e3, 1e3, 1])
        labels[b] = labels[first]
    return places


@pytest.mark.parametrize("number", [ALL_OBSERVATIONS, 3])
def test_the_kernel_agrees_with_its_numpy_twin(tables, number):
    _, starts, times = swarm(9, noise_s=0.001)
    counts = (
        np.ones(len(times.first)) if number == ALL_OBSERVATIONS else _counts(len(times.first), 5, number).astype(float)
    )
    ours = relocate(
        tables,
        link_events(times, 9),
        Rules(linking_pairs=4, relinearise_m=0.2),
        starts[None],
        np.array([number]),
        seed=5,
    )
    assert np.abs(ours.places[0] - grow_plainly(tables, times, starts, counts, 4))[:, :3].max() < 1.5


@pytest.mark.parametrize("number", [ALL_OBSERVATIONS, 3])
def test_it_agrees_too_where_a_pair_has_two_times_at_a_station_phase(tables, number):
    """Then more observations share a set of lanes than it has room for."""
    _, starts, times = swarm(5, noise_s=0.001)
    times = times.chosen(np.repeat(np.arange(len(times.first)), 2))
    times.dt_s[::2] += np.random.default_rng(1).laplace(0, 0.001, len(times.first) // 2)
    size = len(times.first)
    counts = np.ones(size) if number == ALL_OBSERVATIONS else _counts(size, 5, number).astype(float)
    rules = Rules(linking_pairs=4, relinearise_m=0.2)
    ours = relocate(tables, link_events(times, 5), rules, starts[None], np.array([number]), seed=5)
    assert np.abs(ours.places[0] - grow_plainly(tables, times, starts, counts, 4))[:, :3].max() < 1.5


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(2, 3), st.integers(0, 20)), min_size=1, max_size=150))
def test_bundles_divide_each_pair_and_keep_to_one_set_of_lanes(rows):
    pairs = link_events(DifferentialTimes(*np.transpose(rows), *np.ones((3, len(rows)))), 4).pairs
    assert np.array_equal(pairs.bundle_starts[pairs.first_bundles], pairs.starts) and pairs.starts[-1] == len(rows)
    for bundle in np.split(pairs.station_phases, pairs.bundle_starts)[1:-1]:
        assert 1 <= len(bundle) <= 8 and len(set(bundle // 8)) == 1


def test_relative_positions_are_recovered_despite_cycle_skips_and_the_centroid_stays(tables):
    truth, starts, times = swarm(30)
    times.dt_s[::40] += 0.1
    places = relocate(tables, link_events(times, 30), Rules(), starts[None], ONCE).places[0]
    assert np.median(np.linalg.norm((places - truth)[:, :3], axis=1)) < 12
    np.testing.assert_allclose(places.mean(axis=0), starts.mean(axis=0), atol=1e-6)


@pytest.mark.parametrize(
    "limit",
    [
        {"max_start_distance_m": 10},
        {"max_end_distance_m": 10},
        {"max_horizontal_shift_m": 1},
        {"max_vertical_shift_m": 1},
        {"max_rms_s": 1e-4},
        {"max_median_s": 1e-5},
        {"ground_depth_m": 5000},
        {"min_observations": 13},
    ],
    ids=lambda limit: next(iter(limit)),
)
def test_each_limit_refuses_a_merge(tables, limit):
    _, starts, times = swarm(2)
    allowed, refused = (
        relocate(tables, link_events(times, 2), rules, starts[None], ONCE) for rules in (Rules(), Rules(**limit))
    )
    assert [len(set(result.clusters[0])) for result in (allowed, refused)] == [1, 2]
    assert np.array_equal(refused.places[0], starts)


def test_a_bootstrap_depends_on_its_number_and_not_on_its_company(tables):
    _, starts, times = swarm(12)
    together, alone = (
        relocate(tables, link_events(times, 12), Rules(), np.tile(starts, (len(n), 1, 1)), n).places
        for n in (np.arange(5), np.array([3]))
    )
    assert np.array_equal(together[3], alone[0])
    assert len(np.unique(together[:, 0, 0])) == 5


def test_an_event_without_a_start_joins_nothing(tables):
    _, starts, times = swarm(5)
    starts[2] = np.nan
    result = relocate(tables, link_events(times, 5), Rules(), starts[None], ONCE)
    assert np.isnan(result.places[0, :, 0]).tolist() == [False, False, True, False, False]
    assert len(set(result.clusters[0])) == 2
