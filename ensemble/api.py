"""The jobs, for Python programs. The command line calls the same functions."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble.catalog import Catalog, as_dataframe, positions_of
from ensemble.notes import nearest, quoted
from ensemble.store.folder import Folder
from ensemble.study.study import Study
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.parallel import available_cores

if TYPE_CHECKING:
    import pandas

    from ensemble.workflows.check import Check
    from ensemble.workflows.results import Results

PathName = str | PathLike[str]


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
) -> "Run":
    """Run the ensemble into a folder, or resume or extend the run that is there."""
    from ensemble.workflows.run import run_ensemble

    _cores(workers)
    results = run_ensemble(_as_study(study).resized(models, bootstraps), Folder.at(out), workers, address, overwrite)
    finished = Run(out)
    finished.__dict__["_results"] = results
    return finished


def open_run(folder: PathName) -> "Run":
    """Open a finished or partial run. It needs neither the study nor Ray."""
    return Run(folder)


class Run:
    """A stored ensemble. Made by `run` and `open_run`."""

    def __init__(self, folder: PathName) -> None:
        from ensemble.store.cloud import CloudStore

        self._folder = Folder.at(folder)
        self._store = CloudStore.open(self._folder)

    @cached_property
    def _results(self) -> "Results":
        from ensemble.workflows.results import results_of
        from ensemble.workflows.summary import in_this_process

        return results_of(self._store, in_this_process)

    def catalog(self) -> Catalog:
        """Each event's mean and ellipsoid, from the models that are finished."""
        return self._results.catalog

    def models(self) -> "pandas.DataFrame":
        """The rows of `models.csv`."""
        return as_dataframe(self._results.models).set_index("model")

    def dataset(self) -> Any:
        """The store as a lazily read `xarray.Dataset`."""
        import xarray

        return xarray.open_zarr(self._store.place.address, consolidated=False, chunks=None)

    def cloud(self, event_id: str) -> Array:
        """One event's hypocentres by finished model, bootstrap, and east, north and depth in metres."""
        ids = self._store.column("events", "event_id").tolist()
        if event_id not in ids:
            raise HypocloudError(
                f"Event {quoted(event_id)} is not in this run{nearest(str(event_id), ids)}. Ids are text."
            )
        zeros_m = positions_of({name: self._store.column("events", name) for name in ("east_m", "north_m", "depth_m")})
        return np.add(
            zeros_m[ids.index(event_id)], self._store.read_event(ids.index(event_id), self._store.done_models())
        )
