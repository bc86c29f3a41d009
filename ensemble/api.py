"""The jobs, for Python programs. The command line calls the same functions."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ensemble.catalog import Catalog, as_dataframe
from ensemble.notes import quoted
from ensemble.outcome import Outcome
from ensemble.store.folder import Folder
from ensemble.stored import Bank, PathName, Run
from ensemble.study.study import Study
from solvers.errors import HypocloudError
from solvers.parallel import available_cores

if TYPE_CHECKING:
    import pandas

    from ensemble.workflows.check import Check


def load_study(path: PathName, *, stations: Any = None, picks: Any = None, events: Any = None) -> Study:
    """Read and validate a study file. Its data are read when a job needs them.

    An ObsPy inventory as `stations`, or an ObsPy catalogue as `picks` or `events`, stands in for that key's files.
    """
    return Study(path, stations, picks, events)


def _as_study(study: Study | PathName) -> Study:
    return study if isinstance(study, Study) else Study(study)


def _cores(workers: int | None) -> int:
    if workers is not None and workers < 1:
        raise HypocloudError(f"The number of workers is {workers}. Give at least 1.")
    return workers or available_cores()


def check(study: Study | PathName, *, workers: int | None = None) -> "Check":
    """Validate a study, count what it uses and leaves out, and estimate what `run` will cost."""
    from ensemble.workflows.check import check_study

    return check_study(_as_study(study), _cores(workers))


def times(study: Study | PathName, points: PathName, *, workers: int | None = None) -> "pandas.DataFrame":
    """Travel times in the reference model from a table of points to the stations."""
    from ensemble.workflows.times import travel_times

    return as_dataframe(travel_times(_as_study(study), Path(points), _cores(workers)))


def locate(study: Study | PathName, *, workers: int | None = None) -> Catalog:
    """Locate every event in the reference model."""
    from ensemble.workflows.locate import locate_study

    return locate_study(_as_study(study), _cores(workers))


def relocate(study: Study | PathName, *, bootstraps: int = 100, workers: int | None = None) -> Catalog:
    """Relocate events relative to each other in the reference model, from `data.events` or else from `locate`."""
    from ensemble.workflows.relocate import relocate_study

    if not 0 <= bootstraps <= 10_000:
        raise HypocloudError(f"The number of bootstraps is {bootstraps}. Give one from 0 to 10,000.")
    return relocate_study(_as_study(study), bootstraps, _cores(workers))


def run(
    study: Study | PathName,
    out: PathName,
    *,
    models: int | None = None,
    bootstraps: int | None = None,
    workers: int | None = None,
    address: str | None = None,
    overwrite: bool = False,
) -> Run:
    """Run the ensemble into a folder, or resume or extend the run that is there."""
    from ensemble.workflows.run import run_ensemble

    _cores(workers)
    results = run_ensemble(_as_study(study).resized(models, bootstraps), Folder.at(out), workers, address, overwrite)
    finished = Run(out)
    finished.__dict__["_results"] = results
    return finished


def scenario(study: Study | PathName, *, workers: int | None = None, address: str | None = None) -> Outcome:
    """Run the study's synthetic error experiment."""
    from ensemble.workflows.scenario.experiment import run_scenario

    _cores(workers)
    return run_scenario(_as_study(study), workers, address)


def _solver(name: str | None) -> Any:
    if name not in (None, "finite-difference", "wavenumber"):
        raise HypocloudError(f'The solver {quoted(name)} is not known. Give "finite-difference" or "wavenumber".')
    return name


def simulate(
    study: Study | PathName, *, solver: str | None = None, workers: int | None = None, address: str | None = None
) -> dict[str, Any]:
    """An `obspy.Stream` of ground velocity for each of the study's sources, by id."""
    from ensemble.workflows.waves.simulate import simulate_study

    _cores(workers)
    return simulate_study(_as_study(study), _solver(solver), workers, address).streams()


def bank(
    study: Study | PathName,
    out: PathName,
    *,
    solver: str | None = None,
    workers: int | None = None,
    address: str | None = None,
    overwrite: bool = False,
) -> Bank:
    """Build a waveform bank in a folder, or resume the one that is there."""
    from ensemble.workflows.waves.bank import build_bank

    _cores(workers)
    build_bank(_as_study(study), Folder.at(out), _solver(solver), workers, address, overwrite)
    return Bank(out)


def open_bank(folder: PathName) -> Bank:
    """Open a finished bank. It needs no study."""
    return Bank(folder)


def train(
    bank: PathName, *, edges_m: Sequence[float] = (), test_bank: PathName | None = None, workers: int | None = None
) -> Outcome:
    """Train and test classifiers of depth on the bank in a folder. Writing the outcome saves the classifier."""
    from ensemble.workflows.waves.train import train_on_bank

    return train_on_bank(
        Folder.at(bank), list(map(float, edges_m)), Folder.at(test_bank) if test_bank else None, _cores(workers)
    )


def classify(model: PathName, study: Study | PathName, *, run: PathName | None = None) -> Outcome:
    """Classes of depth from the study's waveforms and picks, and with a run's folder also from its clouds."""
    from ensemble.workflows.waves.classify import classify_study

    return classify_study(Path(model), _as_study(study), Run(run).catalog() if run else None)


def mechanism(study: Study | PathName, *, run: PathName | None = None, workers: int | None = None) -> Outcome:
    """Focal mechanisms. With a run's folder, each trial takes one of its members: a hypocentre and its model."""
    from ensemble.store.cloud import CloudStore
    from ensemble.workflows.mechanisms.invert import mechanism_outcome

    return mechanism_outcome(_as_study(study), CloudStore.open(Folder.at(run)) if run else None, _cores(workers))


def open_run(folder: PathName) -> Run:
    """Open a finished or partial run. It needs neither the study nor Ray."""
    return Run(folder)
