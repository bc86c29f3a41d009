"""Stored runs and banks, as Python programs see them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ensemble.catalog import AXES, Catalog, as_dataframe, positions_of
from ensemble.notes import nearest, quoted
from ensemble.store.folder import Folder
from solvers.compiled import Array
from solvers.errors import HypocloudError

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from ensemble.workflows.results import Results

PathName = str | PathLike[str]


def _as_dataset(place: Folder) -> Any:
    import xarray

    return xarray.open_zarr(place.address, consolidated=False, chunks=None)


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
        return _as_dataset(self._store.place)

    def cloud(self, event_id: str) -> Array:
        """One event's hypocentres by finished model, bootstrap, and east, north and depth in metres."""
        event = self._index(event_id)
        zeros_m = positions_of({f"{axis}_m": self._store.column("events", f"{axis}_m") for axis in AXES})
        return zeros_m[event] + self._store.read_event(event, self._store.done_models())

    def formations(self) -> "pandas.DataFrame":
        """The rows of `formations.csv`: the probability that each event lies in each formation."""
        return as_dataframe(self._results.answers["formations"])

    def low_velocity_zone(self) -> "pandas.DataFrame":
        """The rows of `low_velocity_zone.csv`: the probability that each event lies in one."""
        return as_dataframe(self._results.answers["low_velocity_zone"])

    def well_distances(self, within_m: Sequence[float] | None = None) -> "pandas.DataFrame":
        """The rows of `well_distances.csv`, for the study's distances or for these."""
        if within_m is None:
            return as_dataframe(self._results.answers["well_distances"])
        if np.ndim(within_m) != 1 or not all(isinstance(value, Real) and float(value) > 0 for value in within_m):
            raise HypocloudError(f"within_m is {within_m}. Give a list of positive distances, such as [100, 500].")
        return as_dataframe(self._results.places(within_m)["well_distances"])

    def event_distances(self, pairs: Iterable[tuple[str, str]] | None = None) -> "pandas.DataFrame":
        """The rows of `event_distances.csv`, for its pairs or for these pairs of ids."""
        from ensemble.workflows.questions import shapes

        if pairs is None:
            return as_dataframe(self._results.answers["event_distances"])
        events = [self._with_clouds(pair, "A pair", 2, 2) for pair in pairs]
        return as_dataframe(shapes.distance_columns(self.catalog(), np.array(events, int).reshape(-1, 2)))

    def planes(self, clusters: Mapping[str, Iterable[str]] | None = None) -> "pandas.DataFrame":
        """The rows of `planes.csv`, for the run's clusters or for these named sets of ids."""
        from ensemble.workflows.questions import shapes

        if clusters is None:
            return as_dataframe(self._results.answers["planes"])
        events = {name: self._with_clouds(ids, f"The set {quoted(name)}", 3) for name, ids in clusters.items()}
        return as_dataframe(shapes.plane_columns(self.catalog(), events))

    def figures(self, event_ids: Iterable[str] = ()) -> dict[str, "Figure"]:
        """The report's figures as Matplotlib's, and one for the cloud of each of these events."""
        from ensemble.report.run_page import printed_figures

        return printed_figures(self._results, self._with_clouds(event_ids, "The list", 0).tolist())

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {event_id: index for index, event_id in enumerate(self._store.column("events", "event_id"))}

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


class Bank:
    """A stored waveform bank. Made by `bank` and `open_bank`."""

    def __init__(self, folder: PathName) -> None:
        from ensemble.store.bank import BankStore

        self._store = BankStore.open(Folder.at(folder))

    def dataset(self) -> Any:
        """The store as a lazily read `xarray.Dataset`."""
        return _as_dataset(self._store.place)

    def records(self, moments_n_m: ArrayLike | None = None, model: int = 0) -> Array:
        """Ground velocity by origin, tensor, station, component (E, N, Z) and sample.

        The tensors are the bank's own, or any rows of ee, nn, dd, en, ed and nd. Model 0 is the reference.
        """
        own, models = self._store.read("moment_n_m"), len(self._store.read("checksum"))
        moments = np.atleast_2d(np.asarray(own if moments_n_m is None else moments_n_m, np.float32))
        if moments.shape[-1] != 6 or moments.shape[:-2] not in ((), (len(own),)) or model not in range(models):
            raise HypocloudError(
                f"Give rows of six moments, for all origins or for each of {len(own)}, "
                f"and a model from 0 to {models - 1}."
            )
        return np.einsum(
            "okm,oscmt->oksct",
            np.broadcast_to(moments, (len(own), *moments.shape[-2:])),
            self._store.greens(model),
            optimize=True,
        )
