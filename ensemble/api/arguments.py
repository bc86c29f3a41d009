"""Checks and conversions of the arguments that several public functions take."""

from os import PathLike

from ensemble.study.study import Study
from solvers.errors import HypocloudError
from solvers.parallel import available_cores

PathName = str | PathLike[str]


def as_study(study: Study | PathName) -> Study:
    return study if isinstance(study, Study) else Study(study)


def cores(workers: int | None) -> int:
    if workers is not None and workers < 1:
        raise HypocloudError(f"The number of workers is {workers}. Give at least 1.")
    return workers or available_cores()
