"""Classes of depth for real events: from their waveforms, from a run's clouds, and from both."""

from pathlib import Path

import numpy as np

from ensemble.records.bulletin import Bulletin
from ensemble.records.columns import Columns
from ensemble.records.notes import quoted
from ensemble.store.classifier import load_classifier
from ensemble.study.study import Study
from ensemble.waveforms.real_records import read_records
from ml.classifier import combined_weights
from ml.labels import Classes
from solvers.compiled import Array
from solvers.errors import HypocloudError

FILES = ("classes",)
CLASSIFIED = "classified"
OUTSIDE_BANK = "outside_bank"
TOO_FEW_STATIONS = "too_few_stations"


def classify_study(model: Path, study: Study, clouds: Bulletin | None) -> tuple[Columns, Classes]:
    saved = load_classifier(model)
    records = read_records(study, saved)
    classes = saved.classifier.classes
    stations = np.isfinite(records["times_s"][..., 0]).sum(axis=1)
    usable = stations >= max(len(saved.stations) - 1, 1)
    if not usable.any():
        reasons = "".join(f" {line}." for line in study.notes.counts())
        raise HypocloudError(
            f"No event has records at all but one of the classifier's {len(saved.stations)} stations.{reasons}"
        )
    probabilities, from_times = np.full((2, len(records), len(classes.names)), np.nan)
    strange = np.zeros(len(records), bool)
    probabilities[usable], from_times[usable], strange[usable] = saved.classifier.classify(records[usable])
    if strange.any():
        study.notes.warn(
            f"{strange.sum()} records, such as event {quoted(study.event_ids[strange][0])}, "
            "lie outside what the bank covered. Do not trust their "
            "classes. Check their picks and classification.impulsive, or build a bank around them."
        )
    columns = {
        "event_id": study.event_ids,
        "status": np.select([~usable, strange], [TOO_FEW_STATIONS, OUTSIDE_BANK], CLASSIFIED).astype(object),
        "stations_used": stations,
        **_class_columns(classes, probabilities, "waveform"),
    }
    if clouds is not None:
        columns |= _with_clouds(study, classes, clouds, np.where(strange[:, None], np.nan, probabilities), from_times)
    return columns, classes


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
        study.notes.warn(f"{len(absent)} events, such as {quoted(absent[0])}, are not in the run, and have no cloud.")
    shares = np.full((2, *probabilities.shape), np.nan)
    depths_m = np.full((2, len(probabilities)), np.nan)
    for event, row in enumerate(map(rows.get, study.event_ids)):
        if (
            row is not None
            and np.isfinite(cloud_m := clouds.events["depth_m"][row] + clouds.samples_m[row, :, 2]).all()
        ):
            labels = classes.of(cloud_m)
            for index, weights in enumerate(
                [
                    np.full(len(labels), 1 / len(labels)),
                    combined_weights(labels, probabilities[event], from_times[event]),
                ]
            ):
                if np.isfinite(weights).all():
                    shares[index, event] = np.bincount(labels, weights, len(classes.names))
                    depths_m[index, event] = weights @ cloud_m
    columns: Columns = {}
    for source, own, depth_m in zip(("cloud", "combined"), shares, depths_m, strict=True):
        columns |= _class_columns(classes, own, source) | {f"{source}_depth_m": depth_m}
    return columns
