"""Whether stored results are this study's, so that work on them may go on."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from ensemble.store.cloud import CloudStore
from ensemble.store.folder import Folder
from ensemble.study.inputs import Inputs
from ensemble.study.settings import Settings
from ensemble.study.toml_file import toml_value
from solvers.errors import HypocloudError

METHOD_VERSION = 3  # Raise it when old and new members of one run would not be draws from one distribution.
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
_USED_SECTIONS = {
    "crs",
    "data",
    "model",
    "grid",
    "perturbation",
    "location",
    "relocation",
    "ensemble",
    "learning",
    "questions",
}


def identity(settings: Settings, inputs: Inputs, sections: set[str] = _USED_SECTIONS) -> dict[str, Any]:
    """What stored results depend on. The inputs must have been read."""
    keys = [key for key in inputs.names_by_key if key.split(".")[0] in sections and key not in _FREE_SETTINGS]
    names = sorted({name for key in keys for name in inputs.names_by_key[key]})
    return {
        "method_version": METHOD_VERSION,
        "settings": settings.model_dump(mode="json", include=sections),
        "inputs": {name: inputs.hashes[name] for name in names},
    }


def _flat(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def changes_between(then: dict[str, Any], now: dict[str, Any], counts: Callable[[str], bool]) -> list[str]:
    # Validating the old settings gives keys that have been added since their defaults.
    old = _flat(Settings.model_validate(then["settings"]).model_dump(mode="json", include=set(now["settings"])))
    new = _flat(now["settings"])
    names = sorted(then["inputs"].keys() | now["inputs"].keys())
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


def changes_since(store: CloudStore, now: dict[str, Any]) -> list[str]:
    return changes_in(store.attributes, now)


def changes_in(then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    return changes_between(then, now, lambda key: key not in _FREE_SETTINGS)


def refuse_changes(store: CloudStore, now: dict[str, Any]) -> None:
    refuse_any(changes_since(store, now), store.place)
    if now["settings"]["ensemble"]["models"] < store.models:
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
