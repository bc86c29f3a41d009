"""Experiments on a network, a model, or the ensemble itself."""

from pathlib import Path

from ensemble.api.arguments import PathName, as_study, cores
from ensemble.api.outcome import Outcome
from ensemble.cloud.calibrate import calibrate_study
from ensemble.cloud.setup import read_setup
from ensemble.experiments.model_check import check_models
from ensemble.experiments.scenario.experiment import run_scenario
from ensemble.report.calibration_page import calibration_page
from ensemble.report.model_page import model_page
from ensemble.report.scenario_page import scenario_page
from ensemble.study.overrides import with_ensemble
from ensemble.study.study import Study
from solvers.errors import HypocloudError
from solvers.parallel import local_threads


def scenario(study: Study | PathName, *, workers: int | None = None, address: str | None = None) -> Outcome:
    """Measure on synthetic sources how uncertain and how biased locations would be.

    Parameters
    ----------
    study : Study or path
        A study with a section `[scenario]`.
    workers : int, optional
        How many cores to use. Default: all.
    address : str, optional
        "HOST:PORT" of a Ray cluster to join. Default: `RAY_ADDRESS`, a Ray that is running, or a private one.

    Returns
    -------
    Outcome
        Its table `errors` has each source's bias (located less true) and ellipsoid, in metres.

    Raises
    ------
    HypocloudError
        If an input is wrong. The message names the file, the line and the remedy.

    Examples
    --------
    >>> list(ensemble.scenario("waves.toml").tables()["errors"]["source_id"])
    ['a', 'b', 'c']
    """
    cores(workers)
    study = as_study(study)
    design, tables, trials = run_scenario(study, workers, address)
    warnings = study.notes.with_counts()
    return Outcome(tables, lambda: scenario_page(design, tables, trials, warnings), warnings)


def compare_models(studies: list[Study], check_shots: Path | None, workers: int | None) -> Outcome:
    views, tables = check_models(studies, check_shots, local_threads(workers))
    warnings = [warning for study in studies for warning in study.notes.warnings]
    return Outcome(tables, lambda: model_page(views, tables, warnings), warnings)


def calibrate(
    study: Study, *, earths: int, models: int, bootstraps: int, workers: int | None, address: str | None
) -> Outcome:
    if earths < 2 or models < 5 or bootstraps < 1:
        raise HypocloudError(
            "A calibration needs at least 2 Earths, 5 models and 1 bootstrap. Raise --earths, --models or --bootstraps."
        )
    setup = read_setup(study, with_ensemble(study.settings, models, bootstraps))
    calibration = calibrate_study(setup, earths, workers, address)
    return Outcome({"calibration": calibration.columns()}, lambda: calibration_page(calibration), calibration.warnings)
