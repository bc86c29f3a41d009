"""Classes of depth for real events: from their waveforms, from a run's clouds, and from both."""

from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble.records.bulletin import Bulletin
from ensemble.records.columns import Columns
from ensemble.records.notes import quoted
from ensemble.store.classifier import SavedClassifier, load_classifier
from ensemble.study.study import Study
from ensemble.waveforms.real_records import BankNetwork, RealRecords, read_records
from ml.classifier import combined_weights, feature_kinds
from ml.labels import Classes
from solvers.compiled import Array
from solvers.errors import HypocloudError

FILES = ("classes",)
CLASSIFIED = "classified"
OUTSIDE_BANK = "outside_bank"
TOO_FEW_STATIONS = "too_few_stations"
NO_SIGNAL = "no_signal"
_SCATTERED = (
    "most of its energy is in the coda, which lies outside what the bank covered, "
    "so only events of known depth can vouch for a class (`hypocloud train --records`)"
)
_ADVICE = {
    NO_SIGNAL: "Check that the picks and the waveforms belong together.",
    OUTSIDE_BANK: "Check their picks and classification.impulsive, or build a bank around them.",
    TOO_FEW_STATIONS: "A station needs its P and S picks and three components.",
}


class Classified(NamedTuple):
    columns: Columns
    saved: SavedClassifier
    records: Array


def network_of(saved: SavedClassifier) -> BankNetwork:
    return BankNetwork(saved.stations, saved.stations_m, saved.about["crs"], saved.wavelet, saved.classifier.windows)


def classify_study(model: Path, study: Study, clouds: Bulletin | None) -> Classified:
    saved = load_classifier(model)
    classifier = saved.classifier
    if classifier.exemplars is None:
        study.notes.warn(
            "old_classifier",
            "This classifier is of format 1, whose training let the waveforms give the exact times away. "
            "Its probabilities are too sure. Train it again on the same bank.",
        )
    real = read_records(study, network_of(saved))
    fewest = classifier.fewest_stations(len(saved.stations))
    if real.recorded.max() < fewest:
        reasons = "".join(f" {line}." for line in study.notes.counts())
        raise HypocloudError(f"No event has records at {fewest} or more of the classifier's stations.{reasons}")
    status, reasons_by_event, probabilities, from_times = judged(saved, real)
    for kind, advice in _ADVICE.items():
        if len(events := np.flatnonzero(status == kind)):
            study.notes.warn(
                "unclassified_events",
                f"{len(events)} of {len(status)} events get no class, such as {quoted(study.event_ids[events[0]])}: "
                f"{reasons_by_event[events[0]]}. {advice}",
            )
    columns = {"event_id": study.event_ids, "status": status, "stations_used": real.heard}
    columns |= _class_columns(classifier.classes, probabilities, "waveform")
    if clouds is not None:
        columns |= _with_clouds(study, classifier.classes, clouds, probabilities, from_times)
    return Classified(columns | {"reason": reasons_by_event}, saved, real.records)


def judged(saved: SavedClassifier, real: RealRecords) -> tuple[Array, Array, Array, Array]:
    """By event: its status, the reason, and its classes' probabilities, with the waveforms and from times alone."""
    classifier = saved.classifier
    fewest = classifier.fewest_stations(len(saved.stations))
    # Noise alone can pass for a signal at one station, but not at most.
    is_quiet = 2 * real.heard < real.recorded
    status = np.select([is_quiet, real.heard < fewest], [NO_SIGNAL, TOO_FEW_STATIONS], CLASSIFIED).astype(object)
    reasons = np.full(len(status), "", object)
    for event in np.flatnonzero(status != CLASSIFIED):
        reasons[event] = f"it has a signal at {real.heard[event]} of {real.recorded[event]} stations with records"
    probabilities, from_times = np.full((2, len(status), len(classifier.classes.names)), np.nan)
    if len(events := np.flatnonzero(status == CLASSIFIED)):
        verdict = classifier.classify(real.records[events])
        is_usual = ~(verdict.is_strange | verdict.is_scattered)
        probabilities[events[is_usual]] = verdict.probabilities[is_usual]
        from_times[events[is_usual]] = verdict.from_times[is_usual]
        status[events[~is_usual]] = OUTSIDE_BANK
        reasons[events[verdict.is_scattered]] = _SCATTERED
        for event, outside in zip(events[verdict.is_strange], verdict.outside[verdict.is_strange], strict=True):
            reasons[event] = f"it lies outside what the bank covered in {_features_at_fault(outside, saved.stations)}"
    return status, reasons, probabilities, from_times


def _features_at_fault(outside: Array, stations: list[str]) -> str:
    """The times first."""
    by_kind: dict[str, dict[str, None]] = {}
    for station, kind in compress(feature_kinds(len(stations)), outside):
        by_kind.setdefault(kind, {})[stations[station]] = None
    return "; ".join(f"{kind} at {', '.join(names)}" for kind, names in by_kind.items())


def _class_columns(classes: Classes, probabilities: Array, source: str) -> Columns:
    likeliest = np.array(classes.names, object)[np.nan_to_num(probabilities).argmax(axis=1)]
    columns = {f"{source}_class": np.where(np.isnan(probabilities[:, 0]), "", likeliest)}
    return columns | {
        f"{source}_{name}": own.round(4) for name, own in zip(classes.names, probabilities.T, strict=True)
    }


def _with_clouds(study: Study, classes: Classes, clouds: Bulletin, probabilities: Array, from_times: Array) -> Columns:
    """From each cloud's sample of hypocentres. A record outside the bank is not combined."""
    rows = {event_id: row for row, event_id in enumerate(clouds.events["event_id"])}
    if absent := [event_id for event_id in study.event_ids if event_id not in rows]:
        study.notes.warn(
            "events_not_in_run",
            f"{len(absent)} events, such as {quoted(absent[0])}, are not in the run, and have no cloud.",
        )
    shares = np.full((2, *probabilities.shape), np.nan)
    depths_m = np.full((2, len(probabilities)), np.nan)
    for event, row in enumerate(map(rows.get, study.event_ids)):
        if row is None:
            continue
        cloud_m = clouds.events["depth_m"][row] + clouds.samples_m[row, :, 2]
        if not np.isfinite(cloud_m).all():
            continue
        labels = classes.of(cloud_m)
        even = np.full(len(labels), 1 / len(labels))
        combined = combined_weights(labels, probabilities[event], from_times[event])
        for index, weights in enumerate([even, combined]):
            if np.isfinite(weights).all():
                shares[index, event] = np.bincount(labels, weights, len(classes.names))
                depths_m[index, event] = weights @ cloud_m
    columns: Columns = {}
    for source, own, depth_m in zip(("cloud", "combined"), shares, depths_m, strict=True):
        columns |= _class_columns(classes, own, source) | {f"{source}_depth_m": depth_m}
    return columns
