"""Loading a study, and the jobs that work in its reference model."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ensemble.api.arguments import PathName, as_study, cores
from ensemble.api.catalog import Catalog, as_catalog
from ensemble.location.locate import locate_survey
from ensemble.location.relocate import relocate_survey
from ensemble.location.times import travel_times
from ensemble.records.columns import as_dataframe
from ensemble.study.overrides import with_method
from ensemble.study.study import Study
from solvers.errors import HypocloudError

if TYPE_CHECKING:
    import obspy
    import pandas

_MOST_BOOTSTRAPS = 10_000


def load_study(
    path: PathName,
    *,
    stations: obspy.Inventory | None = None,
    picks: obspy.Catalog | None = None,
    events: obspy.Catalog | None = None,
) -> Study:
    """Read and validate a study file. Its data are read when a job needs them.

    Parameters
    ----------
    path : path
        The study file, in TOML.
    stations : obspy.Inventory, optional
        In place of the files of `data.stations`.
    picks, events : obspy.Catalog, optional
        In place of the files of `data.picks` and `data.events`.

    Returns
    -------
    Study
        To hand to any job. Jobs that share it read each file only once.

    Raises
    ------
    HypocloudError
        If the file is missing, or a key is unknown or has a wrong value.

    Examples
    --------
    >>> study = ensemble.load_study("study.toml")
    >>> ensemble.check(study).stations
    8
    """
    return Study(path, stations, picks, events)


def times(study: Study | PathName, points: PathName, *, workers: int | None = None) -> pandas.DataFrame:
    """Compute first-arrival times from points to the stations, in the reference model.

    Parameters
    ----------
    study : Study or path
        The study, or its file.
    points : path
        A table of `point_id, east_m, north_m, depth_m`. Depth is positive down from sea level.
    workers : int, optional
        How many cores to use. Default: all.

    Returns
    -------
    pandas.DataFrame
        The columns `point_id, station, phase, time_s`.

    Raises
    ------
    HypocloudError
        If an input is wrong. The message names the file, the line and the remedy.

    Examples
    --------
    >>> list(ensemble.times("study.toml", "points.csv").columns)
    ['point_id', 'station', 'phase', 'time_s']
    """
    return as_dataframe(travel_times(as_study(study), Path(points), cores(workers)))


def locate(study: Study | PathName, *, workers: int | None = None) -> Catalog:
    """Locate every event from its picks, in the reference model.

    Parameters
    ----------
    study : Study or path
        The study, or its file.
    workers : int, optional
        How many cores to use. Default: all.

    Returns
    -------
    Catalog
        Each event at its likelihood's maximum. The ellipsoids leave out the velocity model's error.

    Raises
    ------
    HypocloudError
        If an input is wrong. The message names the file, the line and the remedy.

    Examples
    --------
    >>> events = ensemble.locate("study.toml").to_dataframe()
    >>> events.loc["1", "status"]
    'located'
    """
    threads = cores(workers)
    study = as_study(study)
    survey = study.survey(with_differential_times=False)
    return as_catalog(locate_survey(survey, study.settings.location, study.settings.ensemble.seed, threads))


def relocate(
    study: Study | PathName, *, method: str | None = None, bootstraps: int = 100, workers: int | None = None
) -> Catalog:
    """Relocate events relative to each other, in the reference model.

    They start at `data.events`, or else where `locate` puts them.

    Parameters
    ----------
    study : Study or path
        The study, or its file.
    method : {"cluster-growing", "double-difference"}, optional
        In place of the study's `relocation.method`.
    bootstraps : int
        Resamplings of the differential times, for the relative errors. 0 gives none.
    workers : int, optional
        How many cores to use. Default: all.

    Returns
    -------
    Catalog
        With each event's cluster. The ellipsoids are those within a cluster.

    Raises
    ------
    HypocloudError
        If an input is wrong, or no differential time links two events.

    Examples
    --------
    >>> events = ensemble.relocate("study.toml", bootstraps=10).to_dataframe()
    >>> int(events["cluster_size"].max())
    8
    """
    if not 0 <= bootstraps <= _MOST_BOOTSTRAPS:
        raise HypocloudError(f"The number of bootstraps is {bootstraps}. Give one from 0 to {_MOST_BOOTSTRAPS:,}.")
    threads = cores(workers)
    study = as_study(study)
    settings = study.settings
    relocation = with_method(settings.relocation, method)
    if not (settings.data.differential_times or settings.relocation.use_picks):
        example = 'differential_times = "dt.cc", or set relocation.use_picks'
        raise study.inputs.missing("data.differential_times", example)
    survey = study.survey(with_differential_times=True)
    return as_catalog(
        relocate_survey(survey, settings.location, relocation, bootstraps, settings.ensemble.seed, threads)
    )
