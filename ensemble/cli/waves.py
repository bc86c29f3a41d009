"""Commands on waveforms: simulation, banks, classifiers and mechanisms."""

from enum import StrEnum
from typing import Annotated, Any

import typer

import ensemble
from ensemble.cli.experiments import write_outcome
from ensemble.cli.options import Address, Figures, Out, Overwrite, StudyFile, Workers
from ensemble.notes import log
from ensemble.store.folder import Folder


class _Solver(StrEnum):
    FINITE_DIFFERENCE = "finite-difference"
    WAVENUMBER = "wavenumber"


Solver = Annotated[_Solver | None, typer.Option(help="In place of the study's waveforms.solver.")]


def _plain(solver: _Solver | None) -> Any:
    return solver and solver.value


def simulate(
    study: StudyFile,
    out: Out,
    solver: Solver = None,
    formats: Figures = None,
    workers: Workers = None,
    address: Address = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate the seismograms of the study's sources."""
    from ensemble.workflows.waves.simulate import FILES, simulate_study, simulation_outcome

    loaded = ensemble.load_study(study)
    write_outcome(
        lambda: simulation_outcome(loaded, simulate_study(loaded, _plain(solver), workers, address)),
        FILES,
        out,
        formats,
        overwrite,
    )


def bank(
    study: StudyFile,
    out: Out,
    solver: Solver = None,
    workers: Workers = None,
    address: Address = None,
    overwrite: Overwrite = False,
) -> None:
    """Build a waveform bank. The same command resumes it."""
    ensemble.bank(study, out, solver=_plain(solver), workers=workers, address=address, overwrite=overwrite)
    log.info(f"Wrote {Folder.at(out)}/bank.zarr")
