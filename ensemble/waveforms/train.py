"""Training depth classifiers on a stored bank."""

import json
from functools import lru_cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from ensemble.records.columns import Columns, stacked
from ensemble.records.notes import Notes, Notice, log
from ensemble.store import classifier
from ensemble.store.bank import BankStore
from ensemble.store.folder import Folder
from ensemble.store.stored_warnings import warnings_in
from ensemble.study.study import Study
from ensemble.waveforms.known_events import tuned_on_known_events
from ensemble.waveforms.real_records import BankNetwork, read_records
from ml.evaluation import Score
from ml.labels import Classes
from ml.records import TrainingBank
from ml.training import Training, train, windows_for
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.waves.wavelets import Wavelet

FILES = ("accuracy", "robustness", "known_events")


def _wavelet(store: BankStore) -> Wavelet:
    return Wavelet(store.read("wavelet_time_s"), store.read("wavelet_rate_per_s"))


def bank_of(store: BankStore) -> TrainingBank:
    wavelet = _wavelet(store)
    greens = lru_cache(maxsize=2)(store.greens)
    arrays = store.read("moment_n_m"), store.read("origin_m")[:, 2], store.read("time_s"), store.read("time_scatter_s")
    return TrainingBank(
        greens, *arrays, store.attributes["interval_s"], wavelet.peak_s, wavelet.dominant_hz, wavelet.highest_hz
    )


class Trained(NamedTuple):
    training: Training
    origins_m: Array
    stations_m: Array
    tables: dict[str, Columns]
    files: dict[str, str | bytes]
    warnings: list[Notice]


def train_on_bank(
    folder: Folder, edges_m: list[float], test_folder: Folder | None, study: Study | None, workers: int
) -> Trained:
    """The study has real records, for their noise and their known depths."""
    store = BankStore.open(folder)
    notes = study.notes if study else Notes()
    bank = bank_of(store)
    about = store.attributes
    other = _test_bank(store, test_folder) if test_folder else None
    classes = (
        Classes.between(edges_m)
        if edges_m
        else Classes.around_slow_zones(store.read("level_depth_m"), store.read("level_vp_m_s"), bank.depths_m)
    )
    if bank.moments.shape[1] < 4:
        raise HypocloudError(
            f"{store.place} has {bank.moments.shape[1]} tensors an origin. Raise bank.tensors_per_origin to at least 4."
        )
    for warning in warnings_in(about):
        notes.warn(warning.code, warning, severity=warning.severity)
    if len(bank.times_s) <= 2:
        notes.warn(
            "reference_model_only",
            "Only the reference model is trained on, so these figures flatter what real records will give. "
            "Set bank.models to 10 or more to train and test on others.",
        )
    network = BankNetwork(
        store.read("station").tolist(), store.read("station_m"), about["crs"], _wavelet(store), windows_for(bank)
    )
    real = read_records(study, network) if study else None
    if real and real.noise_colours is None:
        notes.warn(
            "white_noise_assumed",
            "No record begins long enough before P to show its noise, so white noise is trained on.",
            severity="note",
        )
    log.info(
        f"Training on {bank.moments[..., 0].size:,} records of {len(bank.depths_m):,} origins in the classes "
        f"{', '.join(classes.names)}"
    )
    training = train(
        bank, classes, other, real.noise_colours if real else None, about["settings"]["ensemble"]["seed"], workers
    )
    metrics = _metrics(training, bank)
    kept = {
        "hypocloud_version": version("hypocloud"),
        "settings": about["settings"],
        "crs": about["crs"],
        "metrics": metrics,
    }
    saved = classifier.SavedClassifier(training.classifier, network.stations, network.stations_m, network.wavelet, kept)
    tables = {
        "accuracy": _score_columns(training.comparison, ("split", "features", "classifier")),
        "robustness": _score_columns(training.stresses, ("condition", "training")),
    }
    if study and real:
        saved, known = tuned_on_known_events(saved, study, real)
        tables |= {"known_events": known} if known else {}
    files: dict[str, str | bytes] = {
        classifier.NAME: classifier.classifier_bytes(saved),
        "metrics.json": json.dumps(metrics, indent=2) + "\n",
    }
    return Trained(training, store.read("origin_m"), network.stations_m, tables, files, notes.with_counts())


def _test_bank(store: BankStore, folder: Folder) -> TrainingBank:
    other = BankStore.open(folder)
    same = all(np.array_equal(store.read(name), other.read(name)) for name in ("station", "station_m", "origin_m"))
    if not same or other.attributes["interval_s"] != store.attributes["interval_s"]:
        raise HypocloudError(
            f"{other.place} has other stations, origins or sampling than {store.place}. Build both from one study."
        )
    return bank_of(other)


def _score_columns(scores: dict[Any, Score], names: tuple[str, ...]) -> Columns:
    values = ((*key, round(own.accuracy, 4), *np.round(own.interval, 4)) for key, own in scores.items())
    return stacked(
        [
            {name: [value] for name, value in zip((*names, "accuracy", "low_95", "high_95"), row, strict=True)}
            for row in values
        ]
    )


def _nested(values: dict[Any, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for (*path, last), value in values.items():
        branch = tree
        for key in path:
            branch = branch.setdefault(key, {})
        branch[last] = value
    return tree


def _metrics(training: Training, bank: TrainingBank) -> dict[str, Any]:
    classes = training.classifier.classes
    stated, right, counts = training.calibration.T
    return {
        "classes": list(classes.names),
        "edges_m": list(classes.edges_m),
        "origins": len(bank.depths_m),
        "accuracy": _nested({key: own.accuracy for key, own in training.comparison.items()}),
        "interval_95": _nested({key: list(own.interval) for key, own in training.comparison.items()}),
        "confusion": _nested({key: own.confusion.tolist() for key, own in training.comparison.items()}),
        "robustness": _nested(
            {
                key: {"accuracy": own.accuracy, "interval_95": list(own.interval)}
                for key, own in training.stresses.items()
            }
        ),
        "importance": training.importance,
        "calibration_error": float(np.average(np.abs(stated - right), weights=counts)),
    }
