"""Real Ray and the executor in this process give the same bits."""

import os

import numpy as np
import obspy
import psutil
import pytest

import ensemble
from ensemble.experiments.synthetic import Size, synthetic_study
from ensemble.runtime.executor import InProcess, OnRay, open_executor
from ensemble.runtime.pool import WorkerLost
from ensemble.store.folder import Folder
from tests.studies import stored_files, write_split_study
from tests.tools import kill_tree, ray_processes
from tests.wave_site import write_site

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("shared_ray", "without_report")]


def test_only_one_worker_without_an_address_does_without_ray():
    for workers, address, expected in ((1, None, InProcess), (None, None, OnRay), (2, None, OnRay), (1, "auto", OnRay)):
        with open_executor(workers, address) as executor:
            assert type(executor) is expected
            assert (next(executor.map(lambda *_: os.getpid(), None, [0])) == os.getpid()) == (expected is InProcess)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_tasks_own_error_is_not_taken_for_a_lost_worker(workers):
    with open_executor(workers, None) as executor, pytest.raises(ZeroDivisionError) as caught:
        list(executor.map(divmod, 1, [0]))
    assert not isinstance(caught.value, WorkerLost)


def test_a_3d_models_patch_reaches_the_workers(tmp_path):
    size = Size(events=5, stations=4, east_m=6000, north_m=5000, spacing_m=100, models=3, bootstraps=4)
    Folder.at(tmp_path).write_all(synthetic_study(size), False)
    for workers in (1, 2):
        ensemble.run(tmp_path / "study.toml", tmp_path / f"{workers}", workers=workers)
    assert stored_files(tmp_path / "1") == stored_files(tmp_path / "2")


@pytest.fixture(scope="module")
def by_workers(tmp_path_factory, shared_ray, without_report):
    """A learned run with an addition, by one worker and by two."""
    folder = write_split_study(tmp_path_factory.mktemp("executors"), "learned").folder
    for workers in (1, 2):
        ensemble.run(folder / "early.toml", folder / f"{workers}", models=3, bootstraps=4, workers=workers)
        ensemble.add(folder / f"{workers}", folder / "late.obs", folder / "late.cc", workers=workers)
    return {workers: folder / f"{workers}" for workers in (1, 2)}


@pytest.mark.parametrize("part", ["", "added/00001"])
def test_a_learned_run_and_its_addition_do_not_depend_on_the_executor(by_workers, part):
    assert stored_files(by_workers[1] / part) == stored_files(by_workers[2] / part)


@pytest.mark.release
def test_the_monitors_answers_depend_neither_on_the_executor_nor_on_a_lost_actor(by_workers):
    answers = []
    for workers, folder in by_workers.items():
        others = set(ray_processes(psutil.Process(), "ray::TableCache"))
        with ensemble.Monitor(folder, workers=workers) as monitor:
            actors = set(ray_processes(psutil.Process(), "ray::TableCache")) - others
            assert len(actors) == (0 if workers == 1 else 2)
            for actor in list(actors)[:1]:
                kill_tree(actor)
            answers.append(monitor.locate(obspy.read_events(folder / "catalog.xml")[4]))
    assert answers[0] == answers[1] and answers[0][0]["semi_major_m"] > 0


def test_shots_go_to_a_cluster(tmp_path):
    site = write_site(tmp_path)
    here = ensemble.simulate(site.path, workers=1)["c"]
    on_ray = ensemble.simulate(site.path, address="auto")["c"]  # The test's own Ray is already joined.
    np.testing.assert_allclose(np.array(on_ray), np.array(here), atol=1e-6 * np.abs(np.array(here)).max())
