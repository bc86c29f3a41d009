"""The wave solvers against analytic solutions, each other, and pyprop8."""

import multiprocessing
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from solvers.errors import HypocloudError
from solvers.velocity.anomalies import FaultedModel
from solvers.velocity.layers import LayeredModel
from solvers.waves.finite_difference import run_shot
from solvers.waves.layout import GridRequest
from solvers.waves.medium import Medium
from solvers.waves.processes import in_processes, in_team
from solvers.waves.simulator import Simulator
from solvers.waves.sources import as_matrices, double_couple, normal_and_slip, turned_strengths
from solvers.waves.topography import Topography
from solvers.waves.wavelets import Recording, Wavelet
from tests.solvers.workers import die_in_pool, die_in_team
from tests.studies import refusal

VP, VS, DENSITY = 3464.1, 2000.0, 2500.0
SIGMA_S, DELAY_S = 0.1, 0.45
STRENGTH = np.array([0.3, -1.1, 0.5, 0.8, -0.4, 0.6, 0, 0, 0]) * 1e12
FORCE = np.array([0, 0, 0, 0, 0, 0, 0.5, -0.3, 1.0]) * 1e9


def layers(tops_m, *values):
    return LayeredModel(np.array(tops_m, float), *np.array(values * (3 - len(values)), float))


UNIFORM = Medium(layers([0], [VP], [VS]), layers([0], [DENSITY]))
LAYERED = Medium(layers([0, 430], [3200, 4600], [1800, 2600]), layers([0, 430], [2200, 2700]))
SOURCE_M, SENSORS_M = np.array([13.0, -21, 790]), np.array([[480.0, 310, 0], [-390, 160, 170], [90, -520, 1010]])


def simulator(solver, medium, duration_s, **wanted):
    return Simulator(
        solver,
        medium,
        Recording(Wavelet.gaussian(SIGMA_S, DELAY_S), round(duration_s / 0.02), 0.02),
        GridRequest(**wanted),
    )


def misfit(ours, theirs):
    return np.max(np.linalg.norm(ours - theirs, axis=(-2, -1)) / np.linalg.norm(theirs, axis=(-2, -1)))


def full_space_m_s(offset_m, moments, time_s):
    """Aki and Richards (2002), equation 4.29, for the moment's rate: the near, intermediate and far fields."""
    r, m = np.linalg.norm(offset_m), as_matrices(moments)
    g = offset_m / r
    radial, trace, along = g * (g @ m @ g), g * np.trace(m), m @ g

    def rate(t):
        return np.exp(-(((t - DELAY_S) / SIGMA_S) ** 2) / 2) / (SIGMA_S * np.sqrt(2 * np.pi))

    def change(t):
        return -(t - DELAY_S) / SIGMA_S**2 * rate(t)

    lags_s = np.linspace(r / VP, r / VS, 400)
    terms = [
        ((15 * radial - 3 * trace - 6 * along) / r**4, np.trapezoid(lags_s * rate(time_s[:, None] - lags_s), lags_s)),
        ((6 * radial - trace - 2 * along) / (VP * r) ** 2, rate(time_s - r / VP)),
        (-(6 * radial - trace - 3 * along) / (VS * r) ** 2, rate(time_s - r / VS)),
        (radial / (VP**3 * r), change(time_s - r / VP)),
        ((along - radial) / (VS**3 * r), change(time_s - r / VS)),
    ]
    return sum(np.outer(*term) for term in terms) / (4 * np.pi * DENSITY)


DEEP_M, OFFSETS_M = np.array([7.0, 11, 2404]), np.array([[420.0, 230, -170], [-150, 380, 330]])


def full_space_misfit(solver, **wanted):
    """The record ends before the surface is heard."""
    traces = simulator(solver, UNIFORM, 1.3, **wanted).seismograms(DEEP_M, STRENGTH, DEEP_M + OFFSETS_M)
    return misfit(traces, [full_space_m_s(offset_m, STRENGTH[:6], 0.02 * np.arange(65)) for offset_m in OFFSETS_M])


@pytest.mark.parametrize(
    ("solver", "wanted", "most"),
    [
        ("wavenumber", {}, 0.002),
        ("finite-difference", {}, 0.01),
        pytest.param("finite-difference", {"order": 8}, 0.01, marks=pytest.mark.release),
    ],
)
def test_the_full_space_solution_with_its_near_field(solver, wanted, most):
    assert full_space_misfit(solver, **wanted) < most


@pytest.mark.release
def test_the_error_falls_with_the_fourth_power_of_the_spacing():
    coarse, fine = (
        full_space_misfit("finite-difference", spacing_m=spacing_m, step_s=0.001) for spacing_m in (100, 62.5)
    )
    assert np.log(coarse / fine) / np.log(100 / 62.5) > 3.6


@pytest.mark.parametrize("strength", [STRENGTH, FORCE], ids=["moment", "force"])
@pytest.mark.parametrize(
    "quality",
    [None, pytest.param(layers([0, 430], [30, 80], [15, 40]), marks=pytest.mark.release)],
    ids=["elastic", "lossy"],
)
@pytest.mark.slow
def test_the_two_solvers_agree_in_layers(strength, quality):
    medium = replace(LAYERED, quality=quality)
    grid, waves = (
        simulator(solver, medium, 2, spacing_m=45).seismograms(SOURCE_M, strength, SENSORS_M)
        for solver in ("finite-difference", "wavenumber")
    )
    assert misfit(grid, waves) < 0.025


@pytest.mark.slow
def test_the_two_solvers_agree_in_a_gradient():
    medium = Medium(LayeredModel(np.zeros(1), np.array([3200.0]), np.array([1800.0]), 0.9, 0.5))
    grid, waves = (
        simulator(solver, medium, 1.6).seismograms(SOURCE_M, STRENGTH, SENSORS_M)
        for solver in ("finite-difference", "wavenumber")
    )
    assert misfit(grid, waves) < 0.03


def test_wavenumber_integration_agrees_with_pyprop8():
    from benchmarks.waves import DENSITY, LAYERS, STRENGTH, by_pyprop8

    ours, sensors_m = (
        simulator("wavenumber", Medium(LAYERS, DENSITY), 2.4),
        np.array([[900.0, 700, 0], [-1500, 300, 0]]),
    )
    assert (
        misfit(
            ours.seismograms(np.array([0, 0, 2000.0]), STRENGTH, sensors_m),
            by_pyprop8(ours.recording, 2000, sensors_m, 160),
        )
        < 0.005
    )


@pytest.mark.parametrize("solver", ["wavenumber", "finite-difference"])
@pytest.mark.slow
def test_rayleigh_waves_have_their_speed(solver):
    sensors_m = np.array([[3000.0, 0, 0], [5000, 0, 0]])
    near, far = simulator(solver, UNIFORM, 4, margin_m=900).seismograms(
        np.array([0, 0, 30.0]), np.eye(9)[8], sensors_m
    )[:, 2]
    frequency_hz = np.fft.rfftfreq(2000, 0.02)
    band = np.fft.rfft(far, 2000) * np.fft.rfft(near, 2000).conj() * frequency_hz**2
    assert 2000 / (np.argmax(np.fft.irfft(band, 40_000)) * 0.001) == pytest.approx(0.9194 * VS, rel=0.01)


@pytest.mark.parametrize("solver", ["wavenumber", "finite-difference"])
@pytest.mark.slow
def test_an_s_wave_loses_what_its_q_says(solver):
    source_m, shear = np.array([0, 0, 1500.0]), np.eye(9)[3]  # Along east it sends S alone, polarised to the north.
    elastic, lossy = (
        simulator(solver, replace(UNIFORM, quality=quality), 2.3).seismograms(
            source_m, shear, np.array([[2400.0, 0, 1500]])
        )[0, 1]
        for quality in (None, layers([0], [60], [25]))
    )
    window = np.clip((2.3 - 0.02 * np.arange(115)) / 0.3, 0, 1)
    ratio = np.abs(np.fft.rfft(lossy * window, 500) / np.fft.rfft(elastic * window, 500))[[20, 30]]  # At 2 and 3 Hz.
    assert np.log(ratio[0] / ratio[1]) == pytest.approx(np.pi * 1.2 / 25, rel=0.15)


@pytest.mark.slow
def test_the_boundaries_reflect_under_one_percent():
    small, large = (
        simulator("finite-difference", LAYERED, 1.8, spacing_m=80, margin_m=margin_m).seismograms(
            SOURCE_M, STRENGTH, SENSORS_M
        )
        for margin_m in (1, 3000)
    )
    assert 0 < np.max(np.abs(small - large).max(axis=(1, 2)) / np.abs(large).max(axis=(1, 2))) < 0.01


@pytest.mark.release
def test_a_long_run_dies_away():
    traces = simulator("finite-difference", LAYERED, 50, spacing_m=90, margin_m=1).seismograms(
        SOURCE_M, STRENGTH, SENSORS_M[:1]
    )
    assert np.abs(traces[..., -200:]).max() < 1e-4 * np.abs(traces).max()


@pytest.fixture
def faulted():
    return simulator(
        "finite-difference",
        replace(LAYERED, velocity=FaultedModel(LAYERED.velocity, (100.0, 0.0, 400.0), 20, 60, 250)),
        1.5,
        spacing_m=80,
    )


@pytest.mark.slow
def test_reciprocal_shots_equal_the_direct_one_across_a_fault(faulted):
    direct = faulted.seismograms(SOURCE_M, STRENGTH, SENSORS_M[:1])[0]
    assert misfit(np.einsum("cmt,m->ct", faulted.greens(SOURCE_M[None], SENSORS_M[0])[0], STRENGTH[:6]), direct) < 1e-3
    assert misfit(replace(faulted, medium=LAYERED).seismograms(SOURCE_M, STRENGTH, SENSORS_M[:1])[0], direct) > 0.1


@pytest.mark.release
def test_a_shot_split_between_processes_is_the_very_same(faulted):
    lossy = replace(faulted, medium=replace(faulted.medium, quality=layers([0], [50], [30])))
    shot = replace(lossy.shot(SOURCE_M, STRENGTH, SENSORS_M), snapshot_samples=(40,))
    alone, team = run_shot(shot), run_shot(shot, 3)
    assert (
        np.array_equal(alone.traces, team.traces)
        and np.array_equal(alone.sections_m_s, team.sections_m_s)
        and alone.sections_m_s.any()
    )


@pytest.mark.slow
def test_skipping_cells_out_of_reach_changes_nothing():
    shot = simulator("finite-difference", LAYERED, 1.3, spacing_m=80, margin_m=2000).shot(SOURCE_M, STRENGTH, SENSORS_M)
    skipping, whole = run_shot(shot), run_shot(replace(shot, skip_quiet_cells=False))
    assert misfit(skipping.traces, whole.traces) < 1e-4 and skipping.updated_cells < 0.7 * whole.updated_cells


def test_what_cannot_work_is_refused_with_a_value_that_does(faulted):
    for key, value in (("spacing_m", 200), ("step_s", 0.02)):
        said = refusal(replace(faulted, request=GridRequest(**{key: value})).layout, SOURCE_M, SENSORS_M)
        replace(faulted, request=GridRequest(**{key: float(said.split(" to ")[-1].split()[0])})).layout(
            SOURCE_M, SENSORS_M
        )
    small = replace(faulted, request=GridRequest(spacing_m=5), memory_bytes=1e9)
    enough_m = float(refusal(small.layout, SOURCE_M, SENSORS_M).split("about ")[1].rstrip("."))
    assert (
        replace(small, request=GridRequest(spacing_m=enough_m)).layout(SOURCE_M, SENSORS_M).nbytes(small.medium) > 5e8
    )


def test_a_blow_up_is_caught(faulted):
    shot = faulted.shot(SOURCE_M, STRENGTH, SENSORS_M)
    assert "blew up" in refusal(run_shot, replace(shot, layout=shot.layout._replace(steps_per_sample=2)))


@pytest.mark.slow
def test_a_dead_worker_gives_an_error_and_leaves_nothing_behind():
    with pytest.raises(HypocloudError, match="worker process died"):
        in_team(die_in_team, None, 2)
    with pytest.raises(HypocloudError, match="worker process died"):
        list(in_processes(die_in_pool, None, [0, 1], 2))
    left = [path for path in Path("/dev/shm").glob(f"*-{os.getpid()}-*") if "loky" not in path.name]  # Not joblib's.
    assert multiprocessing.active_children() == [] and not left


def test_wavelets_and_double_couples_are_the_textbooks():
    ricker = Wavelet.ricker(2.5, 0.6)
    assert ricker.history(np.linspace(0, 1.2, 1000)).max() == pytest.approx(1, rel=1e-3)
    assert np.argmax(np.abs(ricker.spectrum(2 * np.pi * np.arange(0, 10, 0.1)))) == 25
    assert Wavelet.gaussian(0.1, 0.5).history(np.array([0.5, 9])) == pytest.approx([0.5, 1])
    np.testing.assert_allclose(double_couple(*normal_and_slip(0, 45, 90)), [-1, 0, 1, 0, 0, 0], atol=1e-12)  # A thrust.
    np.testing.assert_allclose(double_couple(*normal_and_slip(0, 90, 0)), [0, 0, 0, 1, 0, 0], atol=1e-12)


@pytest.mark.parametrize(("slope_deg", "is_flattened"), [(20, False), (20, True)])
@pytest.mark.slow
def test_topography_gives_the_waves_of_a_tilted_half_space(slope_deg, is_flattened):
    """The control flattens the ground, as a study without topography does."""
    rock = LayeredModel(np.zeros(1), np.array([3500.0]), np.array([2000.0]))
    recording = Recording(Wavelet.gaussian(0.08, 0.35), 65, 0.025)
    source_m = np.array([0.0, 0, 500])
    sensors_m = np.array([[800.0, 300, 0], [-700, -200, 0], [100, 650, 0]])
    strength = np.append(double_couple(*normal_and_slip(30, 60, 70)), np.zeros(3))
    level = Simulator("wavenumber", Medium(rock), recording).seismograms(source_m, strength, sensors_m)

    turn = Rotation.from_euler("y", slope_deg, degrees=True).as_matrix()
    side_m = np.array([-5000.0, 5000])
    ground = Topography(side_m, side_m, np.outer(side_m * turn[2, 0] / turn[0, 0], [1, 1]))
    medium = Medium(rock) if is_flattened else Medium(rock, surface_m=-500, topography=ground)
    tilted = Simulator("finite-difference", medium, recording).seismograms(
        turn @ source_m, turned_strengths(strength, turn), sensors_m @ turn.T * [1, 1, not is_flattened]
    )
    misfits = np.linalg.norm(tilted - turn @ level, axis=(1, 2)) / np.linalg.norm(level, axis=(1, 2))
    assert misfits.max() > 0.3 if is_flattened else misfits.max() < 0.07
