"""`bank.zarr`: Green's functions, and all that is known of their origins.

A part is one station in one model. It has a file of its own, and its checksum, written last, marks it as done.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ensemble.records.bulletin import AXES
from ensemble.store import groups
from ensemble.store.cloud import DAMAGE, NOT_DONE, checksum
from ensemble.store.folder import Folder, explained
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.waves.sources import MOMENTS

NAME = "bank.zarr"
FORMAT = "hypocloud bank"
VERSION = 1
GREENS = "greens_m_s"
_DIMENSIONS = {
    "station": ("station",),
    "station_m": ("station", "axis"),
    "origin_m": ("origin", "axis"),
    "time_s": ("model", "origin", "station", "phase"),
    "time_scatter_s": ("origin", "station", "phase"),
    "level_depth_m": ("level",),
    "level_vp_m_s": ("level",),
    "wavelet_time_s": ("wavelet",),
    "wavelet_rate_per_s": ("wavelet",),
}
_LABELS = {"axis": AXES, "phase": ("P", "S"), "component": ("E", "N", "Z"), "moment": MOMENTS}


@dataclass(frozen=True)
class BankStore:
    place: Folder

    @staticmethod
    def find(folder: Folder) -> "BankStore | None":
        return BankStore(folder / NAME) if groups.read_attributes(folder / NAME, FORMAT, VERSION) else None

    @staticmethod
    def open(folder: Folder) -> "BankStore":
        """A bank that is whole."""
        if (store := BankStore.find(folder)) is None:
            raise HypocloudError(f"{folder} holds no bank. Name the folder that `hypocloud bank` was given as --out.")
        if missing := store.missing_parts():
            raise HypocloudError(
                f"{len(missing)} parts of {store.place} are missing or damaged. "
                "The same `hypocloud bank` command adds them."
            )
        return store

    @staticmethod
    def create(
        folder: Folder, shape: tuple[int, int, int, int], facts: dict[str, Array], attributes: dict[str, Any]
    ) -> "BankStore":
        models, origins, stations, samples = shape
        place = folder / NAME
        groups.read_attributes(place, FORMAT, VERSION)  # It refuses to replace what is not a bank.
        with explained(place):
            group = groups.start_group(place, FORMAT, VERSION)
            group.create_array(
                GREENS,
                shape=(models, origins, stations, 3, 6, samples),
                chunks=(1, origins, 1, 3, 6, samples),
                dtype="f4",
                fill_value=np.nan,
                dimension_names=("model", "origin", "station", "component", "moment", "sample"),
                compressors=groups.CHECKED,
            )
            groups.put_array(group, "checksum", np.full((models, stations), NOT_DONE), ("model", "station"))
            for name, values in (facts | _LABELS).items():
                groups.put_array(group, name, values, _DIMENSIONS.get(name, (name,)))
            groups.finish_group(group, attributes)
        return BankStore(place)

    @property
    def attributes(self) -> dict[str, Any]:
        return groups.open_group(self.place, "r").attrs.asdict()

    def read(self, name: str) -> Array:
        try:
            with explained(self.place):
                return groups.get_array(groups.open_group(self.place, "r"), name)
        except DAMAGE:
            raise HypocloudError(f"{self.place}/{name} is damaged. Build the bank again with --overwrite.") from None

    def greens(self, model: int, station: int | slice = slice(None)) -> Array:
        """Ground velocity for a moment of 1 N m: by origin, station, component, moment and sample."""
        group: Any = groups.open_group(self.place, "r")
        with explained(self.place):
            return group[GREENS][model, :, station]

    def write_moments(self, moments_n_m: Array, settings: dict[str, Any]) -> None:
        with explained(self.place):
            group = groups.open_group(self.place, "r+")
            groups.put_array(group, "moment_n_m", moments_n_m, ("origin", "tensor", "moment"))
            groups.finish_group(group, {"settings": settings})

    def write_part(self, model: int, station: int, greens: Array) -> None:
        group: Any = groups.open_group(self.place, "r+")
        greens = np.ascontiguousarray(greens, np.float32)
        self.place.remove(f"{GREENS}/c/{model}/0/{station}/0/0/0")
        with explained(self.place):
            group[GREENS][model, :, station] = greens
            group["checksum"][model, station] = checksum(greens)

    def missing_parts(self) -> list[tuple[int, int]]:
        return [
            (model, station)
            for (model, station), recorded in np.ndenumerate(self.read("checksum"))
            if not self._holds(model, station, recorded)
        ]

    def _holds(self, model: int, station: int, recorded: int) -> bool:
        try:
            return recorded != NOT_DONE and checksum(self.greens(model, station)) == recorded
        except DAMAGE:
            return False
