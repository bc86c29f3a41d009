"""hypocloud's public Python API. Only the names in `__all__` are kept from one release to the next."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from solvers.errors import HypocloudError

if TYPE_CHECKING:
    from ensemble.api import Catalog, Run, Study, check, load_study, locate, open_run, relocate, run, times

__all__ = [
    "Catalog",
    "HypocloudError",
    "Run",
    "Study",
    "check",
    "load_study",
    "locate",
    "open_run",
    "relocate",
    "run",
    "times",
]


def __getattr__(name: str) -> Any:
    """The numerics load on first use, so that the command line starts quickly."""
    if name in __all__:
        return getattr(import_module("ensemble.api"), name)
    raise AttributeError(f"module 'ensemble' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
