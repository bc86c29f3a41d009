"""The report of a classification."""

import math
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ensemble.records.notes import Notice
from ensemble.report import look
from ensemble.report.page import Page, Section, in_words, table_of
from ensemble.waveforms.classify import CLASSIFIED, Classified
from ml.classifier import shown_traces
from solvers.compiled import Array

_SOURCES = {"waveform": "From the waveforms", "cloud": "From the clouds", "combined": "From both"}
_MOST_SHOWN = 6
_MOST_STATIONS = 8


def classes_page(classified: Classified, warnings: list[Notice]) -> Page:
    columns = classified.columns
    classifier = classified.saved.classifier
    findings = [
        f"{title}: {_tally(columns[f'{source}_class']) or 'no event has a class'}."
        for source, title in _SOURCES.items()
        if f"{source}_class" in columns
    ]
    if without := _tally(columns["status"][columns["status"] != CLASSIFIED]):
        findings.append(f"Without a class from the waveforms: {without}.")
    edges = ", ".join(f"{edge_m:,.0f}" for edge_m in classifier.classes.edges_m)
    titles = {name: in_words(name).replace("depth m", "depth (m)") for name in columns if not name.endswith("_class")}
    table = table_of(columns, titles, 2000)
    sections = [Section("Events", f"Probabilities of the classes, which part at {edges} m.", table=table)]
    heard = np.flatnonzero(columns["stations_used"])
    if classifier.exemplars is not None and len(heard):
        shown = heard[np.unique(np.linspace(0, len(heard) - 1, _MOST_SHOWN).astype(int))]
        text = (
            "Black is the record, filtered by the bank's wavelet. Blue is the nearest of some simulated ones, with "
            "random coda and noise. Each station has its vertical above its stronger horizontal. Ticks mark S."
        )
        sections.append(Section("Records beside simulated ones", text, _beside_simulated(classified, shown)))
    return Page("Classes of depth", findings, warnings, sections)


def _tally(names: Array) -> str:
    return ", ".join(f"{count:,} {in_words(name).lower()}" for name, count in Counter[str](names).most_common() if name)


def _beside_simulated(classified: Classified, events: Array) -> Figure:
    classifier = classified.saved.classifier
    exemplars = classifier.exemplars
    assert exemplars is not None
    windows = classifier.windows
    records = classified.records[events]
    nearest = classifier.nearest_exemplars(records)
    names = classified.saved.stations[:_MOST_STATIONS]
    rows = math.ceil(len(events) / 3)
    with look.figure(rows, 3, rows * (1 + 0.55 * len(names)), squeeze=False, sharey=True) as (figure, panels):
        for axes, event, record, traces, twin in zip(
            panels.flat, events, records, shown_traces(records), nearest, strict=False
        ):
            heard = np.flatnonzero(np.isfinite(record["times_s"][: len(names), 0]))
            _draw_record(axes, exemplars.traces[twin], exemplars.picks_s[twin], heard, windows.interval_s, look.SKY)
            _draw_record(axes, traces, record["picks_s"], heard, windows.interval_s, "black")
            last_s = np.nanmax(np.diff(record["picks_s"])) + windows.coda_s
            title = f"{classified.columns['event_id'][event][:18]}, and one at {exemplars.depths_m[twin]:,.0f} m"
            axes.set(title=title, xlabel="After P (s)", xlim=(-2 / windows.dominant_hz, last_s))
            axes.set_yticks(-np.arange(len(names)), names)
        for axes in panels.flat[len(events) :]:
            axes.axis("off")
    return figure


def _draw_record(axes: Any, traces: Array, picks_s: Array, stations: Array, interval_s: float, colour: str) -> None:
    for station in stations:
        p_s, s_s = picks_s[station]
        time_s = np.arange(traces.shape[-1]) * interval_s - p_s
        heights = 0.25 * traces[station].T.astype(float) + [0.22, -0.22] - station
        axes.plot(time_s, heights, color=colour, linewidth=0.7)
        axes.plot(s_s - p_s, -station, "|", color=colour)
