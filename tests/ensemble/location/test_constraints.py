"""Back-azimuths, stations without a clock, a fixed depth and the ground."""

import itertools

import numpy as np
import pytest

import ensemble
from ensemble.records.bulletin import covariances_of
from solvers.ellipsoid import CHI2_68, distances2
from tests.studies import positions_m, refusal, stamp, write_uniform_study


def write_picks(study, late_s=lambda station: 0.0, noise_s=0.0, noise_deg=0.0):
    rng = np.random.default_rng(1)
    rows = []
    for event, station, phase in itertools.product(range(len(study.events_m)), range(len(study.sensors_m)), "PS"):
        time_s = study.origins_s[event] + study.travel_time_s(event, station, phase) + late_s(station)
        azimuth_deg = np.degrees(np.arctan2(*(study.events_m[event] - study.sensors_m[station])[:2]))
        azimuth = f"{rng.normal(azimuth_deg, noise_deg):.3f}" * (phase == "P")
        rows.append(f"{event + 1},ST{station},{phase},{stamp(rng.normal(time_s, noise_s))},0.002,{azimuth}\n")
    study.write("picks.obs", "event_id,station,phase,time,sigma_s,back_azimuth_deg\n" + "".join(rows))


@pytest.mark.slow
def test_back_azimuths_locate_from_one_well_with_honest_ellipsoids(tmp_path):
    study = write_uniform_study(tmp_path, events=60)
    study.drop("events", "differential_times")
    study.events_m = study.events_m + np.array([400, -900, 0])
    study.sensors_m = np.column_stack([np.zeros((8, 2)), 2300 + 150.0 * np.arange(8)])
    study.write(
        "stations.csv",
        "station,east_m,north_m,depth_m\n" + "".join(f"ST{n},0,0,{z}\n" for n, z in enumerate(study.sensors_m[:, 2])),
    )
    write_picks(study, noise_s=0.002, noise_deg=3.0)
    without = ensemble.locate(study.path)
    assert np.median(without.events["semi_major_m"]) > 300
    assert any("back_azimuth_sigma_deg" in line for line in ensemble.check(study.path).left_out for line in line)

    study.set("location", "back_azimuth_sigma_deg = 3.0")
    catalog = ensemble.locate(study.path)
    errors_m = positions_m(catalog) - study.events_m
    assert np.median(np.linalg.norm(errors_m, axis=1)) < 30
    assert 0.5 < np.mean(distances2(errors_m, covariances_of(catalog.events)) < CHI2_68) < 0.85


def test_s_less_p_counts_at_a_station_without_a_clock(uniform):
    uniform.drop("events", "differential_times")
    write_picks(uniform, late_s=lambda station: 3600.8 * (station in (2, 7)))
    uniform.set("data", 'no_clock = ["ST2", "ST7"]')
    with_them = ensemble.locate(uniform.path)
    assert np.abs(positions_m(with_them) - uniform.events_m).max() < 2
    uniform.edit("study.toml", "no_clock", "exclude")
    assert np.all(with_them.events["cov_dd_m2"] < 0.9 * ensemble.locate(uniform.path).events["cov_dd_m2"])


def test_a_fixed_depth_holds_in_location_and_relocation(uniform):
    uniform.set("location", "fixed_depth_m = 2900")
    catalog = ensemble.locate(uniform.path)
    assert positions_m(catalog)[:, 2] == pytest.approx(2900, abs=2) and set(catalog.events["status"]) == {"located"}
    assert np.abs(positions_m(catalog) - uniform.events_m)[:, :2].max() < 60
    assert positions_m(ensemble.relocate(uniform.path, method="double-difference", bootstraps=5))[
        :, 2
    ] == pytest.approx(2900)
    assert "double-difference" in refusal(ensemble.relocate, uniform.path)


def test_events_stay_below_the_ground(uniform):
    """Sensors at one level cannot tell an event from its mirror image above them."""
    uniform.drop("events", "differential_times")
    uniform.edit("study.toml", "depth_m = [0, 8000]", "depth_m = [-4000, 8000]")
    uniform.edit("stations.csv", "300,-200,-500", "300,-200,0")
    uniform.sensors_m[7, 2] = 0
    write_picks(uniform)
    assert set(ensemble.locate(uniform.path).events["status"]) == {"several_modes"}
    uniform.write("ground.xyz", "".join(f"{x} {y} {0.01 * x - 50}\n" for x in (-5000, 5000) for y in (-5000, 5000)))
    uniform.set("location", 'ground = "ground.xyz"')
    catalog = ensemble.locate(uniform.path)
    assert set(catalog.events["status"]) == {"located"} and np.abs(positions_m(catalog) - uniform.events_m).max() < 3
