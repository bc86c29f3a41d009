"""Whether a stored run is this study's, and what is left to do in it."""

import json
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ensemble.progress import progress
from ensemble.store.cloud import DAMAGE, NOT_DONE, CloudStore
from ensemble.store.folder import Folder
from ensemble.study.settings import Settings
from ensemble.study.study import Study
from ensemble.study.toml_file import toml_value
from ensemble.workflows.summary import Mapper
from solvers.compiled import Array
from solvers.errors import HypocloudError

METHOD_VERSION = 1  # Raise it when a change to the numerics gives other hypocentres for the same study.
# These change no stored hypocentre.
_FREE_SETTINGS = (
    "ensemble.models",
    "ensemble.weighting",
    "data.waveforms",
    "data.wells",
    "data.polarities",
    "data.polarity_reversals",
    "questions.well_distances_m",
)
_USED_SECTIONS = {"crs", "data", "model", "grid", "perturbation", "location", "relocation", "ensemble", "questions"}
FLUSH_EVERY_S = 1.0
_MODELS_PER_TASK = 20


def identity(study: Study, sections: set[str] = _USED_SECTIONS) -> dict[str, Any]:
    """What stored results depend on. The inputs must have been read."""
    settings = study.settings.model_dump(mode="json", include=sections)
    keys = [key for key in study.inputs.names_by_key if key.split(".")[0] in sections and key not in _FREE_SETTINGS]
    names = sorted({name for key in keys for name in study.inputs.names_by_key[key]})
    inputs = {name: study.inputs.hashes[name] for name in names}
    return {"method_version": METHOD_VERSION, "settings": settings, "inputs": inputs}


def changeable(study: Study) -> dict[str, Any]:
    """The store's attributes that each start of the run writes anew."""
    wells = [[name, well.path_m.tolist()] for name, well in study.wells.items()]
    return {"settings": identity(study)["settings"], "wells": wells}


def _flat(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def changes_between(then: dict[str, Any], now: dict[str, Any], counts: Callable[[str], bool]) -> list[str]:
    # Validating the old settings gives keys that have been added since their defaults.
    old = _flat(Settings.model_validate(then["settings"]).model_dump(mode="json", include=set(now["settings"])))
    new, names = _flat(now["settings"]), sorted(then["inputs"].keys() | now["inputs"].keys())
    return [
        f"{key} was {_shown(old.get(key))} and is now {_shown(new.get(key))}"
        for key in sorted(old.keys() | new.keys())
        if old.get(key) != new.get(key) and counts(key)
    ] + [f"{name} has changed" for name in names if then["inputs"].get(name) != now["inputs"].get(name)]


def refuse_any(changes: list[str], place: Folder) -> None:
    if changes:
        raise HypocloudError(
            f"{place} was made from another study: {'; '.join(changes[:10])}. "
            "Undo that to go on with it, or choose another folder."
        )


def refuse_changes(store: CloudStore, study: Study) -> None:
    refuse_any(changes_between(store.attributes, identity(study), lambda key: key not in _FREE_SETTINGS), store.place)
    if study.settings.ensemble.models < store.models:
        raise HypocloudError(
            f"{store.place} is a run of {store.models} models, and none is thrown away. "
            f"Give --models {store.models} or more."
        )


def refuse_other_method(store: CloudStore) -> None:
    if store.attributes["method_version"] != METHOD_VERSION:
        raise HypocloudError(
            f"{store.place} was begun by hypocloud {store.attributes['hypocloud_version']}, whose numerics differ. "
            "It still opens, "
            "but only that version can add to it. Use that, or choose another --out."
        )


def _shown(value: Any) -> str:
    return "absent" if value is None else toml_value(json.loads(json.dumps(value)))


def recorded_checksums(store: CloudStore) -> Array:
    """If the record itself is unreadable, nothing counts as done."""
    return np.full((store.models, 1 + store.blocks), NOT_DONE) if ledger_is_damaged(store) else store.checksums()


def ledger_is_damaged(store: CloudStore) -> bool:
    try:
        store.checksums()
    except DAMAGE:
        return True
    return False


def _damaged_among(store: CloudStore, parts: Array) -> list[tuple[int, int]]:
    return [(model, part) for model, part, recorded in parts.tolist() if store.stored_checksum(model, part) != recorded]


def damaged_parts(store: CloudStore, mapper: Mapper) -> list[tuple[int, int]]:
    """The parts that are marked as done but whose files no longer match their checksum."""
    checksums, damaged = recorded_checksums(store), []
    done = np.column_stack([np.argwhere(checksums != NOT_DONE), checksums[checksums != NOT_DONE]])
    batches = [done[first : first + 2 * _MODELS_PER_TASK] for first in range(0, len(done), 2 * _MODELS_PER_TASK)]
    with progress("Checksums", len(batches)) as advance:
        for found in mapper(_damaged_among, store, batches):
            damaged += found
            advance()
    return damaged


class Ledger:
    """The driver's record of what is done. It reaches the store about once a second, and on any way out."""

    def __init__(self, store: CloudStore, damaged: list[tuple[int, int]]) -> None:
        self._store, self._checksums = store, recorded_checksums(store)
        for model, part in damaged:
            self._checksums[model, part] = NOT_DONE
        self._changed, self._flushed_s = {0, store.models - 1}, 0.0
        self.flush()

    def work(self) -> dict[int, list[int]]:
        missing = self._checksums == NOT_DONE
        return {int(model): np.flatnonzero(missing[model]).tolist() for model in np.flatnonzero(missing.any(axis=1))}

    def record(self, model: int, part: int, checksum: int) -> bool:
        """Returns whether that completes the model."""
        self._checksums[model, part] = checksum
        self._changed.add(model)
        complete = bool(np.all(self._checksums[model] != NOT_DONE))
        if (complete or part) and time.monotonic() - self._flushed_s > FLUSH_EVERY_S:
            self.flush()
        return complete

    def flush(self) -> None:
        if self._changed:
            self._store.write_checksums(self._checksums, min(self._changed), max(self._changed))
        self._changed, self._flushed_s = set(), time.monotonic()
