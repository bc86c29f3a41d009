"""A study in the making: its settings, its files, and what was not carried over."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.formats.codes import distinct_codes
from ensemble.formats.control import RunFolder, matches
from ensemble.formats.delimited import csv_text
from ensemble.formats.text import Source, read_bytes
from ensemble.records.columns import Columns
from ensemble.records.notes import Notes, quoted
from ensemble.records.observations import Origin, Station
from ensemble.records.where import Where
from ensemble.study.toml_file import comment, study_text

_STARTING_POINT = "A starting point that the control file does not give. Put in what is known of your model's error."


@dataclass
class Draft:
    folder: RunFolder
    notes: Notes
    values: dict[str, Any] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    files: dict[str, str | bytes] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)

    def set(self, key: str, value: Any, remark: str = "") -> None:
        section, _, name = key.rpartition(".")
        (self.values.setdefault(section, {}) if section else self.values)[name] = value
        self.remarks[key] = remark

    def skip(self, where: Where, what: object, why: str) -> None:
        self.unused.append(f"{where}: {str(what)[:100]} ({why})")

    def differs(self, where: Where, what: object, why: str) -> None:
        """Something that is not carried over, and changes the answer."""
        self.skip(where, what, why)
        self.notes.warn("not_imported", f"{where}: {quoted(what)} is not carried over, so results will differ: {why}.")

    def open(self, where: Where, name: str) -> Source:
        return Source.open(self.folder.find(where, name), self.notes)

    def copy(self, paths: Sequence[Path], into: str = "data") -> list[str]:
        """Take files over unchanged. Returns their names in the study."""
        taken = [name.removeprefix(f"{into}/") for name in self.files if name.startswith(f"{into}/")]
        codes = distinct_codes(
            [*taken, *(path.name if path.name not in taken else f"{path.name}?" for path in paths)], 200, r"[\w.+-]"
        )
        names = [f"{into}/{codes[path.name if path.name not in taken else f'{path.name}?']}" for path in paths]
        self.files |= dict(zip(names, map(read_bytes, paths), strict=True))
        return names

    def add_data(self, key: str, where: Where, name: str) -> None:
        paths = matches(self.folder.find(where, name))
        names = (
            self.copy(paths)
            if len(paths) < 4
            else [re.sub(r"[^/]*$", "*", self.copy(paths, f"{key}{len(self.files)}")[0], count=1)]
        )
        self.set(f"data.{key}", [*self.values.get("data", {}).get(key, []), *names])

    def add_table(self, key: str, name: str, columns: Columns) -> None:
        self.files[name] = csv_text(columns)
        self.set(key, name)

    def add_stations(self, stations: Sequence[Station]) -> None:
        places = np.array([station.place for station in stations]).reshape(-1, 5)
        columns = {
            "station": [station.name for station in stations],
            **_epicentres(places),
            "elevation_m": 0.0 - places[:, 0],
        }
        self.add_table("data.stations", "stations.csv", columns)

    def add_events(self, origins: Sequence[Origin], more: Columns | None = None) -> None:
        places = np.array([origin.place for origin in origins]).reshape(-1, 5)
        columns = {
            "event_id": [origin.event_id for origin in origins],
            "origin_time": [origin.time_s for origin in origins],
            **_epicentres(places),
        }
        self.add_table(
            "data.events",
            "events.csv",
            columns | {"depth_m": places[:, 0], "magnitude": [origin.magnitude for origin in origins]} | (more or {}),
        )

    def add_layers(self, rows: Sequence[Sequence[float]]) -> None:
        """Rows of top, Vp and Vs, and optionally their gradients."""
        self.set("model.kind", "layers")
        self.add_table(
            "model.file",
            "velocity.csv",
            layer_columns(rows),
        )
        self.set("perturbation.kind", "gaussian")

    def study_files(self, program: str) -> dict[str, str | bytes]:
        if "model" in self.values:
            self.set("perturbation.sigma", 0.05, _STARTING_POINT)
        if self.values.get("data", {}).get("picks"):
            self.set("ensemble.earth", "learned")
        for key, value in (("models", 100), ("bootstraps", 100), ("seed", 1)):
            self.set(f"ensemble.{key}", value)
        text = study_text(
            self.values, f"Imported from the {program} control file {self.folder.control.name}.", self.remarks
        )
        return self.files | {
            "study.toml": f"{text}\n{comment(chr(10).join(['Not used:', *self.unused]))}\n" if self.unused else text
        }


def layer_columns(rows: Sequence[Sequence[float]]) -> Columns:
    names = ("top_m", "vp_m_s", "vs_m_s", "vp_gradient_per_s", "vs_gradient_per_s")
    values = np.array(rows, float)
    return dict(zip(names if values[:, 3:].any() else names[:3], values.T, strict=False))


def layers_between(points: Sequence[Sequence[float]]) -> list[list[float]]:
    """From points of depth, Vp and Vs, between which the velocities are linear."""
    rows = [
        [*upper, *((below - above) / (lower[0] - upper[0]) for above, below in zip(upper[1:], lower[1:], strict=True))]
        for upper, lower in pairwise(points)
        if lower[0] > upper[0]
    ]
    return [*rows, [*points[-1], 0.0, 0.0]]


def _epicentres(places: Any) -> Columns:
    """Metres and degrees each get columns only if some place has them."""
    columns = dict(zip(("latitude", "longitude", "east_m", "north_m"), places[:, 1:].T, strict=True))
    return {name: values for name, values in columns.items() if np.isfinite(values).any()}
