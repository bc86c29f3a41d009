"""Events that arrive after a run: adding them to it, and answering for them at once."""

import io
from collections.abc import Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ensemble.api.arguments import PathName, cores
from ensemble.api.run import Run
from ensemble.api.run_files import write_run
from ensemble.cloud.new_events.add import run_with
from ensemble.cloud.new_events.quick_locator import QuickLocator, quick_locator
from ensemble.formats.recognise import picks_of_object
from ensemble.formats.text import Source
from ensemble.records.notes import Notes, log
from ensemble.store.folder import Folder
from solvers.errors import HypocloudError

if TYPE_CHECKING:
    import obspy


def add(
    run: PathName,
    picks: "PathName | Sequence[PathName] | obspy.Catalog",
    differential_times: PathName | Sequence[PathName] = (),
    *,
    workers: int | None = None,
    address: str | None = None,
) -> Run:
    """Add events to a finished run. Those that are there do not move.

    An event that was added before is left as it is, unless its observations have changed.

    Parameters
    ----------
    run : path
        The run's folder.
    picks : path, list of path or obspy.Catalog
        The new events, in any format that `data.picks` takes.
    differential_times : path or list of path
        They link the new events to each other and to earlier ones.
    workers : int, optional
        How many cores to use. Default: all.
    address : str, optional
        "HOST:PORT" of a Ray cluster to join.

    Returns
    -------
    Run
        With the new events. The folder's catalogue, tables and report have them too.

    Raises
    ------
    HypocloudError
        If an input is wrong, no new event can be located, or the run is not finished.

    Examples
    --------
    >>> _ = ensemble.run("study.toml", "growing", models=4)
    >>> len(ensemble.add("growing", "late.csv").catalog())
    9
    """
    cores(workers)
    notes = Notes()
    folder = Folder.at(run)
    with run_with(
        folder, _sources(picks, notes), _sources(differential_times, notes), notes, workers, address
    ) as results:
        write_run(folder, results)
    for line in notes.counts():
        log.info(line)
    finished = Run(run)
    finished._results = results  # They need not be worked out again.
    return finished


def _sources(given: Any, notes: Notes) -> list[Source]:
    if hasattr(given, "events"):
        given.write(content := io.BytesIO(), format="QUAKEML")
        return [Source("the catalogue", content.getvalue(), notes)]
    return [Source.open(Path(path), notes) for path in ([given] if isinstance(given, str | PathLike) else given)]


class Monitor:
    """A run's tables, kept in memory to locate new events at once. Use it in a `with` block.

    Entering it solves the tables of all models. It does not change the run.

    Parameters
    ----------
    run : path
        The run's folder.
    workers : int, optional
        How many cores to use. Default: all.
    address : str, optional
        "HOST:PORT" of a Ray cluster to join.
    memory_bytes : float, optional
        The most that the tables may take. Default: half of the machine's memory.

    Examples
    --------
    >>> monitor = ensemble.Monitor("run", memory_bytes=2e9)
    """

    def __init__(
        self,
        run: PathName,
        *,
        workers: int | None = None,
        address: str | None = None,
        memory_bytes: float | None = None,
    ) -> None:
        cores(workers)
        self._arguments = (Folder.at(run), workers, address, memory_bytes)
        self._stack = ExitStack()
        self._locator: QuickLocator | None = None

    def __enter__(self) -> "Monitor":
        self._locator = self._stack.enter_context(quick_locator(*self._arguments))
        return self

    def __exit__(self, *error: object) -> None:
        self._locator = None
        self._stack.close()

    def locate(self, events: "obspy.Catalog | obspy.core.event.Event") -> list[dict[str, Any]]:
        """Locate events from their picks, in every member's Earth.

        Parameters
        ----------
        events : obspy.Catalog or obspy.core.event.Event
            With picks. Their origins are not used.

        Returns
        -------
        list of dict
            For each event, its columns of `catalog.csv`, and `formations`, `wells` and `warnings`.

        Raises
        ------
        HypocloudError
            If no event can be located, or outside the `with` block.

        Examples
        --------
        >>> import obspy
        >>> with ensemble.Monitor("run") as monitor:
        ...     monitor.locate(obspy.read_events("run/catalog.xml")[0])[0]["status"]
        'located'
        """
        import obspy

        if self._locator is None:
            raise HypocloudError("This Monitor is not open. Use it as: with ensemble.Monitor(run) as monitor: ...")
        notes = Notes()
        catalog = obspy.Catalog([events]) if isinstance(events, obspy.core.event.Event) else events
        return self._locator.locate(picks_of_object(catalog, notes), notes)[1]
