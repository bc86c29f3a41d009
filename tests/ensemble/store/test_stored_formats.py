"""What users have stored keeps opening. The fixtures are synthetic, and are never written again."""

import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest

from ensemble.api.run_files import summarise_run
from ensemble.cloud.inspection import verify_run
from ensemble.cloud.new_events.stored_run import StoredRun
from ensemble.store.classifier import load_classifier
from ensemble.store.folder import Folder
from ensemble.store.journal import Journal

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


def test_a_classifier_of_format_2_gives_what_it_gave(tmp_path):
    shutil.unpack_archive(FIXTURES / "classifier-format-2.zip", tmp_path)
    then = np.load(tmp_path / "expected.npz")
    classifier = load_classifier(tmp_path).classifier
    np.testing.assert_allclose(classifier.classify(then["records"]).probabilities, then["probabilities"], atol=1e-3)
    np.testing.assert_array_equal(classifier.nearest_exemplars(then["records"]), then["nearest"])
