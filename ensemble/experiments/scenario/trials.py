"""Locating simulated picks under the experiment's assumptions. A trial is one true Earth with one assumed model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble.cloud.earths import Earths
from ensemble.location.reference import locate_with_model_error
from ensemble.runtime.executor import Executor
from ensemble.study.settings import Location
from solvers.compiled import Array
from solvers.ellipsoid import covariances
from solvers.geometry import Box
from solvers.location.locate import Picks, Search
from solvers.location.quality import LOCATED, statuses
from solvers.traveltime.tables import Tables

_LOCATIONS_PER_TASK = 250
_LEAST_SAMPLES = 200


class Located(NamedTuple):
    """By network, assumed model, true Earth and source; NaN where the source is in a shadow. Less the truth."""

    maxima: Array  # East, north, depth and origin time.
    means_m: Array
    covariances_m2: Array
    rms_s: Array
    statuses: Array


@dataclass(frozen=True)
class Experiment:
    tables: Tables
    assumed: Earths | None  # The assumed models, where several are summed.
    models: int
    search: Box
    settings: Location
    seed: int
    sources_m: Array
    picks_s: Array  # By true Earth, source and station phase.
    sigma_s: Array
    members: Array  # By network and station phase.
    shot: tuple[Array, Array] | None  # Its position, and its true times by Earth and station phase.

    def tables_of(self, model: int) -> Tables:
        return self.tables if self.assumed is None else self.assumed.tables(model)

    def corrections_s(self, tables: Tables) -> Array:
        """By true Earth and station phase."""
        if self.shot is None:
            return np.zeros(self.picks_s[:, 0].shape)
        return self.shot[1] - tables.times_s(self.shot[0], np.arange(len(self.sigma_s)))


def _locate_some(experiment: Experiment, task: tuple[int, range]) -> list[tuple[Located, Array]]:
    """For each network, the results and residuals of some of the pairs of Earth and source."""
    model, rows = task
    earths, count, _ = experiment.picks_s.shape
    tables = experiment.tables_of(model)
    earth, source = np.divmod(rows, count)
    picks_s = experiment.picks_s[earth, source] - experiment.corrections_s(tables)[earth]
    samples = max(experiment.settings.samples // (earths * experiment.models), _LEAST_SAMPLES)
    search = Search(
        experiment.search, experiment.settings.likelihood, samples, experiment.seed, model * earths * count + rows[0]
    )
    return [
        _locate(experiment, tables, search, picks_s, own, experiment.sources_m[source]) for own in experiment.members
    ]


def _locate(
    experiment: Experiment, tables: Tables, search: Search, picks_s: Array, members: Array, truth_m: Array
) -> tuple[Located, Array]:
    lit = np.isfinite(picks_s[:, members].sum(axis=1))
    events, station_phases = np.nonzero(lit[:, None] & members)
    starts = np.searchsorted(events, np.arange(len(lit) + 1))
    picks = Picks(starts, station_phases, picks_s[events, station_phases], experiment.sigma_s[station_phases])
    picks, found = locate_with_model_error(tables, picks, search, experiment.settings, 1)
    maxima = found.hypocentres - np.pad(truth_m, ((0, 0), (0, 1)))
    residuals_s = np.full(picks_s.shape, np.nan)
    residuals_s[events, station_phases] = found.residuals_s
    rms_s = np.where(lit, np.sqrt(np.bincount(events, found.weights * found.residuals_s**2, len(lit))), np.nan)
    means_m = maxima[:, :3] + found.draws[..., :3].mean(axis=1)
    status = np.where(lit, statuses(found, picks, search.box), "shadowed")
    return Located(maxima, means_m, covariances(found.draws[..., :3]), rms_s, status), residuals_s


def locate_trials(experiment: Experiment, executor: Executor) -> tuple[Located, Array]:
    """Also returns the mean residuals, by network, source and station phase."""
    earths, count, station_phases = experiment.picks_s.shape
    networks = len(experiment.members)
    size = _LOCATIONS_PER_TASK * (1 if experiment.assumed is None else 8)  # A task solves its model's tables.
    rows = [range(first, min(first + size, earths * count)) for first in range(0, earths * count, size)]
    tasks = [(model, part) for model in range(experiment.models) for part in rows]
    shape = (networks, experiment.models, earths * count)
    numbers = [np.empty((*shape, *more)) for more in ((4,), (3,), (3, 3), ())]
    located = Located._make([*numbers, np.full(shape, LOCATED, object)])
    sums_s, counts = np.zeros((2, networks, count, station_phases))
    for (model, part), results in zip(tasks, executor.shown("Locations", _locate_some, experiment, tasks), strict=True):
        for network, (own, residuals_s) in enumerate(results):
            for whole, values in zip(located, own, strict=True):
                whole[network, model, part] = values
            np.add.at(sums_s[network], np.mod(part, count), np.nan_to_num(residuals_s))
            np.add.at(counts[network], np.mod(part, count), np.isfinite(residuals_s))
    by_earth = (values.reshape(*shape[:2], earths, count, *values.shape[3:]) for values in located)
    return Located(*by_earth), sums_s / np.where(counts, counts, np.nan)
