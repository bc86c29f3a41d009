"""Every public name has a manual entry, and its example runs."""

import doctest
import inspect
from typing import Any

import pytest

import ensemble
from ml.evaluation import CLASSIFIERS
from tests.studies import stamp, write_uniform_study
from tests.wave_site import write_site

MAKERS = ["run", "bank", "train"]  # Their examples leave the folders that others open.
PRIVATE_METHODS = ["Study", "Check", "Verdict", "HypocloudError"]


def public_objects():
    for name in sorted(ensemble.__all__, key=lambda name: [*MAKERS, name].index(name)):
        yield (public := getattr(ensemble, name))
        if inspect.isclass(public) and name not in PRIVATE_METHODS:
            yield from (member for own, member in vars(public).items() if inspect.isfunction(member) and own[0] != "_")


def test_docstrings_name_every_parameter_and_what_is_returned():
    for public in filter(inspect.isfunction, public_objects()):
        text = inspect.getdoc(public)
        signature = inspect.signature(public)
        listed = {
            name.strip("* ") for line in text.splitlines() if " : " in line for name in line.split(" : ")[0].split(",")
        }
        assert listed == set(signature.parameters) - {"self"}, public
        assert ("Returns\n" in text) == (signature.return_annotation not in (None, "None")), public
        assert signature.return_annotation not in (Any, "Any"), public


def write_example_files(folder):
    study = write_uniform_study(folder)
    study.set("data", 'wells = "wells.csv"')
    study.write("wells.csv", "well,east_m,north_m,depth_m\nGT1,0,0,0\nGT1,400,300,3000\n")
    study.write(
        "late.csv",
        "event_id,station,phase,time\n"
        + "".join(f"9,ST{n},{phase},{stamp(study.travel_time_s(0, n, phase))}\n" for n in range(8) for phase in "PS"),
    )
    study.write("points.csv", "point_id,east_m,north_m,depth_m\np,0,0,1000\n")
    motions = (f"1,S{n},{'UD'[13 * n % 180 // 90]},{13 * n % 360},{100 + n * 7 % 70}\n" for n in range(60))
    study.write("polarities.csv", "event_id,station,polarity,azimuth_deg,takeoff_deg\n" + "".join(motions))
    study.write("mechanism.toml", '[data]\npolarities = "polarities.csv"\n')

    site = write_site(folder / "site")
    site.edit("sources.csv", "../b", "b")
    site.edit("study.toml", "tensors_per_origin = 12", "tensors_per_origin = 4")
    site.edit("study.toml", "scatter_draws = 20", "scatter_draws = 4")
    site.set("scenario", 'sources = "sources.csv"')
    waves = site.read("study.toml").replace(' = "stations', ' = "site/stations')
    waves = waves.replace('"velocity', '"site/velocity').replace('"sources', '"site/sources')
    study.write("waves.toml", waves)
    records = waves.replace("[data]", '[data]\npicks = "picks.csv"\nwaveforms = "*.mseed"')
    study.write("records.toml", records + "[correlation]\nband_hz = [1, 5]\nmin_correlation = 0.3\n")
    streams = ensemble.simulate(site.path, workers=1)
    for name, stream in streams.items():
        stream.write(folder / f"{name}.mseed")
    origins_s = dict(zip(streams, site.origins_s, strict=True))
    site.write("points.csv", site.read("sources.csv").replace("source_id", "point_id"))
    times = ensemble.times(site.path, site.folder / "points.csv").itertuples(index=False)
    picks = (f"{name},{station},{phase},{stamp(origins_s[name] + time_s)}\n" for name, station, phase, time_s in times)
    study.write("picks.csv", "event_id,station,phase,time\n" + "".join(picks))


@pytest.mark.release
def test_every_example_runs(tmp_path, monkeypatch, any_executor, without_report):
    write_example_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(CLASSIFIERS, "gradient_boosting")  # It is slow, and test_waveforms.py trains it.
    for public in public_objects():
        example = doctest.DocTestParser().get_doctest(
            inspect.getdoc(public), {"ensemble": ensemble}, public.__qualname__, None, 0
        )
        failed, tried = doctest.DocTestRunner().run(example)
        assert tried and not failed, public
