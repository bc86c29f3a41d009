"""Honest scores: tuned on training records alone, and judged on origins never seen."""

from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import GridSearchCV, GroupKFold, StratifiedKFold, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from ml.labels import FOLDS
from solvers.compiled import Array

_TUNING_RECORDS = 1500
CLASSIFIERS: dict[str, tuple[Any, dict[str, list[float]]]] = {
    "nearest_neighbours": (KNeighborsClassifier(), {"n_neighbors": [1, 5, 15]}),
    "logistic": (LogisticRegression(max_iter=1000, tol=1e-3), {"C": [0.01, 0.1, 1, 10]}),
    "svc": (LinearSVC(dual=False, tol=1e-3), {"C": [0.001, 0.01, 0.1, 1]}),
    "gradient_boosting": (
        HistGradientBoostingClassifier(
            max_iter=60, max_depth=4, max_bins=63, max_features=0.3, early_stopping=False, random_state=0
        ),
        {},
    ),
}


class Score(NamedTuple):
    accuracy: float
    interval: tuple[float, float]  # 95%, from resampling origins, since an origin's records fail together.
    confusion: Array  # By true and predicted class.
    by_origin: Array


def score(predicted: Array, origins: Array, origin_labels: Array) -> Score:
    labels = origin_labels[origins]
    count = len(origin_labels)
    right = np.bincount(origins, predicted == labels, count)
    tried = np.bincount(origins, minlength=count)
    again = np.random.default_rng(0).choice(np.flatnonzero(tried), (1000, np.count_nonzero(tried)))
    low, high = np.quantile(right[again].sum(axis=1) / tried[again].sum(axis=1), [0.025, 0.975]).tolist()
    confusion = confusion_matrix(labels, predicted, labels=np.unique(origin_labels))
    return Score(float(right.sum() / tried.sum()), (low, high), confusion, right / np.where(tried, tried, np.nan))


def origin_folds(origin_labels: Array) -> Array:
    """The fold in which each origin is held out."""
    folds = np.empty(len(origin_labels), int)
    for fold, (_, held_out) in enumerate(
        StratifiedKFold(FOLDS, shuffle=True, random_state=0).split(origin_labels, origin_labels)
    ):
        folds[held_out] = fold
    return folds


def tuned(name: str, features: Array, labels: Array, origins: Array | None) -> Pipeline:
    """Grid search on some of the training records, split by origin if those are given; then a fit to all."""
    classifier, grid = CLASSIFIERS[name]
    pipeline = Pipeline([("scale", StandardScaler()), ("classify", clone(classifier))])
    if grid:
        some = np.random.default_rng(0).permutation(len(labels))[:_TUNING_RECORDS]
        grid = {
            f"classify__{key}": [value for value in values if key != "n_neighbors" or value < len(some) / 2]
            for key, values in grid.items()
        }
        search = GridSearchCV(pipeline, grid, cv=3 if origins is None else GroupKFold(3), refit=False)
        pipeline.set_params(
            **search.fit(features[some], labels[some], groups=None if origins is None else origins[some]).best_params_
        )
    return pipeline.fit(features, labels)


def _predicted(name: str, features: Array, labels: Array, origins: Array | None, tested: Array) -> Array:
    return tuned(name, features[~tested], labels[~tested], None if origins is None else origins[~tested]).predict(
        features[tested]
    )


def compare_classifiers(
    sets: dict[str, Array], origins: Array, origin_labels: Array, workers: int
) -> dict[tuple[str, str, str], Score]:
    """By split, features and classifier. The random split is the paper's: every origin is also trained on."""
    labels = origin_labels[origins]
    folds = origin_folds(origin_labels)[origins]
    random = np.isin(
        np.arange(len(labels)),
        train_test_split(np.arange(len(labels)), test_size=0.3, stratify=labels, random_state=0)[1],
    )
    splits = [("random_split", None, random), *(("unseen_origins", origins, folds == fold) for fold in range(FOLDS))]
    jobs = [
        (split, kind, name, groups, tested) for split, groups, tested in splits for kind in sets for name in CLASSIFIERS
    ]
    results = Parallel(workers)(
        delayed(_predicted)(name, sets[kind], labels, groups, tested) for _, kind, name, groups, tested in jobs
    )
    predicted: dict[tuple[str, str, str], Array] = {}
    for (split, kind, name, _, tested), own in zip(jobs, results, strict=True):
        predicted.setdefault((split, kind, name), np.full(len(labels), -1))[tested] = own
    return {key: score(own[own >= 0], origins[own >= 0], origin_labels) for key, own in predicted.items()}
