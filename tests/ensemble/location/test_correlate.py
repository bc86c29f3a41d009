"""Differential times from waveforms with known shifts, and from real records."""

import shutil
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.signal.cross_correlation import xcorr_pick_correction

import ensemble
from ensemble.formats import hypodd
from ensemble.formats.text import Source
from ensemble.location.correlate import correlate_study
from ensemble.records.notes import Notes
from solvers.correlation import best_lag
from tests.studies import refusal, stamp

pytestmark = pytest.mark.usefixtures("any_executor")


def pulse(time_s):
    return np.sin(2 * np.pi * 8 * time_s) * np.exp(-(((time_s - 0.15) / 0.1) ** 2))


@given(st.floats(-10, 10))
def test_a_shift_is_found_to_a_fiftieth_of_a_sample(shift):
    time_s = np.arange(-50, 100) / 100
    lag, coefficient = best_lag(pulse(time_s[None, 30:-30]), pulse(time_s[None] - shift / 100))
    assert lag - 30 == pytest.approx(shift, abs=0.02) and coefficient > 0.999


@pytest.fixture
def recorded(uniform):
    """The picks are off by 4 ms, and the records are not. They start between samples, at two rates."""
    rng = np.random.default_rng(5)
    (uniform.folder / "waves").mkdir()
    for event, origin_s in enumerate(uniform.origins_s):
        stream = obspy.Stream()
        for station, (component, phase) in ((s, pair) for s in range(3) for pair in ("ZP", "NS")):
            rate_hz, start_s = (100, 250)[event % 2], round(-6 + rng.uniform(0, 0.01), 4)
            time_s = start_s + np.arange(14 * rate_hz) / rate_hz - uniform.travel_time_s(event, station, phase)
            about = {"network": "XX", "station": f"ST{station}", "channel": f"HH{component}", "sampling_rate": rate_hz}
            stream += obspy.Trace(
                pulse(time_s) + rng.normal(0, 0.005, len(time_s)), about | {"starttime": origin_s + start_s}
            )
        stream.write(str(uniform.folder / f"waves/{event}.mseed"), "MSEED")
    uniform.write("waves/notes.txt", "not a waveform")
    uniform.set("data", 'waveforms = "waves"')
    return uniform


def test_known_shifts_are_measured_and_the_file_reads_back(recorded):
    study = ensemble.load_study(recorded.path)
    recorded.write("dt.cc", correlate_study(study, None, None).files["dt.cc"])
    measured = ensemble.load_study(recorded.path).differential_times
    expected_s = [
        np.subtract(*(recorded.travel_time_s(event, channel // 2, "PS"[channel % 2]) for event in pair))
        for *pair, channel in zip(*measured[:3], strict=True)
    ]
    assert len(expected_s) == 28 * 6 and np.abs(measured.dt_s - expected_s).max() < 2e-4
    assert study.notes.left_out["differential times", "at stations that have no waveforms"] == 28 * 10
    assert any("notes.txt is in no waveform format" in warning for warning in study.notes.warnings)


@pytest.mark.slow
def test_a_reversed_sensor_an_accelerometer_and_a_linked_folder(recorded):
    (recorded.folder / "waves").rename(recorded.folder / "disk")
    (recorded.folder / "waves").mkdir()
    (recorded.folder / "waves/link").symlink_to("../disk")
    for event in range(8):
        stream = obspy.read(path := recorded.folder / f"disk/{event}.mseed")
        for trace in stream.select(station="ST0"):
            trace.data *= -1 if event > 3 else 1
            about = {key: trace.stats[key] for key in ("network", "station", "starttime")}
            noise = np.random.default_rng(event).normal(size=7000)
            stream += obspy.Trace(noise, about | {"channel": "HN" + trace.id[-1], "sampling_rate": 500})
        stream.write(str(path), "MSEED")
    study = ensemble.load_study(recorded.path)
    assert correlate_study(study, None, None).files["dt.cc"].count("ST0 ") == 2 * 12
    assert any('At "ST0", 16 pairs fit better with one polarity reversed' in line for line in study.notes.warnings)

    recorded.write("reversals.csv", f"station,start_time\nST0,{stamp(recorded.origins_s[4] - 10)}\n")
    recorded.set("data", 'polarity_reversals = "reversals.csv"')
    recorded.write("study.toml", 'crs = "+proj=aeqd +lat_0=48 +lon_0=11"\n' + recorded.read("study.toml"))
    files = correlate_study(ensemble.load_study(recorded.path), None, None, numbered=True).files
    assert files["dt.cc"].count("ST0 ") == 2 * 28
    events = hypodd.read_events(Source("event.dat", files["event.dat"].encode(), Notes()))
    assert [event.time_s for event in events] == pytest.approx(recorded.origins_s, abs=1e-3)


@pytest.mark.parametrize(
    ("setting", "expected"),
    [("band_hz = [2, 160]", "too slowly for correlation.band_hz"), ("max_separation_m = 1", "No two events")],
)
def test_settings_that_cannot_work_are_named(recorded, setting, expected):
    recorded.set("correlation", setting)
    assert expected in refusal(correlate_study, ensemble.load_study(recorded.path), None, None)


def test_the_unterhaching_pair_agrees_with_obspys_pick_correction(uniform):
    samples = Path(obspy.__file__).parent / "signal/tests/data"
    paths = [shutil.copy(samples / f"BW.UH1._.EHZ.D.2010.147.{end}.slist.gz", uniform.folder) for end in "ab"]
    picks = obspy.UTCDateTime("2010-05-27T16:24:33.315"), obspy.UTCDateTime("2010-05-27T16:27:30.585")
    uniform.write("stations.csv", "station,east_m,north_m,elevation_m\nUH1,0,0,0\n")
    uniform.write(
        "events.csv",
        f"event_id,origin_time,east_m,north_m,depth_m\na,{picks[0] - 1},0,0,3000\nb,{picks[1] - 1},0,0,3000\n",
    )
    uniform.write("picks.obs", f"event_id,station,phase,time\na,UH1,P,{picks[0]}\nb,UH1,P,{picks[1]}\n")
    uniform.set("data", 'waveforms = "*.slist.gz"')
    uniform.set("correlation", "band_hz = [1, 10]\np_window_s = [-0.05, 0.2]\nmax_lag_s = 0.1")
    header, row = correlate_study(ensemble.load_study(uniform.path), None, None).files["dt.cc"].splitlines()
    first, second = (obspy.read(path)[0] for path in paths)
    band = {"filter": "bandpass", "filter_options": {"freqmin": 1, "freqmax": 10}}
    late_s = xcorr_pick_correction(picks[0], first, picks[1], second, 0.05, 0.2, 0.1, **band)[0]
    assert header == "# a b 0.0" and late_s < -0.01
    assert float(row.split()[1]) == pytest.approx(-late_s, abs=0.0015) and float(row.split()[2]) > 0.9
