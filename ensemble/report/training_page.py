"""The reports of a training and of a classification."""

from collections import Counter

import numpy as np
from matplotlib.figure import Figure

from ensemble.records.columns import Columns
from ensemble.report import look
from ensemble.report.page import Page, Section, table_of
from ml.evaluation import CLASSIFIERS, Score
from ml.labels import Classes
from ml.training import Training
from solvers.compiled import Array

_FEATURES = {"times": "Times (set A)", "times_and_waveform": "Times and waveform (set B)", "observable": "Observable"}


def _spoken(score: Score) -> str:
    return f"{score.accuracy:.1%} ({100 * score.interval[0]:.0f}–{100 * score.interval[1]:.0f})"


def _words(name: str) -> str:
    return name.replace("_", " ").capitalize().replace("Svc", "SVC")


def training_page(training: Training, depths_m: Array, warnings: list[str]) -> Page:
    scores = training.comparison
    stresses = training.stresses
    classes = training.classifier.classes
    findings = [
        f"The classes are {', '.join(classes.names)}, parted at "
        f"{', '.join(f'{edge_m:,.0f}' for edge_m in classes.edges_m)} m. All records are synthetic.",
        f"On origins that it never saw, the saved classifier is right for {_spoken(stresses['clean', 'varied'])} of "
        "clean records, and for "
        f"{_spoken(stresses['mixed', 'varied'])} of a mix with double couples, noise and missing stations. "
        "Brackets hold 95% intervals.",
    ]
    comparison = [
        [_words(split), title, *(_spoken(scores[split, features, name]) for name in CLASSIFIERS)]
        for split in ("unseen_origins", "random_split")
        for features, title in _FEATURES.items()
    ]
    conditions = [
        [_words(name), _spoken(stresses[name, "plain"]), _spoken(own)]
        for (name, kind), own in stresses.items()
        if kind == "varied"
    ]
    sections = [
        Section(
            "The paper's experiment",
            "In the random split every origin is also trained on, which flatters. "
            "Sets A and B need the origin time; the observable set does not.",
            table=[["Split", "Features", *map(_words, CLASSIFIERS)], *comparison],
        ),
        Section("Confusion", "On unseen origins, in percent of each true class.", _confusions(training)),
        Section(
            "What breaks it",
            "Neural networks on the observable features and unseen origins.",
            table=[["Records", "Trained on clean records", "Trained with variation (saved)"], *conditions],
        ),
        Section(
            "Accuracy against depth", "The saved classifier, for each unseen origin.", _by_depth(training, depths_m)
        ),
        Section(
            "Importance and calibration",
            "The saved classifier on the mixed records.",
            _importance_and_calibration(training),
        ),
    ]
    return Page("Classifiers of depth", findings, warnings, sections)


def _confusions(training: Training) -> Figure:
    names = [_words(name) for name in training.classifier.classes.names]
    with look.figure(len(_FEATURES), len(CLASSIFIERS), 7.5, sharex=True, sharey=True) as (figure, panels):
        for row, (features, title) in zip(panels, _FEATURES.items(), strict=True):
            for axes, name in zip(row, CLASSIFIERS, strict=True):
                counts = training.comparison["unseen_origins", features, name].confusion
                shares = 100 * counts / counts.sum(axis=1, keepdims=True)
                axes.imshow(shares, cmap="Blues", vmin=0, vmax=100)
                for (true, predicted), share in np.ndenumerate(shares):
                    axes.text(
                        predicted,
                        true,
                        f"{share:.0f}",
                        ha="center",
                        va="center",
                        color="white" if share > 50 else "black",
                    )
                axes.set_xticks(range(len(names)), names, rotation=45 * (len(names) > 3))
                axes.set_yticks(range(len(names)), names)
                axes.set(title=_words(name) * (features == "times"), xlabel="Predicted" * (features == "observable"))
            row[0].set_ylabel(f"{title}\nTrue")
    return figure


def _by_depth(training: Training, depths_m: Array) -> Figure:
    with look.figure(1, 1, 3) as (figure, axes):
        for condition, colour, marker in zip(("clean", "mixed"), look.SERIES, "os", strict=False):
            axes.plot(
                depths_m,
                100 * training.stresses[condition, "varied"].by_origin,
                marker,
                color=colour,
                markersize=3,
                label=_words(condition),
            )
        for edge_m in training.classifier.classes.edges_m:
            axes.axvline(edge_m, color=look.GREY, linewidth=0.7)
        axes.set(xlabel="Depth (m)", ylabel="Right (%)")
        axes.legend()
    return figure


def _importance_and_calibration(training: Training) -> Figure:
    kinds = sorted(training.importance, key=training.importance.__getitem__)
    with look.figure(1, 2, 3.4) as (figure, (left, right)):
        left.barh(
            [kind[0].upper() + kind[1:] for kind in kinds],
            [100 * training.importance[kind] for kind in kinds],
            color=look.BLUE,
        )
        left.set_xlabel("Accuracy lost when shuffled (percentage points)")
        right.plot([0, 100], [0, 100], ":", color="black")
        right.plot(*100 * training.calibration[:, :2].T, "o-", color=look.BLUE)
        right.set(xlabel="Stated probability (%)", ylabel="Right (%)", aspect="equal")
    return figure


def classes_page(columns: Columns, classes: Classes, warnings: list[str]) -> Page:
    findings = [
        f"{title}: "
        + ", ".join(
            f"{count:,} {_words(name).lower()}"
            for name, count in Counter[str](columns[f"{source}_class"]).most_common()
            if name
        )
        + "."
        for source, title in (
            ("waveform", "From the waveforms"),
            ("cloud", "From the clouds"),
            ("combined", "From both"),
        )
        if f"{source}_class" in columns
    ]
    text = f"Probabilities of the classes, which part at {', '.join(f'{edge_m:,.0f}' for edge_m in classes.edges_m)} m."
    titles = {name: _words(name).replace("depth m", "depth (m)") for name in columns if not name.endswith("_class")}
    return Page(
        "Classes of depth", findings, warnings, [Section("Events", text, table=table_of(columns, titles, 2000))]
    )
