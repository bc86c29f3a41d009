"""Arguments that stand in for keys of the study file."""

from ensemble.study.settings import Settings
from solvers.errors import HypocloudError

_MOST = 1_000_000


def with_ensemble(settings: Settings, models: int | None, bootstraps: int | None) -> Settings:
    """The settings with another size of ensemble. None keeps the study's own."""
    sizes = {"models": models, "bootstraps": bootstraps}
    given = {name: size for name, size in sizes.items() if size is not None}
    for name, size in given.items():
        if not 1 <= size <= _MOST:
            raise HypocloudError(f"The number of {name} is {size}. Give one from 1 to {_MOST:,}.")
    return settings.model_copy(update={"ensemble": settings.ensemble.model_copy(update=given)})
