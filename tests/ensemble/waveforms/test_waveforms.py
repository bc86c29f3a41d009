"""Simulation, banks and classifiers, from the study file to the results."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import obspy
import pyproj
import pytest
import skops.io
import xarray
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from scipy.signal import hilbert
from scipy.stats import kurtosis
from sklearn.linear_model import Ridge

import ensemble
from ensemble.records.where import Where
from ensemble.store.bank import BankStore
from ensemble.store.classifier import load_classifier
from ensemble.store.folder import Folder
from ensemble.waveforms.classify import network_of
from ensemble.waveforms.known_events import tuned_on_known_events
from ensemble.waveforms.real_records import read_records
from ensemble.waveforms.site import listed_station_phases, read_site
from ensemble.waveforms.train import bank_of
from ml.classifier import combined_weights, observable_features, time_columns
from ml.evaluation import compare_classifiers
from ml.features import VerticalEnvelope
from ml.labels import Classes
from ml.network import AveragedNetworks
from ml.records import Variation, generate
from ml.training import examples, feature_sets, windows_for
from solvers.waves.sources import double_couple, normal_and_slip
from tests.studies import refusal, stamp
from tests.wave_site import write_site

pytestmark = pytest.mark.slow


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path / "site")


@pytest.fixture(scope="module")
def trained(tmp_path_factory, command):
    study = write_site(tmp_path_factory.mktemp("trained"))
    ensemble.bank(study.path, study.folder / "bank", workers=1)
    command(
        "train",
        study.folder / "bank",
        "--out",
        study.folder / "model",
        "--test-bank",
        study.folder / "bank",
        "--workers",
        1,
    )
    return study.folder


def test_simulate_writes_miniseed_under_safe_names_and_snapshots(site, tmp_path, command):
    site.edit("study.toml", "duration_s = 6", "duration_s = 2.4\nspacing_m = 100\nsnapshot_times_s = [1.0]")
    site.write("stations.csv", "station,east_m,north_m,elevation_m\nLONGNAME1,900,0,0\nLONGNAME2,0,1100,35\n")
    site.write("sources.csv", "".join(site.read("sources.csv").splitlines(True)[:3]))
    said = command("simulate", site.path, "--solver", "finite-difference", "--out", tmp_path / "out").stderr
    stream, expected = obspy.read(str(tmp_path / "out/___b.mseed")), ensemble.simulate(site.path, workers=1)["../b"]
    assert [trace.id for trace in stream[::3]] == ["SY.LONGN..BXE", "SY.LONG1..BXE"] and stream[
        0
    ].stats.starttime == site.origins_s[1]
    assert np.linalg.norm(np.array(stream) - np.array(expected)) < 0.1 * np.linalg.norm(np.array(expected))
    assert '"LONGNAME2" the most, by 35 m' in said
    assert abs(xarray.load_dataset(tmp_path / "out/a.snapshots.nc")["section_m_s"]).max() > 0


def test_channels_and_strikes_count_from_true_north(site, tmp_path):
    """The same sources and stations, on a map whose north is 4° off."""
    turned = write_site(tmp_path / "turned", crs="EPSG:32632", corner_m=(760_000, 6_500_000))
    places = pyproj.Transformer.from_crs("EPSG:32632", "EPSG:4326").transform(*turned.sensors_m[[0, 2, 5], :2].T)
    site.write(
        "stations.csv",
        "station,latitude,longitude,elevation_m\n"
        + "".join(f"S{n},{a},{b},0\n" for n, (a, b) in enumerate(zip(*places, strict=True))),
    )
    site.edit("sources.csv", "east_m,north_m", "latitude,longitude")
    site.edit(
        "sources.csv",
        "330,370",
        "{},{}".format(*pyproj.Transformer.from_crs("EPSG:32632", "EPSG:4326").transform(760_330, 6_500_370)),
    )
    here, there = (np.array(ensemble.simulate(study.path, workers=1)["a"]) for study in (site, turned))
    assert np.linalg.norm(here - there) < 0.025 * np.linalg.norm(here)


def test_a_users_wavelet_equals_the_built_in_one(site):
    site.edit("study.toml", 'kind = "ricker", frequency_hz = 2', 'kind = "gaussian", sigma_s = 0.1, delay_s = 0.2')
    built_in = np.array(ensemble.simulate(site.path, workers=1)["c"])
    site.write(
        "pulse.csv",
        "time_s,moment_rate_per_s\n"
        + "".join(f"{t:.2f},{np.exp(-50 * (t - 0.2) ** 2) / 0.250663}\n" for t in np.arange(-0.4, 0.8, 0.02)),
    )
    site.edit("study.toml", 'kind = "gaussian", sigma_s = 0.1, delay_s = 0.2', 'kind = "file", file = "pulse.csv"')
    from_file = np.array(ensemble.simulate(site.path, workers=1)["c"])
    np.testing.assert_allclose(from_file, built_in, atol=2e-3 * np.abs(built_in).max())


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("study.toml", "rate_hz = 25", "rate_hz = 5", "too few for this wavelet"),
        ("study.toml", "frequency_hz = 2", "sigma_s = 2", "takes frequency_hz"),
        (
            "study.toml",
            "duration_s = 6",
            'duration_s = 6\nsolver = "finite-difference"\nspacing_m = 500',
            "Set spacing_m to 1",
        ),
        (
            "study.toml",
            "duration_s = 6",
            'duration_s = 6\nsolver = "finite-difference"\nspacing_m = 0.5',
            "GB can be used",
        ),
        ("sources.csv", "30,60,70,1e12", ",,,", "sources.csv, line 2: this source has no strength"),
    ],
)
def test_what_cannot_be_simulated_is_refused(site, file, old, new, expected):
    site.edit(file, old, new)
    assert expected in refusal(ensemble.simulate, site.path)


def test_a_banks_record_is_the_direct_simulation_with_its_times(trained, site):
    bank = ensemble.open_bank(trained / "bank")
    origin_m, data = bank.dataset()["origin_m"].values[4], bank.dataset()
    site.edit("sources.csv", "330,370,1400", ",".join(map(str, origin_m)))
    direct = np.array(ensemble.simulate(site.path, workers=1)["a"]).reshape(3, 3, -1)
    record = bank.records(1e12 * double_couple(*normal_and_slip(30, 60, 70)))[4, 0]
    np.testing.assert_allclose(record, direct, atol=3e-3 * np.abs(direct).max())
    onset_s = np.argmax(np.abs(direct[0, 2]) > 0.02 * np.abs(direct[0, 2, :55]).max()) / 25
    assert onset_s == pytest.approx(data["time_s"][0, 4, 0, 0].item() + 0.75 - 0.42, abs=0.08)
    assert 0.003 < (data["time_scatter_s"] / data["time_s"][0]).mean() < 0.012 and bank.records(model=1).shape == (
        30,
        12,
        3,
        3,
        150,
    )


def test_a_bank_resumes_takes_more_tensors_and_refuses_another_study(trained, site):
    shutil.copytree(trained / "bank", bank := site.folder / "bank")
    (bank / "bank.zarr/greens_m_s/c/1/0/2/0/0/0").write_bytes(b"cut")
    assert "1 parts" in refusal(ensemble.open_bank, bank)
    untouched = (bank / "bank.zarr/greens_m_s/c/0/0/0/0/0/0").stat().st_mtime_ns
    site.edit("study.toml", "tensors_per_origin = 12", 'tensors_per_origin = 20\ntensor_kind = "double_couple"')
    data = ensemble.bank(site.path, bank).dataset()
    assert np.array_equal(data["greens_m_s"], ensemble.open_bank(trained / "bank").dataset()["greens_m_s"])
    assert (bank / "bank.zarr/greens_m_s/c/0/0/0/0/0/0").stat().st_mtime_ns == untouched
    assert data.sizes["tensor"] == 20 and abs(data["moment_n_m"][..., :3].sum("moment")).max() < 1e-9
    site.edit("study.toml", "origins = 30", "origins = 31")
    assert "bank.origins was 30 and is now 31" in refusal(ensemble.bank, site.path, bank)


def test_the_papers_features_are_scipys(trained):
    bank = bank_of(BankStore.open(Folder.at(trained / "bank")))
    records = next(generate(bank, Variation()))[0][:1]
    trace = records["traces"][0, 1, 2] / np.abs(records["traces"][0, 1, 2]).max()
    envelope, (first, last) = np.abs(hilbert(trace)), np.round(records["picks_s"][0, 1] * 25).astype(int)
    ours = VerticalEnvelope(0.04).transform(records)[0, 6:12]
    assert ours[:4] == pytest.approx(
        [kurtosis(envelope, fisher=False), envelope.mean(), envelope.std(), envelope.sum() * 0.04], rel=0.01
    )
    assert np.sum(trace[first + 2 : last] ** 2) <= ours[5] * np.sum(trace**2) <= np.sum(trace[first : last + 2] ** 2)


def test_training_finds_the_zone_and_scores_on_unseen_origins(trained):
    metrics = json.loads((trained / "model/metrics.json").read_text())
    assert (metrics["classes"], metrics["edges_m"]) == (["above", "within", "below"], [2000, 3000])
    assert metrics["accuracy"]["random_split"]["times_and_waveform"]["logistic"] > 0.9
    low, high = metrics["interval_95"]["unseen_origins"]["observable"]["svc"]
    assert 0.6 < low <= metrics["accuracy"]["unseen_origins"]["observable"]["svc"] <= high
    assert {"unseen_model", "other_bank", "missing_station", "double_couples", "empty_waveforms"} <= metrics[
        "robustness"
    ].keys()


def test_shuffled_labels_give_chance_on_unseen_origins_but_fool_the_random_split(trained):
    bank = bank_of(BankStore.open(Folder.at(trained / "bank")))
    sets, origins = feature_sets(bank, windows_for(bank))
    shuffled = np.random.default_rng(0).permutation(np.arange(30) % 3)
    scores = compare_classifiers({"observable": sets["observable"][:, :40]}, origins, shuffled, 1)
    assert all(own.interval[0] < 1 / 3 for (split, _, _), own in scores.items() if split == "unseen_origins")
    assert scores["random_split", "observable", "nearest_neighbours"].accuracy > 0.6


def test_classes_that_cannot_be_trained_are_refused(trained):
    assert 'The class "below_3900_m" has 1 origins' in refusal(ensemble.train, trained / "bank", edges_m=[2500, 3900])
    depth_m = np.arange(0.0, 5000, 100)
    assert "no edge of a low-velocity zone" in refusal(Classes.around_slow_zones, depth_m, 3000 + depth_m, depth_m)
    under_a_dip = np.select([depth_m < 700, depth_m < 1300, depth_m < 1600], [6000, 5900, 4500], 6100)
    assert Classes.around_slow_zones(depth_m, under_a_dip, depth_m[10:16]).edges_m == (1300,)
    two_zones = Classes.around_slow_zones(depth_m, np.where(depth_m % 2000 >= 1500, 3000, 4000), depth_m)
    assert two_zones.edges_m == (1500, 2000, 3500, 4000) and len(two_zones.names) == 5


@pytest.fixture
def observed(site):
    """Impulsive sources, recorded at 100 Hz through a 1 Hz geophone, with picks."""
    site.edit("study.toml", 'kind = "ricker", frequency_hz = 2', 'kind = "gaussian", sigma_s = 0.03, delay_s = 0')
    site.edit("study.toml", "rate_hz = 25", "rate_hz = 100")
    response = Response.from_paz(
        [0, 0], [-4.4 + 4.4j, -4.4 - 4.4j], 4e8, 10, normalization_frequency=10, output_units="COUNTS"
    )
    stream = sum(ensemble.simulate(site.path, workers=1).values(), obspy.Stream())
    for trace in stream:
        trace.data = np.fft.irfft(
            np.fft.rfft(np.pad(trace.data, 300), 2048) * response.get_evalresp_response(0.01, 2048)[0]
        )[:1200]
        trace.stats.network, trace.stats.starttime = "XX", trace.stats.starttime - 3
    stream.write(str(site.folder / "all.mseed"), "MSEED", encoding="FLOAT64")
    channels = [Channel(f"HX{component}", "", 0, 0, 0, 0, response=response) for component in "ENZ"]
    Inventory([Network("XX", [Station(f"ST{n}", 0, 0, 0, channels) for n in (0, 2, 5)])]).write(
        str(site.folder / "r.xml"), "STATIONXML"
    )
    site.write("points.csv", site.read("sources.csv").replace("source_id", "point_id"))
    times, origins_s = (
        ensemble.times(site.path, site.folder / "points.csv"),
        dict(zip(("a", "../b", "c"), site.origins_s, strict=True)),
    )
    site.write(
        "picks.csv",
        "event_id,station,phase,time\n"
        + "".join(
            f"{name},{station},{phase},{stamp(origins_s[name] + time_s)}\n"
            for name, station, phase, time_s in times.values
        ),
    )
    site.set("data", 'picks = "picks.csv"\nwaveforms = "all.mseed"')
    site.set("classification", 'responses = "r.xml"')
    return site


def test_real_records_are_classified_and_joined_with_their_clouds(trained, observed, any_executor, without_report):
    ensemble.run(observed.path, observed.folder / "run", bootstraps=100)
    table = ensemble.classify(trained / "model", observed.path, run=observed.folder / "run").tables()["classes"]
    assert table["waveform_class"].tolist() == table["combined_class"].tolist() == ["above", "within", "below"]
    assert set(table["status"]) == {"classified"} and np.allclose(
        table[["cloud_above", "cloud_within", "cloud_below"]].sum(axis=1), 1, atol=1e-3
    )


def test_records_unlike_the_banks_and_other_stations_are_named(trained, observed):
    rows = observed.read("picks.csv").splitlines(True)
    late = stamp(obspy.UTCDateTime(rows[2].split(",")[3]).timestamp + 1.5)
    observed.write("picks.csv", "".join([*rows[:2], f"a,ST0,S,{late}\n", *rows[3:-4]]))
    outcome = ensemble.classify(trained / "model/classifier.skops", observed.path)
    assert outcome.tables()["classes"]["status"].tolist() == ["outside_bank", "classified", "classified"]
    assert outcome.tables()["classes"]["waveform_class"].tolist()[:2] == ["", "within"]
    assert outcome.tables()["classes"]["stations_used"].tolist() == [3, 3, 1]
    assert "outside what the bank covered in S less P at ST0" in outcome.page.html()
    observed.edit("stations.csv", "ST0,0,4500", "ST0,0,3500")
    assert "1,000 m from where the classifier has it" in refusal(ensemble.classify, trained / "model", observed.path)
    observed.edit("stations.csv", "ST", "XY")
    assert "trained on other stations" in refusal(ensemble.classify, trained / "model", observed.path)


def test_what_the_picks_already_say_is_not_counted_twice():
    labels, from_times = np.array([0, 0, 0, 1]), np.array([0.9, 0.1])
    assert combined_weights(labels, from_times, from_times) == pytest.approx([0.25] * 4)
    assert combined_weights(labels, np.array([0.5, 0.5]), from_times)[3] == pytest.approx(0.75, abs=0.01)


def test_a_model_file_that_would_run_code_or_is_newer_is_refused(tmp_path):
    for content in (
        pickle.dumps({}),
        skops.io.dumps({"format": "hypocloud classifier", "format_version": 1, "classifier": print}),
    ):
        (tmp_path / "classifier.skops").write_bytes(content)
        assert "is not a classifier of hypocloud" in refusal(load_classifier, tmp_path)
    (tmp_path / "classifier.skops").write_bytes(skops.io.dumps({"format": "hypocloud classifier", "format_version": 9}))
    assert "Upgrade hypocloud" in refusal(load_classifier, tmp_path)


def test_a_bank_and_a_classifier_in_format_version_1_still_open_whole(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[2] / "fixtures/bank-and-classifier-format-1.zip", tmp_path)
    then = np.load(tmp_path / "expected.npz")
    np.testing.assert_allclose(
        ensemble.open_bank(tmp_path).records()[0, 0], then["record"], atol=1e-5 * np.abs(then["record"]).max()
    )
    np.testing.assert_allclose(
        load_classifier(tmp_path).classifier.classify(then["records"])[0], then["probabilities"], atol=1e-3
    )


def test_a_bank_refuses_to_resume_with_fewer_stations(trained, site):
    shutil.copytree(trained / "bank", site.folder / "bank")
    site.set("location", "max_distance_m = 4300")
    assert "its stations were others" in refusal(ensemble.bank, site.path, site.folder / "bank")


def test_a_result_never_replaces_the_studys_own_input(site, command):
    before = site.read("stations.csv")
    assert "is an input" in command("simulate", site.path, "--out", site.folder, "--overwrite", succeeds=False).stderr
    assert site.read("stations.csv") == before


@pytest.mark.parametrize("leaks", [False, True])
def test_empty_waveforms_tell_nothing_that_the_times_do_not(trained, leaks):
    """The control blurs the times alone, and leaves the waveforms and their windows at the exact arrivals."""
    bank = bank_of(BankStore.open(Folder.at(trained / "bank")))
    bank = bank._replace(scatter_s=np.full(bank.scatter_s.shape, 0.0 if leaks else 0.1))
    features, origins, _ = examples(bank, Variation(60, is_empty=True), observable_features(windows_for(bank)))
    time_columns(features)[:] += np.random.default_rng(0).normal(0, 0.1 * leaks, time_columns(features).shape)
    depths_m = bank.depths_m[origins]
    times_m, both_m = (
        np.std(Ridge(0.1).fit(own[::2], depths_m[::2]).predict(own[1::2]) - depths_m[1::2])
        for own in (time_columns(features), features)
    )
    assert both_m < 0.6 * times_m if leaks else both_m > 0.9 * times_m


def rewrite_records(site, change):
    stream = obspy.read(str(site.folder / "all.mseed"))
    rng = np.random.default_rng(1)
    for trace in stream:
        trace.data = change(trace.data, rng)
    stream.write(str(site.folder / "all.mseed"), "MSEED", encoding="FLOAT64")


def test_noise_and_records_that_are_mostly_coda_get_no_class(trained, observed):
    rewrite_records(
        observed, lambda data, rng: np.convolve(data, np.append(np.zeros(150), rng.normal(size=150)))[:1200]
    )
    table = ensemble.classify(trained / "model", observed.path).tables()["classes"]
    assert set(table["waveform_class"]) == {""} and "classified" not in set(table["status"])

    rewrite_records(observed, lambda data, rng: rng.normal(size=len(data)))
    outcome = ensemble.classify(trained / "model", observed.path)
    assert set(outcome.tables()["classes"]["status"]) == {"no_signal"}
    assert outcome.page.findings[0] == "From the waveforms: no event has a class."


def test_events_of_known_depth_make_a_wrong_classifier_unsure_and_leave_a_right_one(trained, observed, monkeypatch):
    monkeypatch.setattr("ensemble.waveforms.known_events._FEWEST_FOR_TUNING", 3)
    observed.set("data", 'events = "known.csv"')
    saved = load_classifier(trained / "model")
    for depths_m, is_right in (((1400, 2500, 3600), True), ((3600, 1400, 2500), False)):
        rows = zip(("a", "../b", "c"), map(stamp, observed.origins_s), depths_m, strict=True)
        lines = "".join(f"{name},{time},330,370,{depth_m},50\n" for name, time, depth_m in rows)
        observed.write("known.csv", f"event_id,origin_time,east_m,north_m,depth_m,depth_sigma_m\n{lines}")
        study = ensemble.load_study(observed.path)
        real = read_records(study, network_of(saved))
        tuned, known = tuned_on_known_events(saved, study, real)
        assert all((known["waveform_class"] == known["catalogue_class"]) == is_right)
        assert (tuned.classifier.classify(real.records).probabilities.max() > 0.6) == is_right
        assert any("no better than always guessing" in line for line in study.notes.warnings) != is_right


def test_topography_keeps_a_sensor_on_its_hill(site):
    site.write("stations.csv", "station,east_m,north_m,elevation_m\nTOP,900,0,200\nFOOT,-900,0,0\n")
    site.write("ground.xyz", "".join(f"{x} {y} {z}\n" for x, z in ((-900, 0), (900, -200)) for y in (-2000, 2000)))
    site.edit("study.toml", "duration_s = 6", "duration_s = 2\ntopography = true")
    assert "has no mapped ground" in refusal(ensemble.simulate, site.path)
    site.set("location", 'ground = "ground.xyz"')
    study = ensemble.load_study(site.path)
    points_m = np.array([[0.0, 0, 1000]])
    simulated = read_site(study, listed_station_phases(study, points_m), points_m, [(Where(""), "a")])
    assert simulated.sensors_m[:, 2].tolist() == [-200, 0] and simulated.simulator.solver == "finite-difference"


def test_ctrl_c_in_a_networks_fit_is_not_swallowed(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("sklearn.neural_network.MLPClassifier._backprop", interrupted)
    with pytest.raises(KeyboardInterrupt):
        AveragedNetworks().fit(np.eye(6), np.arange(6) % 2)
