"""Bad picks and unlinked events are named."""

import itertools
import re

import numpy as np
import pandas
import pytest

import ensemble
from ensemble.location import accuracy
from tests.studies import positions_m, stamp


def with_picks(study, late_s):
    """Exact picks in a table, some of them late. The keys are event, station and phase."""
    rows = []
    for event, station, phase in itertools.product(range(8), range(8), "PS"):
        time_s = study.origins_s[event] + study.travel_time_s(event, station, phase)
        rows.append(f"{event + 1},ST{station},{phase},{stamp(time_s + late_s.get((event, station, phase), 0))},0.01\n")
    study.write("picks.obs", "event_id,station,phase,time,sigma_s\n" + "".join(rows))


def test_an_outlier_is_named_and_students_t_survives_it(uniform):
    with_picks(uniform, {(2, 3, "S"): 0.9})
    plain = ensemble.locate(uniform.path)
    assert plain.to_dataframe()["status"].tolist() == ["located"] * 2 + ["poor_fit"] + ["located"] * 5
    assert plain.residuals().query("is_outlier")[["event_id", "station", "phase"]].values.tolist() == [
        ["3", "ST3", "S"]
    ]
    assert any(
        re.match(r'.*picks.obs, line 41: the S pick of event "3" at "ST3" is \+0.9', line) for line in plain.warnings
    )
    uniform.set("location", 'likelihood = "student_t"')
    robust = ensemble.locate(uniform.path)
    assert set(robust.to_dataframe()["status"]) == {"located"} and robust.to_dataframe()["outlying_picks"].sum() == 1
    assert (
        np.abs(positions_m(robust) - uniform.events_m).max()
        < 3
        < 100
        < np.abs(positions_m(plain) - uniform.events_m).max()
    )


@pytest.mark.parametrize("likelihood", ["l2", "edt", "student_t"])
def test_picks_that_belong_to_no_one_event_are_never_plainly_located(uniform, likelihood):
    rng = np.random.default_rng(0)
    with_picks(uniform, {(0, station, phase): rng.uniform(0, 60) for station in range(8) for phase in "PS"})
    uniform.set("location", f'likelihood = "{likelihood}"')
    catalog = ensemble.locate(uniform.path)
    assert catalog.to_dataframe()["status"]["1"] in ("poor_fit", "on_search_border")
    assert any(re.search(r'line \d+: event "1" has S .* before P at "ST', line) for line in catalog.warnings)


def test_tables_that_cannot_be_made_accurate_say_so(uniform, monkeypatch):
    monkeypatch.setattr(accuracy, "_SECTION_TOLERANCE_S", 1e-9)
    assert any("too coarse" in line for line in ensemble.locate(uniform.path).warnings)


@pytest.mark.parametrize("method", ["cluster-growing", "double-difference"])
def test_events_without_a_place_or_a_depth_are_relocated(uniform, method):
    header, *rows = uniform.read("events.csv").splitlines()
    uniform.write("events.csv", "\n".join([header, *(row.rpartition(",")[0] + ",0" for row in rows[:6])]))
    for within_m in (5, 60):
        catalog = ensemble.relocate(uniform.path, method=method, bootstraps=5)
        placed = catalog.to_dataframe()["status"].to_numpy() == "relocated"
        errors_m = positions_m(catalog) - uniform.events_m[: placed.sum()]
        assert placed.sum() == (8 if within_m == 5 else 6) and np.abs(errors_m - errors_m.mean(axis=0)).max() < within_m
        uniform.drop("picks")


def test_every_unlinked_event_has_its_reason(uniform):
    pairs = uniform.read("dt.cc").split("#")[1:]
    few = [f"#{pair}" for pair in pairs if not {"7", "8"} & set(pair.split()[:2])] + ["# 1 7 0.0\nST0 0.01 0.9 P\n"]
    uniform.write("dt.cc", "".join(few))
    for method in ("cluster-growing", "double-difference"):
        reasons = ensemble.relocate(uniform.path, method=method, bootstraps=0).to_dataframe()["unlinked_reason"]
        assert reasons.tolist() == [""] * 6 + ["min_observations", "no_differential_times"]
    uniform.set("relocation", "max_rms_s = 1e-6")
    study = ensemble.load_study(uniform.path)
    assert ensemble.relocate(study, bootstraps=0).to_dataframe()["unlinked_reason"]["2"] == "max_rms_s"
    assert study.notes.left_out["merges", "by relocation.max_rms_s"] == 15


def test_picks_place_a_cluster_only_if_the_model_explains_them(uniform):
    table = pandas.read_csv(uniform.folder / "events.csv")
    table["east_m"] += 500
    table.to_csv(uniform.folder / "events.csv", index=False)
    placed_m = positions_m(ensemble.relocate(uniform.path, method="double-difference", bootstraps=0))
    assert np.abs(placed_m - uniform.events_m).max() < 15
    with_picks(uniform, {(event, station, "P"): 0.1 * (station % 2) for event in range(8) for station in range(8)})
    held_m = positions_m(ensemble.relocate(uniform.path, method="double-difference", bootstraps=0))
    assert held_m[:, 0].mean() == pytest.approx(table["east_m"].mean())
