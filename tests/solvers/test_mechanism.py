"""The double-couple search, against NumPy, ObsPy and known mechanisms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.imaging.beachball import aux_plane
from scipy.spatial.transform import Rotation

from solvers.mechanism.couples import (
    frames_of,
    kagan_angles_deg,
    plane_angles_deg,
    radiation,
    ray_directions,
    slip_error_deg,
)
from solvers.mechanism.search import Allowances, RayObservations, acceptable_frames, grid_of, polarity_misfits
from solvers.mechanism.solutions import gaps_deg, solutions_of

ANGLES = st.tuples(st.floats(1, 359), st.floats(5, 85), st.floats(-179, 179).filter(lambda rake: abs(rake) > 1))


def rays_of(count, seed=0):
    rays = np.random.default_rng(seed).standard_normal((count, 3))
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


@given(ANGLES)
def test_planes_come_back_and_the_auxiliary_one_is_obspys(angles):
    planes = plane_angles_deg(frames_of(*angles))
    assert planes[0] == pytest.approx(angles, abs=1e-5)
    assert kagan_angles_deg(frames_of(*aux_plane(*angles)), frames_of(*planes[1])) < 1e-2
    assert planes[1, 1] == pytest.approx(aux_plane(*angles)[1], abs=1e-4)


@given(ANGLES, st.floats(1, 80))
def test_the_kagan_angle_is_the_rotation(angles, turn_deg):
    frame = frames_of(*angles)
    assert kagan_angles_deg(
        Rotation.from_rotvec(turn_deg * rays_of(1)[0], degrees=True).apply(frame), frame
    ) == pytest.approx(turn_deg)


def test_a_thrust_pushes_up_and_down():
    p, s = radiation(frames_of(0, 45, 90), ray_directions(np.array([0, 90, 90.0]), np.array([0, 90, 45.0])))
    assert p == pytest.approx([1, -1, 0]) and s == pytest.approx([0, 0, 1], abs=1e-7)


def test_the_grid_is_even():
    frames, others = grid_of(5.0).frames, Rotation.random(40, random_state=1).as_matrix()
    angles_deg = np.array([kagan_angles_deg(frames, other) for other in others])
    near = np.sum(angles_deg < 30, axis=1)
    assert angles_deg.min(axis=1).max() < 5 and near.std() < 0.02 * near.mean()


def test_the_kernel_agrees_with_its_numpy_twin():
    rays, polarities = rays_of(37), np.random.default_rng(1).choice([-1, -0.5, 1], 37)
    twin = (radiation(grid_of(10.0).frames, rays)[0] * polarities < 0) @ np.abs(polarities)
    assert np.mean(polarity_misfits(10.0, rays, polarities) == twin) > 0.999


def best(observed, **allowances):
    return solutions_of(acceptable_frames(observed, Allowances(**allowances)), observed, 45, 0.2, 1.7)


@pytest.mark.parametrize("angles", [(30, 60, -90), (200, 35, 90), (115, 85, 5), (300, 50, -140)])
def test_a_mechanism_survives_bad_polarities(angles):
    rays = rays_of(150)
    polarities = np.sign(radiation(frames_of(*angles), rays)[0]) * np.where(np.arange(150) < 10, -1, 1)
    (solution,) = best(RayObservations(rays[None], polarities, np.full(150, np.nan)))
    assert kagan_angles_deg(solution.frame, frames_of(*angles)) < 7 and solution.quality == "A"


def test_ratios_narrow_what_few_polarities_allow():
    rays, truth = rays_of(12, 3), frames_of(40, 70, -30)
    p, s = radiation(truth, rays)
    plain, both = (
        best(RayObservations(rays[None], np.sign(p), ratios), ratio_error_log10=0.1)[0]
        for ratios in (np.nan * p, np.log10(1.7**3 * s / abs(p)))
    )
    assert kagan_angles_deg(both.frame, truth) < 8 and both.plane_sigmas_deg.mean() < plain.plane_sigmas_deg.mean() / 2


def test_two_families_give_two_solutions():
    truths, spread = (
        frames_of([0, 90], [90, 45], [0, 90]),
        Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.08, (100, 3))).as_matrix(),
    )
    frames = np.concatenate([truths[0] @ spread[:65], truths[1] @ spread[65:]])
    found = solutions_of(frames, RayObservations(rays_of(9)[None], np.ones(9), np.full(9, np.nan)), 45, 0.2, 1.7)
    assert [solution.probability for solution in found] == [0.65, 0.35]
    assert max(kagan_angles_deg(solution.frame, truth) for solution, truth in zip(found, truths, strict=True)) < 3


def test_gaps_count_a_ray_and_its_opposite_as_one():
    assert gaps_deg(ray_directions(np.array([0, 90, 20.0]), np.array([170, 150, 50.0]))) == pytest.approx((160, 40))


def test_the_slips_error_sees_a_wrong_rake_on_the_right_plane_whichever_plane_is_named():
    truth, solved = frames_of(30, 60, 70), frames_of(30, 60, 30)
    for angles_deg in plane_angles_deg(solved):
        assert slip_error_deg(frames_of(*angles_deg), truth) == pytest.approx(40)
