"""An experiment's last step: relative relocation on simulated differential times."""

from typing import NamedTuple

import numpy as np

from ensemble.experiments.scenario.trials import Experiment
from ensemble.location.linking import merge_rules
from ensemble.location.observed_pairs import nearest_pairs
from ensemble.records.where import Where
from ensemble.runtime.executor import Executor
from ensemble.study.settings import Relocation
from solvers.compiled import Array
from solvers.relocation.growing import ALL_OBSERVATIONS, relocate
from solvers.relocation.merge import Rules
from solvers.relocation.pairs import DifferentialTimes, link_events

_NOISE_STREAM = 3


class _Shared(NamedTuple):
    experiment: Experiment
    true_s: Array  # By Earth, source and station phase. Waveforms are neither picked nor rounded.
    pairs: Array
    rules: Rules
    noise_s: float


def _relocate_trial(shared: _Shared, task: tuple[int, int, Array]) -> Array:
    """From the absolute errors, by network and source, to the errors after relocation."""
    model, earth, maxima = task
    experiment = shared.experiment
    first, second = shared.pairs.T
    tables = experiment.tables_of(model)
    rng = np.random.default_rng([experiment.seed, earth, _NOISE_STREAM])
    dt_s = rng.normal(shared.true_s[earth, first] - shared.true_s[earth, second], shared.noise_s)
    similarity = 1 / (1 + np.linalg.norm(experiment.sources_m[first] - experiment.sources_m[second], axis=1) / 1000)
    truth = np.pad(experiment.sources_m, ((0, 0), (0, 1)))
    errors_m = maxima[..., :3].copy()
    for network, members in enumerate(experiment.members[: len(maxima)]):
        pair, station_phase = np.nonzero(np.isfinite(dt_s) & members)
        if len(pair):
            times = DifferentialTimes(
                first[pair],
                second[pair],
                station_phase,
                dt_s[pair, station_phase],
                np.ones(len(pair)),
                similarity[pair],
            )
            starts = (truth + maxima[network])[None]
            places = relocate(
                tables, link_events(times, len(truth)), shared.rules, starts, np.array([ALL_OBSERVATIONS])
            ).places
            errors_m[network] = (places[0] - truth)[:, :3]
    return errors_m


def relocated_errors_m(
    settings: Relocation,
    where: Where,
    experiment: Experiment,
    true_s: Array,
    maxima: Array,
    noise_s: float,
    executor: Executor,
) -> Array:
    """Shaped as the maxima are. Nearer sources count as more similar."""
    pairs = nearest_pairs(experiment.sources_m, settings.pick_neighbours, settings.max_start_distance_m)
    if not len(pairs):
        raise where.error(
            "no two sources can be paired. Add sources, or raise relocation.pick_neighbours or max_start_distance_m."
        )
    shared = _Shared(experiment, true_s, pairs, merge_rules(settings, experiment.search), noise_s)
    tasks = [(model, earth, maxima[:, model, earth]) for model, earth in np.ndindex(maxima.shape[1:3])]
    errors_m = np.stack(list(executor.shown("Relocations", _relocate_trial, shared, tasks)), axis=1)
    return errors_m.reshape(*maxima.shape[:-1], 3)
