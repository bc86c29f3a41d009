import re

import numpy as np
import pytest

import ensemble
from tests.studies import VELOCITIES_M_S, positions_m, refusal


def test_locate_finds_the_events_their_times_and_angles(located):
    study, catalog = located
    table, residuals = catalog.to_dataframe(), catalog.residuals()
    assert np.abs(positions_m(catalog) - study.events_m).max() < 50
    np.testing.assert_allclose([time.timestamp() for time in table["origin_time"]], study.origins_s, rtol=0, atol=0.01)
    assert set(table["status"]) == {"located"} and set(table["picks_used"]) == {16} and table["rms_s"].max() < 0.006
    north_of_it = study.sensors_m[0] - study.events_m[0]
    assert residuals["takeoff_deg"][0] == pytest.approx(
        np.degrees(np.arccos(north_of_it[2] / np.linalg.norm(north_of_it))), abs=1
    )
    convergence_deg = (table["longitude"].iloc[0] - 9) * np.sin(np.radians(table["latitude"].iloc[0]))
    assert residuals["azimuth_deg"][0] == pytest.approx(
        (np.degrees(np.arctan2(*north_of_it[:2])) + convergence_deg) % 360, abs=0.5
    )
    assert catalog.to_xarray()["depth_m"].sel(event_id="2") == table.loc["2", "depth_m"]


def test_times_are_distance_over_velocity(uniform):
    uniform.write("points.csv", "point_id,east_km,north_km,depth_km\na,0.25,-0.5,2.0\n")
    times = ensemble.times(uniform.path, uniform.folder / "points.csv")
    distances_m = np.repeat(np.linalg.norm(uniform.sensors_m - [250, -500, 2000], axis=1), 2)
    np.testing.assert_allclose(times["time_s"], distances_m / times["phase"].map(VELOCITIES_M_S), atol=1.5e-3)


def test_a_station_correction_takes_out_its_delay(uniform):
    clean = positions_m(ensemble.locate(uniform.path))
    uniform.write(
        "picks.obs",
        re.sub(
            r"(ST2 . . . S \S+ \S+ \S+) (\S+)",
            lambda match: f"{match[1]} {float(match[2]) + 0.3:.4f}",
            uniform.read("picks.obs"),
        ),
    )
    assert np.abs(positions_m(ensemble.locate(uniform.path)) - clean).max() > 50
    uniform.write("late.csv", "station,phase,correction_ms\nST2,S,300\n")
    uniform.set("data", 'station_corrections = "late.csv"')
    np.testing.assert_allclose(positions_m(ensemble.locate(uniform.path)), clean, atol=1)


def test_model_errors_add_to_the_picks_in_quadrature(uniform):
    uniform.set("location", "model_sigma_s = 0.02\nmodel_sigma_fraction = 0.05\nmodel_sigma_limits_s = [0.04, 0.09]")
    residuals = ensemble.locate(uniform.path).residuals()
    np.testing.assert_allclose(
        residuals["sigma_s"] ** 2,
        0.01**2 + 0.02**2 + np.clip(0.05 * residuals["travel_time_s"], 0.04, 0.09) ** 2,
        rtol=0.02,
    )


def test_events_above_sea_level_and_without_s_picks_are_located(uniform):
    uniform.drop("events", "differential_times", "depth_m")
    uniform.write(
        "stations.csv", re.sub(r"(?m),(-?\d+)$", lambda match: f",{int(match[1]) + 4000}", uniform.read("stations.csv"))
    )
    uniform.write("picks.obs", re.sub(r"ST.* S .*\n", "", uniform.read("picks.obs")))
    assert np.abs(positions_m(ensemble.locate(uniform.path)) - uniform.events_m + [0, 0, 4000]).max() < 200


def test_one_bad_event_does_not_stop_the_rest_but_locating_nothing_fails(uniform):
    uniform.write("picks.obs", re.sub(r"(?s)(PUBLIC_ID 2\n.*?\n).*?\n\n", r"\1\n", uniform.read("picks.obs")))
    table = ensemble.locate(uniform.path).to_dataframe()
    assert table["status"].tolist() == ["located", "too_few_picks", *["located"] * 6]
    assert np.isnan(table.loc["2", "depth_m"])
    uniform.set("location", "min_picks = 30")
    assert "each needs 30 usable picks" in refusal(ensemble.locate, uniform.path)


@pytest.mark.parametrize("dropped", [(), ("events",), ("picks",)], ids=["catalogue", "picks", "no picks"])
def test_relocate_recovers_the_shape_of_the_swarm(uniform, dropped):
    uniform.drop(*dropped)
    catalog = ensemble.relocate(uniform.path, bootstraps=20)
    errors_m, table = positions_m(catalog) - uniform.events_m, catalog.to_dataframe()
    assert np.abs(errors_m - errors_m.mean(axis=0)).max() < 20  # The catalogue's errors reach 200 m.
    assert set(table["cluster_size"]) == {8} and set(table["status"]) == {"relocated"}
    assert table["semi_major_m"].between(0.1, 25).all()


def test_picks_alone_can_link_the_events(uniform):
    uniform.drop("differential_times")
    assert "needs data.differential_times" in refusal(ensemble.relocate, uniform.path)
    uniform.set("relocation", "use_picks = true")
    errors_m = positions_m(ensemble.relocate(uniform.path, bootstraps=0)) - uniform.events_m
    assert np.abs(errors_m - errors_m.mean(axis=0)).max() < 60


def test_the_commands_write_their_files_and_overwrite_nothing_unasked(uniform, tmp_path, command):
    assert "8 events, 8 stations, 128 picks and 448 differential times" in command("check", uniform.path).stdout
    assert command("--quiet", "locate", uniform.path, "--out", tmp_path, "--format", "hyp").stderr == ""
    assert command("locate", uniform.path, "--out", tmp_path / "again", "-q").stderr == ""
    before = (tmp_path / "catalog.csv").read_text()
    assert "--overwrite" in command("relocate", uniform.path, "--out", tmp_path, succeeds=False).stderr
    assert (tmp_path / "catalog.csv").read_text() == before and (tmp_path / "catalog.hyp").exists()
    command("relocate", uniform.path, "--out", tmp_path, "--overwrite")
    assert ",relocated," in (tmp_path / "catalog.csv").read_text()


def test_init_writes_a_study_that_works_once_the_files_are_there(uniform, command):
    assert "exists" in command("init", "--out", uniform.folder, succeeds=False).stderr
    command("init", "--out", uniform.folder, "--overwrite")
    assert ensemble.check(uniform.path).picks == 128
