"""Training on a bank: the paper's experiment, then a classifier for real records and what breaks it."""

import math
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.special import softmax
from sklearn.pipeline import FeatureUnion

from ml.classifier import TIME_KINDS, DepthClassifier, observable_features, time_columns
from ml.evaluation import Score, compare_classifiers, origin_folds, score
from ml.features import LEAD_PERIODS, TravelTimes, VerticalEnvelope, WindowedEnergy
from ml.labels import FOLDS, Classes
from ml.network import AveragedNetworks, best_temperature
from ml.records import TrainingBank, Variation, generate
from solvers.compiled import Array
from solvers.parallel import in_threads

_CODA_PERIODS = 7.0
_VARIED_RECORDS = 40_000
_TEST_RECORDS = 3000
_CALIBRATION_BINS = 10


class Examples(NamedTuple):
    features: Array
    origins: Array


class Training(NamedTuple):
    classifier: DepthClassifier
    comparison: dict[tuple[str, str, str], Score]  # By split, features and classifier.
    stresses: dict[tuple[str, str], Score]  # By condition, and "plain" or "varied" training. All on unseen origins.
    importance: dict[str, float]  # The accuracy lost when a kind of feature is shuffled.
    calibration: Array  # Rows of stated probability, share right, and number of records.


def windows_for(bank: TrainingBank, samples: int) -> WindowedEnergy:
    left_s = samples * bank.interval_s - bank.times_s.max() - bank.peak_s + LEAD_PERIODS / bank.dominant_hz
    return WindowedEnergy(
        bank.interval_s, bank.dominant_hz, bank.highest_hz, float(min(_CODA_PERIODS / bank.dominant_hz, left_s))
    )


def examples(bank: TrainingBank, variation: Variation, transformer: Any) -> Examples:
    parts = [
        (transformer.transform(records).astype(np.float32), origins)
        for records, origins in generate(bank, variation)
        if len(origins)
    ]
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def feature_sets(bank: TrainingBank, windows: WindowedEnergy) -> tuple[dict[str, Array], Array]:
    """The paper's two sets and the observable one, of the bank's own records; and the records' origins."""
    every = FeatureUnion(
        [("a", TravelTimes()), ("b", VerticalEnvelope(bank.interval_s)), ("observable", observable_features(windows))]
    )
    features, origins = examples(bank, Variation(), every)
    stations = bank.scatter_s.shape[1]
    sets = {
        "times": features[:, : 2 * stations],
        "times_and_waveform": features[:, : 8 * stations],
        "observable": features[:, 8 * stations :],
    }
    return sets, origins


def _conditions(bank: TrainingBank, seed: int) -> dict[str, Variation]:
    """The last third of a bank's drawn models is never trained on."""
    drawn = len(bank.times_s) - 1
    few = Variation(max(_TEST_RECORDS // len(bank.depths_m), 2), seed=seed + 1)
    held_out = math.ceil(drawn / 3)
    seen = tuple(range(1 + drawn - held_out))
    mixed = few._replace(
        models=seen, double_couples=0.5, signal_to_noise=(3, 300), missing=0.15 * (bank.scatter_s.shape[1] > 1)
    )
    conditions = {
        "training": mixed._replace(
            per_origin=max(min(_VARIED_RECORDS // len(bank.depths_m), 3 * bank.moments.shape[1]), len(seen)),
            seed=seed + 2,
        ),
        "clean": few,
        "double_couples": few._replace(double_couples=1.0),
        **{f"signal_to_noise_{ratio}": few._replace(signal_to_noise=(ratio, ratio)) for ratio in (30, 10, 3)},
        "mixed": mixed,
    }
    if mixed.missing:
        conditions["missing_station"] = few._replace(missing=1.0)
    return conditions | ({"unseen_model": few._replace(models=tuple(range(len(seen), drawn + 1)))} if drawn else {})


def _fitted(data: Examples, origin_labels: Array, trained: Array, seed: int) -> AveragedNetworks:
    own = trained[data.origins]
    return AveragedNetworks(random_state=seed).fit(data.features[own], origin_labels[data.origins[own]])


def _held_out(networks: list[AveragedNetworks], folds: Array, data: Examples) -> Array:
    """Each record's scores from the network that never saw its origin."""
    scores = np.zeros((len(data.origins), len(networks[0].classes_)))
    for fold, network in enumerate(networks[:FOLDS]):
        own = folds[data.origins] == fold
        scores[own] = network.decision_function(data.features[own])
    return scores


def train(
    bank: TrainingBank, classes: Classes, samples: int, other: TrainingBank | None, seed: int, workers: int
) -> Training:
    """`other` is a bank of the same origins, such as one from the other solver."""
    labels = classes.of_origins(bank.depths_m)
    windows = windows_for(bank, samples)
    sets, origins = feature_sets(bank, windows)
    folds = origin_folds(labels)
    conditions = _conditions(bank, seed)
    sources = {name: (bank, variation) for name, variation in conditions.items()} | (
        {"other_bank": (other, conditions["clean"])} if other else {}
    )
    tests = dict(
        zip(
            sources,
            in_threads(lambda source: examples(*source, observable_features(windows)), sources.values(), workers),
            strict=True,
        )
    )
    varied = tests.pop("training")
    mixed = tests["mixed"]
    data = {
        "plain": Examples(sets["observable"], origins),
        "varied": varied,
        "times": varied._replace(features=time_columns(varied.features)),
    }
    jobs = [delayed(_fitted)(own, labels, folds != fold, seed) for own in data.values() for fold in range(FOLDS + 1)]
    networks = dict(
        zip(data, np.reshape(np.array(Parallel(workers)(jobs), object), (len(data), -1)).tolist(), strict=True)
    )
    stresses = {
        (name, kind): score(_held_out(networks[kind], folds, own).argmax(axis=1), own.origins, labels)
        for name, own in tests.items()
        for kind in ("plain", "varied")
    }
    scores = _held_out(networks["varied"], folds, mixed)
    # These have seen every origin.
    network = networks["varied"][FOLDS]
    times_network = networks["times"][FOLDS]
    network.temperature = best_temperature(scores, labels[mixed.origins])
    times_scores = _held_out(networks["times"], folds, mixed._replace(features=time_columns(mixed.features)))
    times_network.temperature = best_temperature(times_scores, labels[mixed.origins])
    covered = np.array([np.nanmin(varied.features, axis=0), np.nanmax(varied.features, axis=0)])
    return Training(
        DepthClassifier(classes, windows, network, times_network, covered),
        compare_classifiers(sets, origins, labels, workers),
        stresses,
        _importance(networks["varied"], folds, mixed, labels),
        _calibration(scores, labels[mixed.origins], folds[mixed.origins]),
    )


def _importance(networks: list[AveragedNetworks], folds: Array, data: Examples, labels: Array) -> dict[str, float]:
    stations = time_columns(data.features).shape[1] // len(TIME_KINDS)
    kinds = np.array(TIME_KINDS * stations + WindowedEnergy.KINDS * stations)
    order = np.random.default_rng(0).permutation(len(data.origins))

    def accuracy(kind: str) -> float:
        shuffled = data._replace(features=np.where(kinds == kind, data.features[order], data.features))
        return float(np.mean(_held_out(networks, folds, shuffled).argmax(axis=1) == labels[data.origins]))

    return {kind: accuracy("") - accuracy(kind) for kind in dict.fromkeys(kinds.tolist())}


def _calibration(scores: Array, labels: Array, folds: Array) -> Array:
    """Each fold's temperature comes from the other folds, so this too is a test."""
    temperatures = np.array([best_temperature(scores[folds != fold], labels[folds != fold]) for fold in range(FOLDS)])
    stated = softmax(scores / temperatures[folds, None], axis=1).max(axis=1)
    bins = np.minimum((stated * _CALIBRATION_BINS).astype(int), _CALIBRATION_BINS - 1)
    right = scores.argmax(axis=1) == labels
    return np.array(
        [[stated[bins == own].mean(), right[bins == own].mean(), np.sum(bins == own)] for own in np.unique(bins)]
    )
