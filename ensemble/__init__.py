"""hypocloud's public Python API. Only the names in `__all__` are kept from one release to the next."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from solvers.errors import HypocloudError

if TYPE_CHECKING:
    from ensemble.api import (
        Bank,
        Catalog,
        Outcome,
        Run,
        Study,
        bank,
        check,
        classify,
        load_study,
        locate,
        mechanism,
        open_bank,
        open_run,
        relocate,
        run,
        scenario,
        simulate,
        times,
        train,
    )

__all__ = [
    "Bank",
    "Catalog",
    "HypocloudError",
    "Outcome",
    "Run",
    "Study",
    "bank",
    "check",
    "classify",
    "load_study",
    "locate",
    "mechanism",
    "open_bank",
    "open_run",
    "relocate",
    "run",
    "scenario",
    "simulate",
    "times",
    "train",
]


def __getattr__(name: str) -> Any:
    """The numerics load on first use, so that the command line starts quickly."""
    if name in __all__:
        return getattr(import_module("ensemble.api"), name)
    raise AttributeError(f"module 'ensemble' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
