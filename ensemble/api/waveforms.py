"""Simulated seismograms, banks of them, and classifiers of depth."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ensemble.api.arguments import PathName, as_study, cores
from ensemble.api.bank import Bank
from ensemble.api.outcome import Outcome
from ensemble.api.run import Run
from ensemble.records.notes import quoted
from ensemble.report.classes_page import classes_page
from ensemble.report.training_page import training_page
from ensemble.report.wave_page import simulation_page
from ensemble.store.folder import Folder
from ensemble.study.study import Study
from ensemble.waveforms.bank import build_bank
from ensemble.waveforms.classify import classify_study
from ensemble.waveforms.earths import learned_earths, prior_earths
from ensemble.waveforms.simulate import simulate_study, simulation_files
from ensemble.waveforms.train import train_on_bank
from solvers.errors import HypocloudError
from solvers.waves.simulator import Solver

if TYPE_CHECKING:
    import obspy


def _solver(name: str | None) -> Solver | None:
    solvers: tuple[Solver | None, ...] = (None, "finite-difference", "wavenumber")
    if name not in solvers:
        raise HypocloudError(f'The solver {quoted(name)} is not known. Give "finite-difference" or "wavenumber".')
    return solvers[solvers.index(name)]


def simulate(
    study: Study | PathName, *, solver: str | None = None, workers: int | None = None, address: str | None = None
) -> dict[str, obspy.Stream]:
    """Simulate the seismograms of a study's sources.

    Parameters
    ----------
    study : Study or path
        A study with a section `[waveforms]`.
    solver : {"finite-difference", "wavenumber"}, optional
        In place of the study's `waveforms.solver`.
    workers : int, optional
        How many cores to use. Default: all.
    address : str, optional
        "HOST:PORT" of a Ray cluster to join. Default: `RAY_ADDRESS`, a running Ray, or a private one if one is needed.

    Returns
    -------
    dict of obspy.Stream
        By source id: ground velocity in m/s from the origin time, along E, N and Z (up).

    Raises
    ------
    HypocloudError
        If an input is wrong, or the grid would not fit into memory.

    Examples
    --------
    >>> len(ensemble.simulate("waves.toml")["a"])
    9
    """
    cores(workers)
    return simulate_study(as_study(study), _solver(solver), workers, address).streams()


def simulation_outcome(study: Study, solver: str | None, workers: int | None, address: str | None) -> Outcome:
    simulation = simulate_study(study, _solver(solver), workers, address)
    tables, files = simulation_files(simulation)
    return Outcome(tables, lambda: simulation_page(simulation, study.notes.warnings), study.notes.warnings, files)


def bank(
    study: Study | PathName,
    out: PathName,
    *,
    solver: str | None = None,
    run: PathName | None = None,
    workers: int | None = None,
    address: str | None = None,
    overwrite: bool = False,
) -> Bank:
    """Build a waveform bank in a folder, or resume the one that is there.

    Parameters
    ----------
    study : Study or path
        A study with the sections `[waveforms]` and `[bank]`.
    out : path
        The bank's folder.
    solver : {"finite-difference", "wavenumber"}, optional
        In place of the study's `waveforms.solver`.
    run : path, optional
        The folder of a learned run, whose Earths stand in for the study's model and `[perturbation]`.
    workers : int, optional
        How many cores to use. Default: all.
    address : str, optional
        "HOST:PORT" of a Ray cluster to join. Default: `RAY_ADDRESS`, a running Ray, or a private one if one is needed.
    overwrite : bool
        Whether to replace a bank that is there, in place of resuming it.

    Returns
    -------
    Bank
        The finished bank.

    Raises
    ------
    HypocloudError
        If an input is wrong, or the folder holds another study's bank.

    Examples
    --------
    >>> ensemble.bank("waves.toml", "bank").records().shape[:3]
    (30, 4, 3)
    """
    cores(workers)
    study = as_study(study)
    earths = learned_earths(study, Folder.at(run)) if run else prior_earths(study)
    build_bank(study, earths, Folder.at(out), _solver(solver), workers, address, overwrite)
    return Bank(out)


def open_bank(folder: PathName) -> Bank:
    """Open a finished bank. It needs no study.

    Parameters
    ----------
    folder : path
        What `bank` was given as `out`.

    Returns
    -------
    Bank
        The stored bank.

    Raises
    ------
    HypocloudError
        If the folder holds no finished bank, or one of a later format.

    Examples
    --------
    >>> len(ensemble.open_bank("bank").records())
    30
    """
    return Bank(folder)


def train(
    bank: PathName,
    *,
    edges_m: Sequence[float] = (),
    test_bank: PathName | None = None,
    records: Study | PathName | None = None,
    workers: int | None = None,
) -> Outcome:
    """Train and test classifiers of depth on a bank.

    Parameters
    ----------
    bank : path
        The bank's folder.
    edges_m : list of float
        Depths in metres that part the classes. Default: the edges of the low-velocity zones.
    test_bank : path, optional
        Another bank to test on, such as the other solver's.
    records : Study or path, optional
        A study with picks and `data.waveforms`. Its noise is trained on, and its events of known depth test and tune.
    workers : int, optional
        How many cores to use. Default: all.

    Returns
    -------
    Outcome
        The tables `accuracy` and `robustness`, and perhaps `known_events`. Writing it also saves the classifier.

    Raises
    ------
    HypocloudError
        If the bank is too small, or its origins do not fill the classes.

    Examples
    --------
    >>> ensemble.train("bank").write("trained")
    """
    test_folder = Folder.at(test_bank) if test_bank else None
    study = as_study(records) if records else None
    trained = train_on_bank(Folder.at(bank), list(map(float, edges_m)), test_folder, study, cores(workers))
    return Outcome(trained.tables, lambda: training_page(trained), trained.warnings, trained.files)


def classify(model: PathName, study: Study | PathName, *, run: PathName | None = None) -> Outcome:
    """Give each event the probability of each class of depth, from its waveforms and picks.

    Parameters
    ----------
    model : path
        `classifier.skops`, or the folder that holds it.
    study : Study or path
        A study with picks and `data.waveforms`.
    run : path, optional
        A run's folder, whose clouds are combined with the waveforms' classes.

    Returns
    -------
    Outcome
        Its table `classes` has a row for each event.

    Raises
    ------
    HypocloudError
        If an input is wrong, or no event has enough of the classifier's stations.

    Examples
    --------
    >>> list(ensemble.classify("trained", "records.toml").tables()["classes"]["event_id"])
    ['a', 'b', 'c']
    """
    study = as_study(study)
    classified = classify_study(Path(model), study, Run(run).catalog() if run else None)
    warnings = study.notes.with_counts()
    return Outcome({"classes": classified.columns}, lambda: classes_page(classified, warnings), warnings)
