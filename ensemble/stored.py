"""Stored runs and banks, as Python programs see them."""

from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ensemble.catalog import Catalog, as_dataframe, positions_of
from ensemble.notes import nearest, quoted
from ensemble.store.folder import Folder
from solvers.compiled import Array
from solvers.errors import HypocloudError

if TYPE_CHECKING:
    import pandas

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
        ids = self._store.column("events", "event_id").tolist()
        if event_id not in ids:
            raise HypocloudError(
                f"Event {quoted(event_id)} is not in this run{nearest(str(event_id), ids)}. Ids are text."
            )
        zeros_m = positions_of({name: self._store.column("events", name) for name in ("east_m", "north_m", "depth_m")})
        return np.add(
            zeros_m[ids.index(event_id)], self._store.read_event(ids.index(event_id), self._store.done_models())
        )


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
