"""The operator's questions, against plain NumPy on the whole clouds."""

import numpy as np
import pandas
import pytest

import ensemble
from ensemble.cloud.questions import places
from ensemble.report.run_page import run_page
from tests.studies import refusal, write_uniform_study

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("any_executor", "without_report")]
LAYERS = "top_m,name,vp_m_s,vs_m_s\n0,cover,5000,2900\n2900,=reservoir,5000,2900\n3100,cover,5000,2900\n"
WELLS = "well,east_m,north_m,depth_m\nA,300,200,0\nA,300,200,1000\nA,300,200,2950\n"


@pytest.fixture(scope="module")
def asked(tmp_path_factory, any_executor, without_report):
    study = write_uniform_study(tmp_path_factory.mktemp("questions"))
    study.write("velocity.csv", LAYERS)
    study.write("wells.csv", WELLS)
    study.set("data", 'wells = "wells.csv"')
    run = ensemble.run(study.path, study.folder / "run", models=12, bootstraps=20)
    return study, run, np.array([run.cloud(str(number)) for number in range(1, 9)])


def from_the_well_m(clouds_m):
    below_m = np.maximum(clouds_m[..., 2] - 2950, 0)
    return np.sqrt((clouds_m[..., 0] - 300) ** 2 + (clouds_m[..., 1] - 200) ** 2 + below_m**2)


def test_a_formation_holds_its_share_of_the_cloud_and_layers_of_one_name_are_one(asked):
    _, run, clouds_m = asked
    table = run.formations().pivot(index="event_id", columns="formation", values="probability")
    expected = np.mean((clouds_m[..., 2] >= 2900) & (clouds_m[..., 2] < 3100), axis=(1, 2))
    assert ((expected > 0.05) & (expected < 0.95)).any() and list(table) == ["=reservoir", "cover"]
    np.testing.assert_allclose(table, np.column_stack([expected, 1 - expected]), atol=1e-6)


def test_a_low_velocity_zone_is_judged_in_each_members_own_model(asked):
    _, run, clouds_m = asked
    vp_m_s = run.models().iloc[1:].filter(like="vp_").to_numpy()
    slow = vp_m_s < 0.99 * np.maximum.accumulate(vp_m_s, axis=1)
    expected = slow[np.arange(12)[:, None], np.searchsorted([2900, 3100], clouds_m[..., 2])].mean(axis=(1, 2))
    assert expected.max() > 0.2  # The reference has no such zone.
    np.testing.assert_allclose(run.low_velocity_zone()["probability"], expected, atol=1e-6)


def test_the_distance_to_a_well_ends_with_the_well(asked):
    _, run, clouds_m = asked
    table, distance_m = run.well_distances([220]), from_the_well_m(clouds_m)
    np.testing.assert_allclose(table["probability"], np.mean(distance_m <= 220, axis=(1, 2)), atol=1e-6)
    np.testing.assert_allclose(table["distance_m"], distance_m.mean(axis=(1, 2)), rtol=1e-6)
    np.testing.assert_allclose(table["distance_sigma_m"], distance_m.std(axis=(1, 2)), rtol=1e-4)


def test_a_large_cloud_is_thinned_evenly_over_its_models(asked, monkeypatch):
    _, run, clouds_m = asked
    monkeypatch.setattr(places, "_MOST_COUNTED", 8 * 12 * 5)
    monkeypatch.setattr(places, "_COUNTED_PER_TASK", 200)
    monkeypatch.setattr(places, "_EVENTS_AT_A_TIME", 3)
    expected_m = from_the_well_m(clouds_m[:, :, :5]).mean(axis=(1, 2))
    np.testing.assert_allclose(run.well_distances([220])["distance_m"], expected_m, rtol=1e-6)


def test_the_distance_between_two_events_is_free_of_the_error_they_share(asked):
    _, run, clouds_m = asked
    row, apart_m = run.event_distances([("2", "5")]).iloc[0], np.linalg.norm(clouds_m[1] - clouds_m[4], axis=-1)
    assert [row["distance_m"], row["distance_sigma_m"]] == pytest.approx([apart_m.mean(), apart_m.std()], abs=0.02)
    assert row["distance_sigma_m"] < 0.3 * run.catalog().to_dataframe()["sigma_major_m"].min()
    assert len(run.event_distances()) == 28


def test_the_plane_through_three_events_is_the_true_one_within_its_error(asked):
    study, run, _ = asked
    row = run.planes({"three": ["1", "2", "3"]}).iloc[0]
    pole = np.cross(*(study.events_m[1:3] - study.events_m[0]))
    assert abs(row["dip_deg"] - np.degrees(np.arccos(abs(pole[2]) / np.linalg.norm(pole)))) < 3 * row["dip_sigma_deg"]
    assert 0 < row["dip_sigma_deg"] < 10 and not row["is_planar"] and run.planes()["events"].tolist() == [8]


def test_wrong_questions_are_refused(asked):
    run = asked[1]
    assert '"99" is not in this run' in refusal(run.event_distances, [("1", "99")])
    assert "Give 3 or more" in refusal(run.planes, {"two": ["1", "2"]})
    assert "list of positive distances" in refusal(run.well_distances, 100)


def test_a_finished_run_takes_new_wells_and_distances_and_keeps_its_clouds(uniform):
    before_m = ensemble.run(uniform.path, uniform.folder / "run").cloud("1")
    uniform.write("wells.csv", WELLS)
    uniform.set("data", 'wells = "wells.csv"')
    uniform.set("questions", "well_distances_m = [1, 5000]")
    assert np.array_equal(ensemble.run(uniform.path, uniform.folder / "run").cloud("1"), before_m)
    assert pandas.read_csv(uniform.folder / "run/well_distances.csv")["probability"].tolist() == [0, 1] * 8
    uniform.edit("wells.csv", "A,300,", "A,4000300,")
    assert "km from the nearest station" in refusal(ensemble.check, uniform.path)


def test_two_wells_under_one_name_are_refused_and_a_column_name_parts_them(uniform):
    uniform.write("wells.csv", "pad,east_m,north_m,depth_m\nA,0,0,0\nA,0,0,3000\nB,900,0,0\nB,900,0,3000\n")
    uniform.set("data", 'wells = "wells.csv"')
    assert 'line 4: the well "wells" climbs by 3,000 m' in refusal(ensemble.check, uniform.path)
    uniform.edit("wells.csv", "pad", "name")
    assert list(ensemble.load_study(uniform.path).wells) == ["A", "B"]


def test_without_picks_no_event_is_put_in_a_formation(uniform):
    uniform.drop("picks")
    run = ensemble.run(uniform.path, uniform.folder / "run")
    assert run.formations().empty and run.low_velocity_zone().empty and len(run.event_distances()) == 28
    assert "Within its cluster" in " ".join(run_page(run._results).findings)


@pytest.mark.release
def test_the_figures_come_as_png_and_pdf(asked, command):
    out = asked[0].folder / "run"
    command("export", out, "--format", "png", "--format", "pdf", "--event", "3")
    for name in ("map", "sections", "in_three_dimensions", "formations", "velocity_models", "event000003"):
        assert (out / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (out / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert "'=reservoir" in (out / "formations.csv").read_text()
