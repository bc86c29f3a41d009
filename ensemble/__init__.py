"""Earthquake locations whose uncertainties include the velocity model's error.

Start with `run`, or with `locate` for a single model. Only the names in `__all__` are kept from one release to
the next.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from solvers.errors import HypocloudError

if TYPE_CHECKING:
    from ensemble.api.bank import Bank
    from ensemble.api.catalog import Catalog
    from ensemble.api.cloud import check, open_run, run
    from ensemble.api.correlation import correlate
    from ensemble.api.experiments import calibrate, scenario
    from ensemble.api.location import load_study, locate, relocate, times
    from ensemble.api.mechanisms import mechanism
    from ensemble.api.new_events import Monitor, add
    from ensemble.api.outcome import Outcome
    from ensemble.api.run import Run
    from ensemble.api.waveforms import bank, classify, open_bank, simulate, train
    from ensemble.cloud.check import Check
    from ensemble.cloud.verdict import Verdict
    from ensemble.study.study import Study

__all__ = [
    "Bank",
    "Catalog",
    "Check",
    "HypocloudError",
    "Monitor",
    "Outcome",
    "Run",
    "Study",
    "Verdict",
    "add",
    "bank",
    "calibrate",
    "check",
    "classify",
    "correlate",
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

_NAMES_BY_MODULE = {
    "ensemble.api.bank": ("Bank",),
    "ensemble.api.catalog": ("Catalog",),
    "ensemble.api.cloud": ("check", "open_run", "run"),
    "ensemble.api.correlation": ("correlate",),
    "ensemble.api.experiments": ("calibrate", "scenario"),
    "ensemble.api.new_events": ("Monitor", "add"),
    "ensemble.api.location": ("load_study", "locate", "relocate", "times"),
    "ensemble.api.mechanisms": ("mechanism",),
    "ensemble.api.outcome": ("Outcome",),
    "ensemble.api.run": ("Run",),
    "ensemble.api.waveforms": ("bank", "classify", "open_bank", "simulate", "train"),
    "ensemble.cloud.check": ("Check",),
    "ensemble.cloud.verdict": ("Verdict",),
    "ensemble.study.study": ("Study",),
}


def __getattr__(name: str) -> object:
    """The numerics load on first use, so that the command line starts quickly."""
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'ensemble' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
