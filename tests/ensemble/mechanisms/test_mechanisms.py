"""Focal mechanisms, from users' files and from simulated waveforms."""

import itertools
import re

import numpy as np
import obspy
import pandas
import pytest
from obspy.io.quakeml.core import _validate

import ensemble
from ensemble.formats.polarities import FirstMotion
from ensemble.mechanisms.rays import computed_angles_deg
from ensemble.records.frame import Frame
from ensemble.records.where import Where
from ensemble.store.cloud import CloudStore
from ensemble.store.folder import Folder
from solvers.mechanism.couples import frames_of, kagan_angles_deg, radiation, ray_directions
from solvers.mechanism.onsets import upward_probability
from tests.studies import refusal, stamp, write_uniform_study

TRUTH = frames_of(40, 55, -70)
AZIMUTHS_DEG, TAKEOFFS_DEG = np.arange(90) * 137.5 % 360, np.degrees(np.arccos(-(np.arange(90) + 0.5) / 90))
SIGNS = np.sign(radiation(TRUTH, ray_directions(AZIMUTHS_DEG, TAKEOFFS_DEG))[0])


def error_deg(table, row=0):
    return kagan_angles_deg(frames_of(*table.iloc[row][["strike_deg", "dip_deg", "rake_deg"]].astype(float)), TRUTH)


def with_polarities(study, header, *columns, event="1"):
    rows = "".join(
        f"{event},S{n}," + ",".join(map(str, row)) + "\n" for n, row in enumerate(zip(*columns, strict=True))
    )
    study.write("polarities.csv", f"event_id,station,{header}\n{rows}")
    study.write(
        "study.toml", '[data]\nevents = "events.csv"\nstations = "stations.csv"\npolarities = "polarities.csv"\n'
    )
    return study.path


@pytest.mark.slow
def test_the_command_writes_csv_valid_quakeml_and_statuses(uniform, tmp_path, command):
    with_polarities(uniform, "polarity,azimuth_deg,takeoff_deg", SIGNS, AZIMUTHS_DEG, TAKEOFFS_DEG)
    one_sided = "".join(f"2,S{n},U,{10 * n},120\n" for n in range(12))
    uniform.write("polarities.csv", uniform.read("polarities.csv") + one_sided + "3,S1,D,10,100\n")
    command("mechanism", uniform.path, "--out", tmp_path / "out")
    table = pandas.read_csv(tmp_path / "out/mechanisms.csv")
    assert (
        table["status"].tolist() == ["solved", "gap_too_large", "too_few_polarities"]
        and table["strike_deg"][1:].isna().all()
    )
    assert (
        error_deg(table) < 7
        and table["quality"][0] == "A"
        and _validate(str(tmp_path / "out/mechanisms.xml"), verbose=True)
    )
    planes = obspy.read_events(str(tmp_path / "out/mechanisms.xml"))[0].preferred_focal_mechanism().nodal_planes
    assert (planes.nodal_plane_1.strike, planes.nodal_plane_2.rake) == (
        table["strike_deg"][0],
        table["auxiliary_rake_deg"][0],
    )


def test_skhashs_columns_count_takeoff_from_straight_up(uniform):
    outcome = ensemble.mechanism(
        with_polarities(uniform, "p_polarity,azimuth,takeoff", 0.8 * SIGNS, AZIMUTHS_DEG, 180 - TAKEOFFS_DEG)
    )
    assert error_deg(outcome.tables()["mechanisms"]) < 7 and "as in SKHASH" in outcome.warnings[0]


def test_a_station_is_turned_round_only_while_it_was_reversed(uniform):
    clean = ensemble.mechanism(
        with_polarities(uniform, "polarity,azimuth_deg,takeoff_deg", SIGNS, AZIMUTHS_DEG, TAKEOFFS_DEG)
    ).tables()
    with_polarities(
        uniform,
        "polarity,azimuth_deg,takeoff_deg",
        SIGNS * np.where(np.arange(90) < 40, -1, 1),
        AZIMUTHS_DEG,
        TAKEOFFS_DEG,
    )
    rows = (f"XX.S{n},{'2023-01-01,0' if n < 40 else '0,2023-01-01'}\n" for n in range(60))
    uniform.write("reversed.csv", "station,start_time,end_time\n" + "".join(rows))
    uniform.set("data", 'polarity_reversals = "reversed.csv"')
    pandas.testing.assert_frame_equal(ensemble.mechanism(uniform.path).tables()["mechanisms"], clean["mechanisms"])


def test_an_unknown_polarity_is_refused(uniform):
    said = refusal(ensemble.mechanism, with_polarities(uniform, "polarity", ["U", "sideways"]))
    assert 'polarities.csv, line 3: the polarity "sideways"' in said


def angles_of_event_1(study, store=None):
    return computed_angles_deg(
        ensemble.load_study(study.path), [FirstMotion(Where(""), "1", f"ST{n}", 1) for n in range(7)], store, 1
    )


@pytest.mark.parametrize("kind", ["layers", "horizons"])
def test_traced_angles_are_those_of_circular_rays_from_true_north(tmp_path, kind):
    study = write_uniform_study(tmp_path, crs="EPSG:32632", corner_m=(760_000, 6_500_000))
    study.drop("picks", "differential_times")
    study.write("velocity.csv", "name,top_m,vp_m_s,vp_vs,vp_gradient_per_s\ntop,0,3000,1.7,0.5\nbase,9000,7500,1.7,0\n")
    for name, depth_m in (("top", 0), ("base", 9000)):
        study.write(
            f"{name}.xyz", "".join(f"{x} {y} {depth_m}\n" for x in (750_000, 770_000) for y in (6_490_000, 6_510_000))
        )
    study.edit("study.toml", '"layers"', '"horizons"\nhorizons = "."' if kind == "horizons" else '"layers"')
    loaded = ensemble.load_study(study.path)
    (east_m, north_m, _), depth_m = (study.sensors_m[:7] - loaded.catalogue_m[0]).T, loaded.catalogue_m[0, 2]
    distance_m, height_m = (
        np.hypot(east_m, north_m),
        depth_m + 6000,
    )  # The circles' centres lie 6000 m above the ground.
    centre_m = (distance_m**2 + 6000**2 - height_m**2) / (2 * distance_m)
    azimuth_deg, takeoff_deg = angles_of_event_1(study)[0].T
    np.testing.assert_allclose(takeoff_deg, np.degrees(np.arctan2(height_m, centre_m)), atol=1.5)
    np.testing.assert_allclose(
        (azimuth_deg - np.degrees(np.arctan2(east_m, north_m))) % 360, 3.81, atol=1.5 if kind == "horizons" else 0.02
    )


@pytest.mark.slow
def test_polarities_of_picks_are_used_and_each_trial_is_a_member_of_the_run(uniform, any_executor, without_report):
    signs = iter(np.sign(radiation(TRUTH, (uniform.sensors_m - uniform.events_m[:, None]).reshape(-1, 3))[0]))
    uniform.write(
        "picks.obs", re.sub(r"P \?", lambda _: "P U" if next(signs) > 0 else "P D", uniform.read("picks.obs"))
    )
    uniform.set("mechanism", "trials = 25\nmax_takeoff_gap_deg = 90\nmax_azimuthal_gap_deg = 180")
    run = ensemble.run(uniform.path, uniform.folder / "run")
    toward_m = uniform.sensors_m[:7] - run.cloud("1").reshape(24, 1, 3)
    straight_deg = np.degrees(np.arctan2(np.hypot(toward_m[..., 0], toward_m[..., 1]), toward_m[..., 2]))
    traced_deg = angles_of_event_1(uniform, CloudStore.open(Folder.at(uniform.folder / "run")))[1:, :, 1]
    assert np.abs(traced_deg - straight_deg).mean() < 0.4 < straight_deg.std(axis=0).min()
    for table in (
        ensemble.mechanism(uniform.path, run=folder).tables()["mechanisms"] for folder in (None, uniform.folder / "run")
    ):
        assert (
            set(table["polarities"]) == {8}
            and table["polarity_misfit"].median() < 0.15
            and "A" not in set(table["quality"])
        )
    uniform.edit("velocity.csv", "2900", "2800")
    assert "velocity.csv has changed" in refusal(ensemble.mechanism, uniform.path, run=uniform.folder / "run")


@pytest.mark.release
def test_every_faulting_style_is_recovered_from_finite_difference_waveforms(uniform, any_executor):
    radius_m, turn = 250 + 2100 * np.sqrt(np.arange(60) / 60), 2.4 * np.arange(60)
    rows = (
        f"{'E' if east > 500 else 'W'}{n},{east:.0f},{north:.0f},0\n"
        for n, (east, north) in enumerate(zip(radius_m * np.sin(turn), radius_m * np.cos(turn), strict=True))
    )
    uniform.write("stations.csv", "station,east_m,north_m,elevation_m\n" + "".join(rows))
    uniform.write("velocity.csv", "top_m,vp_m_s,vs_m_s\n0,3600,2100\n")
    uniform.write("sources.csv", "source_id,east_m,north_m,depth_m\na,0,0,1200\n")
    uniform.drop("picks", "events", "differential_times")
    uniform.set(
        "scenario",
        'sources = "sources.csv"\nmechanisms_deg = [[180, 60, -90], [30, 40, 90], [110, 85, 0], [300, 55, -140]]',
    )
    uniform.set(
        "waveforms",
        'solver = "finite-difference"\nspacing_m = 85\nduration_s = 2.1\nsampling_rate_hz = 50\nmoment_rate = { kind '
        '= "gaussian", sigma_s = 0.08 }',
    )
    uniform.set("mechanism", "trials = 5\nbad_polarity_fraction = 0.03")
    uniform.set(
        "scenario.picks", '[[scenario.networks]]\nname = "all"\n[[scenario.networks]]\nname = "east"\nstations = ["E*"]'
    )
    outcome = ensemble.scenario(uniform.path)
    table = outcome.tables()["mechanisms"]
    around, one_sided = (table.query(f"network == '{name}'") for name in ("all", "east"))
    assert (
        len(around) == 8 and around["kagan_angle_deg"].max() < 15 and around.query("with_ratios")["ratios"].min() > 20
    )
    assert (
        one_sided["uncertainty_deg"].median() > 2 * around["uncertainty_deg"].median()
        and "beach_balls" in outcome.figures()
    )


def test_an_excluded_station_gives_no_polarity_even_with_its_own_angles(uniform):
    with_polarities(uniform, "polarity,azimuth_deg,takeoff_deg", SIGNS, AZIMUTHS_DEG, TAKEOFFS_DEG)
    uniform.write("study.toml", '[data]\npolarities = "polarities.csv"\nexclude = ["S1", "S2 P", "S3 S"]\n')
    outcome = ensemble.mechanism(uniform.path)
    assert outcome.tables()["mechanisms"]["polarities"][0] == 88 and "by data.exclude: 2" in outcome.warnings[0]


def test_points_keep_their_place_on_earth_in_another_frame():
    here, there = Frame("EPSG:32632"), Frame.around(np.array([48.0]), np.array([11.0]))
    points_m = np.array([[[0, 0, 900.0], [np.nan] * 3]])
    carried_m = here.carried_from(there, points_m)
    np.testing.assert_allclose(here.to_degrees(carried_m[0]), [[48, np.nan], [11, np.nan]])
    assert carried_m[0, 0, 2] == 900


def test_scaling_all_weights_changes_nothing(uniform):
    first, second = (
        ensemble.mechanism(
            with_polarities(uniform, "polarity,azimuth_deg,takeoff_deg", weight * SIGNS, AZIMUTHS_DEG, TAKEOFFS_DEG)
        ).tables()["mechanisms"]
        for weight in (1, 0.02)
    )
    pandas.testing.assert_frame_equal(first, second)


def test_repeated_polarities_add_up_in_any_order(uniform):
    rows = [
        f"family,S{n},{side * SIGNS[n]},{AZIMUTHS_DEG[n]},{TAKEOFFS_DEG[n]}\n"
        for side in (1, 1, 1, -1)
        for n in range(90)
    ]
    with_polarities(uniform, "polarity", [1])
    tables = []
    for order in (rows, np.random.default_rng(0).permutation(rows)):
        uniform.write("polarities.csv", "event_id,station,polarity,azimuth_deg,takeoff_deg\n" + "".join(order))
        tables.append(ensemble.mechanism(uniform.path).tables()["mechanisms"])
    pandas.testing.assert_frame_equal(*tables)
    assert error_deg(tables[0]) < 7


def test_a_picks_polarity_is_used_or_named(uniform):
    signs = ["\N{MINUS SIGN}1", "0.9", "-0.5", "1.00", "sideways", "U", "d", ""]
    rows = (f"1,ST{n},P,{stamp(1e9 + uniform.travel_time_s(0, n, 'P'))},{sign}\n" for n, sign in enumerate(signs))
    uniform.write("picks.obs", "event_id,station,phase,time,polarity\n" + "".join(rows))
    uniform.drop("events", "differential_times")
    outcome = ensemble.mechanism(uniform.path)
    assert outcome.tables()["mechanisms"]["polarities"][0] == 6
    assert 'line 6: the polarity "sideways"' in outcome.warnings[0]


def test_polarities_and_ratios_are_measured_on_waveforms(uniform):
    rng = np.random.default_rng(0)
    time_s = np.arange(-2, 4, 0.005)
    stream = obspy.Stream()
    for station, component in itertools.product(range(8), "ZNE"):
        p_wave, s_wave = (
            np.sin(50 * after_s) * np.exp(-8 * after_s)
            for phase in "PS"
            for after_s in [np.maximum(time_s - uniform.travel_time_s(0, station, phase), 0)]
        )
        data = {"Z": (-1) ** station * p_wave, "N": 6 * s_wave, "E": 0}[component] * (station < 7)
        header = {"station": f"ST{station}", "channel": f"HH{component}", "delta": 0.005}
        header["starttime"] = obspy.UTCDateTime(uniform.origins_s[0] - 2)
        stream += obspy.Trace(100 + data + rng.normal(0, 0.02, len(time_s)), header)
    stream.write(str(uniform.folder / "1.mseed"))
    uniform.set("data", 'waveforms = "1.mseed"')
    uniform.set("mechanism", "from_waveforms = true")
    measured = ensemble.mechanism(uniform.path).tables()["measured_polarities"]
    assert measured["station"].tolist() == [f"ST{n}" for n in range(7)]
    assert (measured["up_probability"] > 0.9).tolist() == [True, False] * 3 + [True]
    np.testing.assert_allclose(measured["sp_ratio"], 6, rtol=0.2)


def test_the_chance_of_an_upward_motion_is_honest_in_noise():
    rng = np.random.default_rng(1)
    after = np.maximum(np.arange(80) - 52, 0)
    pulse = np.sin(after / 2.5) * np.exp(-after / 20)
    chances = np.array(
        [
            upward_probability(size * pulse + rng.normal(size=80), rng.normal(52, 4), 4)
            for size in np.geomspace(1, 30, 600)
        ]
    )
    sure = np.abs(chances - 0.5) > 0.4
    assert np.mean(chances[sure] > 0.5) > 0.95 and sure[:100].mean() < 0.3 and sure[-100:].mean() > 0.95
    for own in chances.reshape(3, -1):  # From faint to strong, they are right as often as they claim.
        assert np.mean(own > 0.5) == pytest.approx(np.maximum(own, 1 - own).mean(), abs=0.06)
