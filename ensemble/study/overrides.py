"""Arguments that stand in for keys of the study file."""

from typing import Any

from ensemble.records.notes import quoted
from ensemble.study.settings import Relocation, Settings
from solvers.errors import HypocloudError

METHODS = ("cluster-growing", "double-difference")
_MOST = 1_000_000


def with_ensemble(settings: Settings, models: int | None, bootstraps: int | None, earth: str | None = None) -> Settings:
    """The settings with another ensemble. None keeps the study's own."""
    sizes = {"models": models, "bootstraps": bootstraps}
    given: dict[str, Any] = {name: size for name, size in sizes.items() if size is not None}
    for name, size in given.items():
        if not 1 <= size <= _MOST:
            raise HypocloudError(f"The number of {name} is {size}. Give one from 1 to {_MOST:,}.")
    if earth is not None:
        given["earth"] = one_of(("prior", "learned"), earth, "earth")
    return settings.model_copy(update={"ensemble": settings.ensemble.model_copy(update=given)})


def with_method(settings: Relocation, method: str | None) -> Relocation:
    return settings.model_copy(update={"method": one_of(METHODS, method, "method")}) if method else settings


def one_of(known: tuple[str, ...], name: str, what: str) -> str:
    if name not in known:
        raise HypocloudError(f"The {what} {quoted(name)} is not known. Give {' or '.join(map(quoted, known))}.")
    return name
