"""Differential times from waveforms."""

from typing import TYPE_CHECKING

from ensemble.api.arguments import PathName, as_study, cores
from ensemble.location.correlate import correlate_study
from ensemble.records.columns import as_dataframe
from ensemble.store.folder import Folder
from ensemble.study.study import Study

if TYPE_CHECKING:
    import pandas


def correlate(
    study: Study | PathName,
    out: PathName,
    *,
    numbered: bool = False,
    workers: int | None = None,
    address: str | None = None,
    overwrite: bool = False,
) -> "pandas.DataFrame":
    """Measure differential times on waveforms, and write them as `dt.cc`.

    Parameters
    ----------
    study : Study or path
        A study with picks and `data.waveforms`.
    out : path
        The folder to write into.
    numbered : bool
        For hypoDD and GrowClust: whole numbers as ids, and their lists of events and stations.
    workers : int, optional
        How many cores to use. Default: all.
    address : str, optional
        "HOST:PORT" of a Ray cluster to join. Default: `RAY_ADDRESS`, a running Ray, or a private one if one is needed.
    overwrite : bool
        Whether files that are already there may be replaced.

    Returns
    -------
    pandas.DataFrame
        A row for each time: its two events, station and phase, `differential_time_s` and `correlation`.

    Raises
    ------
    HypocloudError
        If an input is wrong, or no time could be measured.

    Examples
    --------
    >>> list(ensemble.correlate("records.toml", "correlated").columns[:3])
    ['event_id', 'other_event_id', 'station']
    """
    cores(workers)
    study = as_study(study)
    folder = Folder.at(out)
    folder.claim(["dt.cc"], overwrite)
    files, times = correlate_study(study, workers, address, numbered)
    folder.spare(study.named_paths(), files.keys() - {"dt.cc"})
    folder.write_all(files, overwrite)
    return as_dataframe(times)
