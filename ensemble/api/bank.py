"""A stored waveform bank, as Python programs see it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ensemble.api.arguments import PathName
from ensemble.store.bank import BankStore
from ensemble.store.folder import Folder
from ensemble.store.groups import as_dataset
from solvers.compiled import Array
from solvers.errors import HypocloudError

if TYPE_CHECKING:
    import xarray


class Bank:
    """A stored waveform bank. Made by `bank` and `open_bank`.

    Parameters
    ----------
    folder : path
        The bank's folder.

    Examples
    --------
    >>> ensemble.open_bank("bank").records().ndim
    5
    """

    def __init__(self, folder: PathName) -> None:

        self._store = BankStore.open(Folder.at(folder))

    def dataset(self) -> "xarray.Dataset":
        """Open the store itself.

        Returns
        -------
        xarray.Dataset
            Read lazily: the Green's functions, origins, stations and times.

        Examples
        --------
        >>> ensemble.open_bank("bank").dataset()["origin_m"].shape
        (30, 3)
        """
        return as_dataset(self._store.place)

    def records(self, moments_n_m: ArrayLike | None = None, model: int = 0) -> Array:
        """Form seismograms from the stored Green's functions.

        Parameters
        ----------
        moments_n_m : array_like, optional
            Rows of ee, nn, dd, en, ed and nd in N m, for all origins or by origin. Default: the bank's own.
        model : int
            0 is the reference, and the drawn models follow.

        Returns
        -------
        numpy.ndarray
            Ground velocity in m/s, by origin, tensor, station, component (E, N, Z) and sample.

        Raises
        ------
        HypocloudError
            If the moments have another shape, or the bank has no such model.

        Examples
        --------
        >>> explosion = [1e12, 1e12, 1e12, 0, 0, 0]
        >>> ensemble.open_bank("bank").records(explosion).shape[:4]
        (30, 1, 3, 3)
        """
        own = self._store.read("moment_n_m")
        models = len(self._store.read("checksum"))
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
