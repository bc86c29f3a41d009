"""Real events of known depth, which test a classifier and temper its probabilities."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, softmax

from ensemble.records.columns import Columns
from ensemble.store.classifier import SavedClassifier
from ensemble.study.study import Study
from ensemble.waveforms.classify import CLASSIFIED, judged
from ensemble.waveforms.real_records import RealRecords
from ml.classifier import DepthClassifier, direct_shares
from ml.network import best_temperature
from solvers.compiled import Array

_FEWEST_FOR_TUNING = 10


def tuned_on_known_events(
    saved: SavedClassifier, study: Study, real: RealRecords
) -> tuple[SavedClassifier, Columns | None]:
    """The classifier can only become less sure. If it beats a fixed guess, it also takes records with as much coda.

    Each event's row has the temperature that the others give, so the table is a test.
    """
    classifier = saved.classifier
    status, *_ = judged(saved._replace(classifier=replace(classifier, least_direct_share=0.0)), real)
    events = np.flatnonzero(np.isfinite(study.catalogue_m[:, 2]) & (status == CLASSIFIED))
    study.notes.leave_out("events", "from the test, for lack of a depth or a usable record", len(status) - len(events))
    if not len(events):
        return saved, None
    ids = study.event_ids[events]
    depths_m = study.catalogue_m[events, 2]
    sigmas_m = study.catalogue_sigmas_m[events, 1]
    chances = _class_chances(depths_m, sigmas_m, classifier.classes.edges_m)
    features = classifier.pipeline["features"].transform(real.records[events])
    scores = classifier.network.decision_function(features)

    least = classifier.network.temperature
    temperatures = np.full(len(events), least)
    if len(events) >= _FEWEST_FOR_TUNING:
        for event, others in enumerate(~np.eye(len(events), dtype=bool)):
            temperatures[event] = best_temperature(scores[others], chances[others], least)
        tuned = _tempered(classifier, best_temperature(scores, chances, least) / least)
        if _beats_a_fixed_guess(scores.argmax(axis=1), chances):
            least_share = min(tuned.least_direct_share, float(direct_shares(features).min()))
            tuned = replace(tuned, least_direct_share=least_share)
        else:
            study.notes.warn(
                "no_skill",
                f"On these {len(events)} events the classifier does no better than always guessing one class. "
                "So records with more coda than the bank's still get none.",
            )
        saved = saved._replace(classifier=tuned)
    else:
        study.notes.warn(
            "too_few_to_tune",
            f"{len(events)} events of known depth test the classifier. To tune it takes {_FEWEST_FOR_TUNING}.",
            severity="note",
        )
    probabilities = softmax(scores / temperatures[:, None], axis=1)
    names = np.array(classifier.classes.names, object)
    likeliest = probabilities.argmax(axis=1)
    return saved, {
        "event_id": ids,
        "depth_m": depths_m,
        "depth_sigma_m": sigmas_m,
        "catalogue_class": names[classifier.classes.of(depths_m)],
        "waveform_class": names[likeliest],
        "waveform_probability": probabilities.max(axis=1).round(4),
        "catalogue_probability": chances[np.arange(len(events)), likeliest].round(4),
    }


def _tempered(classifier: DepthClassifier, factor: float) -> DepthClassifier:
    networks = {name: getattr(classifier, name).tempered(factor) for name in ("network", "times_network")}
    return replace(classifier, **networks)


def _beats_a_fixed_guess(called: Array, chances: Array) -> bool:
    """By one standard error, over always calling the commonest class."""
    gains = chances[np.arange(len(called)), called] - chances[:, chances.sum(axis=0).argmax()]
    return bool(gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains)))


def _class_chances(depths_m: Array, sigmas_m: Array, edges_m: tuple[float, ...]) -> Array:
    """By event and class, from the catalogue's depth and its error."""
    above = ndtr((np.array(edges_m) - depths_m[:, None]) / np.fmax(sigmas_m, 1e-3)[:, None])
    return np.diff(above, prepend=0, append=1)
