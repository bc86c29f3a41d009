"""What users have stored keeps opening. The fixtures are synthetic, and are never written again."""

import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

import ensemble
from ensemble.api.run_files import summarise_run
from ensemble.cloud.inspection import verify_run
from ensemble.cloud.new_events.stored_run import StoredRun
from ensemble.store.classifier import load_classifier
from ensemble.store.folder import Folder
from ensemble.store.journal import Journal
from tests.studies import stamp

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.mark.slow
def test_a_learned_run_of_format_2_opens_whole_with_its_addition_and_its_answers(tmp_path, without_report):
    """Its Earth has only three levels of structure, to keep the file small."""
    shutil.unpack_archive(FIXTURES / "run-format-2-with-addition-and-answers-1.zip", tmp_path)
    folder = Folder.at(tmp_path)
    assert "stored parts match" in verify_run(folder)
    summarise_run(folder, folder / "again", False)
    names = ("catalog", "models", "formations", "well_distances", "learned/profile", "learned/station_terms")
    for name in names:
        then, now = (pandas.read_csv(own / f"{name}.csv") for own in (tmp_path, tmp_path / "again"))
        pandas.testing.assert_frame_equal(now[then.columns], then, rtol=1e-5)
    assert len(pandas.read_csv(tmp_path / "catalog.csv")) == 12
    journal = Journal(folder / "watched", StoredRun.open(folder).mark)
    assert journal.has((tmp_path / "inbox/late.obs").read_bytes())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run-format-2-with-addition-and-answers-1", "run-format-3"])
def test_an_event_that_joins_a_stored_run_gets_the_earths_of_its_twin_in_it(tmp_path, without_report, name):
    shutil.unpack_archive(FIXTURES / f"{name}.zip", tmp_path)
    rows = (
        f"twin,{row.station},{row.phase},{stamp(row.pick_time.timestamp() + 86400)},{row.pick_sigma_s}\n"
        for row in ensemble.open_run(tmp_path).catalog().residuals().query("event_id == '2'").itertuples()
    )
    (tmp_path / "twin.csv").write_text("event_id,station,phase,time,sigma_s\n" + "".join(rows))
    ensemble.add(tmp_path, tmp_path / "twin.csv", workers=1)
    then, now = (
        xarray.open_zarr(own / "ensemble.zarr", chunks=None).sel(event=event)
        for own, event in ((tmp_path, "2"), (max((tmp_path / "added").iterdir()), "twin"))
    )
    then_m, now_m = (
        own.maximum_offset_m.values + [own[f"reference_{axis}_m"].item() for axis in ("east", "north", "depth")]
        for own in (then, now)
    )
    assert np.abs(now_m - then_m).max() < 0.05 * np.linalg.norm(then_m.std(axis=0))


def test_a_classifier_of_format_2_gives_what_it_gave(tmp_path):
    shutil.unpack_archive(FIXTURES / "classifier-format-2.zip", tmp_path)
    then = np.load(tmp_path / "expected.npz")
    classifier = load_classifier(tmp_path).classifier
    np.testing.assert_allclose(classifier.classify(then["records"]).probabilities, then["probabilities"], atol=1e-3)
    np.testing.assert_array_equal(classifier.nearest_exemplars(then["records"]), then["nearest"])
