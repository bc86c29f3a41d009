"""A stored run, as Python programs see it."""

import html
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ensemble.api.arguments import PathName
from ensemble.api.catalog import Catalog, as_catalog
from ensemble.cloud.parts import Part, joined_rows, parts_of
from ensemble.cloud.questions import shapes
from ensemble.cloud.results import Results, done_models, results_of
from ensemble.cloud.verdict import Verdict
from ensemble.records.bulletin import Bulletin
from ensemble.records.columns import as_dataframe
from ensemble.records.notes import nearest, quoted
from ensemble.report.run_page import printed_figures
from ensemble.store.additions import additions_of
from ensemble.store.cloud import CloudStore
from ensemble.store.folder import Folder
from ensemble.store.groups import as_dataset
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.parallel import in_this_process

if TYPE_CHECKING:
    import pandas
    import xarray


class Run:
    """A stored ensemble. Made by `run` and `open_run`.

    Its summaries are worked out from the store on first use.

    Parameters
    ----------
    folder : path
        The run's folder.

    Examples
    --------
    >>> len(ensemble.open_run("run").catalog())
    8
    """

    def __init__(self, folder: PathName) -> None:

        self._folder = Folder.at(folder)
        self._store = CloudStore.open(self._folder)
        self._additions = additions_of(self._folder)

    def __repr__(self) -> str:
        store = self._store
        return (
            f"<Run in {self._folder}: {len(store.done_models()):,} of {store.models:,} models × {store.bootstraps:,}>"
        )

    def _repr_html_(self) -> str:
        """For notebooks: the report's verdict, and the catalogue."""
        lines = [repr(self).strip("<>")]
        if not len(done_models(self._parts)):
            return f"<p>{html.escape(lines[0])}</p>"
        verdict = self.verdict()
        lines.append(" ".join([verdict.headline, *verdict.reasons]))
        return "".join(f"<p>{html.escape(line)}</p>" for line in lines) + self.catalog()._repr_html_()

    @cached_property
    def _parts(self) -> list[Part]:
        return parts_of(self._store, self._additions)

    @cached_property
    def _results(self) -> Results:

        return results_of(self._store, in_this_process)

    @cached_property
    def _catalog(self) -> Bulletin:
        return self._results.catalog

    @cached_property
    def _verdict(self) -> Verdict:
        return self._results.verdict

    def catalog(self) -> Catalog:
        """Summarise each event's cloud.

        Returns
        -------
        Catalog
            Each event's mean and ellipsoid, over the models that are finished.

        Raises
        ------
        HypocloudError
            If no model is finished, or the store is damaged.

        Examples
        --------
        >>> ensemble.open_run("run").catalog().to_dataframe()["semi_major_m"].shape
        (8,)
        """
        return as_catalog(self._catalog)

    def verdict(self) -> Verdict:
        """Say whether the ellipsoids can be trusted, and why.

        Returns
        -------
        Verdict
            What `verdict.json` holds, and the report opens with.

        Raises
        ------
        HypocloudError
            If no model is finished, or the store is damaged.

        Examples
        --------
        >>> ensemble.open_run("run").verdict().headline
        'Do not rely on these ellipsoids yet.'
        """
        return self._verdict

    def models(self) -> "pandas.DataFrame":
        """Give the rows of `models.csv`.

        Returns
        -------
        pandas.DataFrame
            The reference, then each model: its parameters, residuals in seconds, and weight.

        Examples
        --------
        >>> list(ensemble.open_run("run").models().index)
        ['reference', '0', '1', '2', '3']
        """
        return as_dataframe(self._results.models).set_index("model")

    def dataset(self) -> "xarray.Dataset":
        """Open the store itself.

        Returns
        -------
        xarray.Dataset
            Offsets in metres count from each event's reference position. It is read lazily, unless events were added.

        Examples
        --------
        >>> ensemble.open_run("run").dataset()["depth_offset_m"].dims
        ('model', 'bootstrap', 'event')
        """
        if not self._additions:
            return as_dataset(self._store.place)
        import xarray

        pieces = [as_dataset(part.store.place).isel(event=part.events) for part in self._parts]
        whole = xarray.concat(pieces, "event", data_vars="minimal", coords="minimal", compat="override", join="outer")
        return whole.isel(event=np.argsort(np.concatenate([part.rows for part in self._parts])))

    def cloud(self, event_id: str) -> Array:
        """Read one event's hypocentres.

        Parameters
        ----------
        event_id : str
            As in `catalog.csv`.

        Returns
        -------
        numpy.ndarray
            By finished model, bootstrap, and east, north and depth in metres. NaN if it was not located.

        Raises
        ------
        HypocloudError
            If the run has no such event, or the store is damaged.

        Examples
        --------
        >>> ensemble.open_run("run").cloud("1").shape
        (4, 6, 3)
        """
        row = self._index(event_id)
        store, events, rows = next(part for part in self._parts if row in part.rows)
        event = int(events[rows == row][0])
        return store.zeros()[event, :3] + store.read_event(event, done_models(self._parts))

    def formations(self) -> "pandas.DataFrame":
        """Say in which formation each event lies.

        Returns
        -------
        pandas.DataFrame
            The rows of `formations.csv`: a probability for each event and formation.

        Examples
        --------
        >>> list(ensemble.open_run("run").formations().columns)
        ['event_id', 'formation', 'probability']
        """
        return as_dataframe(self._results.answers["formations"])

    def low_velocity_zone(self) -> "pandas.DataFrame":
        """Say whether each event lies in a low-velocity zone.

        Returns
        -------
        pandas.DataFrame
            The rows of `low_velocity_zone.csv`: a probability for each event.

        Examples
        --------
        >>> float(ensemble.open_run("run").low_velocity_zone()["probability"].max())
        0.0
        """
        return as_dataframe(self._results.answers["low_velocity_zone"])

    def well_distances(self, within_m: Sequence[float] | None = None) -> "pandas.DataFrame":
        """Say how near each event lies to each well's path.

        Parameters
        ----------
        within_m : list of float, optional
            Distances in metres, in place of the study's `questions.well_distances_m`.

        Returns
        -------
        pandas.DataFrame
            The rows of `well_distances.csv`: a probability for each event, well and distance.

        Raises
        ------
        HypocloudError
            If a distance is not positive.

        Examples
        --------
        >>> float(ensemble.open_run("run").well_distances([5000])["probability"].min())
        1.0
        """
        if within_m is None:
            return as_dataframe(self._results.answers["well_distances"])
        if np.ndim(within_m) != 1 or not all(isinstance(value, Real) and float(value) > 0 for value in within_m):
            raise HypocloudError(f"within_m is {within_m}. Give a list of positive distances, such as [100, 500].")
        return as_dataframe(self._results.places(within_m)["well_distances"])

    def event_distances(self, pairs: Iterable[tuple[str, str]] | None = None) -> "pandas.DataFrame":
        """Say how far apart events lie. Errors that they share cancel.

        Parameters
        ----------
        pairs : list of (str, str), optional
            Pairs of event ids. Default: near neighbours.

        Returns
        -------
        pandas.DataFrame
            The rows of `event_distances.csv`, in metres.

        Raises
        ------
        HypocloudError
            If an event is unknown or has no cloud.

        Examples
        --------
        >>> len(ensemble.open_run("run").event_distances([("1", "2")]))
        1
        """

        if pairs is None:
            return as_dataframe(self._results.answers["event_distances"])
        events = [self._with_clouds(pair, "A pair", 2, 2) for pair in pairs]
        return as_dataframe(shapes.distance_columns(self.catalog(), np.array(events, int).reshape(-1, 2)))

    def planes(self, clusters: Mapping[str, Iterable[str]] | None = None) -> "pandas.DataFrame":
        """Fit planes through sets of events, in each member.

        Parameters
        ----------
        clusters : dict of list of str, optional
            Named sets of three or more event ids. Default: the run's clusters.

        Returns
        -------
        pandas.DataFrame
            The rows of `planes.csv`: strike from true north and dip, in degrees, with their scatter.

        Raises
        ------
        HypocloudError
            If an event is unknown or has no cloud, or a set is too small.

        Examples
        --------
        >>> len(ensemble.open_run("run").planes({"swarm": ["1", "2", "3", "4"]}))
        1
        """

        if clusters is None:
            return as_dataframe(self._results.answers["planes"])
        events = {name: self._with_clouds(ids, f"The set {quoted(name)}", 3) for name, ids in clusters.items()}
        return as_dataframe(shapes.plane_columns(self.catalog(), events))

    def figures(self, event_ids: Iterable[str] = ()) -> dict[str, Figure]:
        """Draw the report's figures.

        Parameters
        ----------
        event_ids : list of str
            Each of these events also gets a figure of its cloud.

        Returns
        -------
        dict of matplotlib.figure.Figure
            By name.

        Raises
        ------
        HypocloudError
            If an event is unknown or has no cloud.

        Examples
        --------
        >>> ensemble.open_run("run").figures()["map"].savefig("map.pdf")
        """

        return printed_figures(self._results, self._with_clouds(event_ids, "The list", 0).tolist())

    @cached_property
    def _indices(self) -> dict[str, int]:
        ids = joined_rows(self._parts, [part.store.column("events", "event_id") for part in self._parts])
        return {event_id: index for index, event_id in enumerate(ids)}

    def _index(self, event_id: str) -> int:
        if event_id not in self._indices:
            hint = nearest(str(event_id), self._indices)
            raise HypocloudError(f"Event {quoted(event_id)} is not in this run{hint}. Ids are text.")
        return self._indices[event_id]

    def _with_clouds(self, event_ids: Iterable[str], what: str, fewest: int, most: float = np.inf) -> Array:
        ids = [event_ids] if isinstance(event_ids, str) else list(dict.fromkeys(event_ids))
        events = np.array([self._index(event_id) for event_id in ids], int)
        if not fewest <= len(ids) <= most:
            raise HypocloudError(
                f"{what} has {len(ids)} distinct ids. Give {fewest}{'' if most == fewest else ' or more'}."
            )
        for missing in np.flatnonzero(~np.isin(events, self._results.with_clouds)):
            raise HypocloudError(f"Event {quoted(ids[missing])} has no cloud: see its status. Leave it out.")
        return events
