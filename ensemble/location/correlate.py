"""Differential times from waveforms: each station's phase is one task."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ensemble.formats.delimited import csv_text
from ensemble.formats.dt import differential_times_text
from ensemble.location.observed_pairs import nearest_pairs
from ensemble.location.reference import locate_in_reference
from ensemble.location.traces import Span, chosen_instrument, index_waveforms, traces_around, waveform_paths
from ensemble.records.bulletin import position_columns
from ensemble.records.notes import quoted
from ensemble.records.progress import progress
from ensemble.runtime.pool import open_pool
from ensemble.study.settings import Correlation
from ensemble.study.study import Study
from solvers.compiled import Array
from solvers.correlation import MARGIN, best_lag
from solvers.errors import HypocloudError
from solvers.parallel import available_cores
from solvers.velocity.model import PHASES

_FILTER_PERIODS = 10  # Of the lowest frequency: how long the filter takes to settle.


class _Task(NamedTuple):
    station_phase: int
    spans: list[Span]
    picks_s: dict[int, float]  # By event.


class _Stretch(NamedTuple):
    start_s: float
    components: dict[str, Array]  # By the letter of each.


def correlate_study(study: Study, workers: int | None, address: str | None) -> dict[str, str]:
    """The files to write: dt.cc, and the catalogue that its times count from if the study has none."""
    settings = study.settings.correlation
    paths = waveform_paths(study)
    station_phases = study.station_phases(with_differential_times=False)
    _refuse_blanks(study, station_phases.station_names)
    positions_m, origin_s, files = _origins(study, workers)
    pairs = nearest_pairs(positions_m, settings.neighbours, settings.max_separation_m)
    rows = defaultdict(list)
    arrivals = study.arrivals
    with open_pool(workers, address) as pool, progress("Station phases", len(station_phases.used)) as advance:
        spans = index_waveforms(study, paths, pool.map)
        tasks = [
            _Task(
                station_phase,
                spans.get(station_phase // 2, []),
                dict(zip(arrivals.events[own].tolist(), arrivals.time_s[own].tolist(), strict=True)),
            )
            for station_phase in station_phases.used.tolist()
            for own in [arrivals.station_phases == station_phase]
        ]
        for task, (measured, failures) in zip(tasks, pool.map(_measure, (settings, pairs), tasks), strict=True):
            for first, second, apart_s, coefficient in measured:
                dt_s = apart_s - (origin_s[first] - origin_s[second])
                rows[first, second].append(
                    (
                        study.stations.records[task.station_phase // 2].name,
                        dt_s,
                        coefficient,
                        PHASES[task.station_phase % 2],
                    )
                )
            for why, count in failures.items():
                study.notes.leave_out("differential times", why, count)
            advance()
    if not rows:
        reasons = study.notes.counts() or [
            f"No two events with a common pick are within correlation.max_separation_m = {settings.max_separation_m:g}"
        ]
        raise HypocloudError(" ".join(["No differential time could be measured.", *(f"{line}." for line in reasons)]))
    return files | {
        "dt.cc": differential_times_text(
            {(study.event_ids[first], study.event_ids[second]): rows[first, second] for first, second in sorted(rows)}
        )
    }


def _refuse_blanks(study: Study, stations: Array) -> None:
    for name in (*study.event_ids, *stations):
        if len(name.split()) != 1 or name[0] in "#*":
            raise HypocloudError(
                f"dt.cc cannot hold the name {quoted(name)}. Use ids and station names without blanks or a leading # "
                "or *."
            )


def _origins(study: Study, workers: int | None) -> tuple[Array, Array, dict[str, str]]:
    if np.isfinite(study.catalogue_m).all() and np.isfinite(study.catalogue_time_s).all():
        return study.catalogue_m, study.catalogue_time_s, {}
    reference = locate_in_reference(
        study.survey(with_differential_times=False),
        study.settings.location,
        study.settings.ensemble.seed,
        workers or available_cores(),
    )
    positions_m = np.where(np.isfinite(study.catalogue_m), study.catalogue_m, reference.found.hypocentres[:, :3])
    study.notes.warn(
        "Some events have no starting origin, so they were located. Name the events.csv that is written as data.events."
    )
    return (
        positions_m,
        reference.zero_s,
        {
            "events.csv": csv_text(
                {"event_id": study.event_ids, "origin_time": reference.zero_s} | position_columns(positions_m)
            )
        },
    )


def _measure(
    shared: tuple[Correlation, Array], task: _Task
) -> tuple[list[tuple[int, int, float, float]], Counter[str]]:
    """For each pair: the first event's arrival time less the second's, and the coefficient."""
    settings, pairs = shared
    pairs = pairs[np.isin(pairs, list(task.picks_s)).all(axis=1)]
    failures = Counter[str]()
    measured = []
    before_s, after_s = settings.s_window_s if task.station_phase % 2 else settings.p_window_s
    spans = chosen_instrument(task.spans, settings.s_components if task.station_phase % 2 else settings.p_components)
    rate_hz = max((span.rate_hz for span in spans), default=1.0)
    reach = MARGIN + int(np.ceil(settings.max_lag_s * rate_hz))
    count = max(round((after_s - before_s) * rate_hz), 2) + 2 * reach
    stretches = {
        event: _stretch(spans, task.picks_s[event] + before_s - reach / rate_hz, count, rate_hz, settings)
        for event in np.unique(pairs).tolist()
    }
    for first, second in pairs.tolist():
        common = sorted(stretches[first].components.keys() & stretches[second].components.keys())
        if not common:
            failures["without a gapless waveform of both events"] += 1
            continue
        a, b = (np.array([stretches[event].components[letter] for letter in common]) for event in (first, second))
        forward, there = best_lag(a[:, reach:-reach], b)
        backward, back = best_lag(b[:, reach:-reach], a)
        if min(there, back) < settings.min_correlation:
            failures["under correlation.min_correlation"] += 1
        elif not abs(forward + backward - 2 * reach) < 1:
            failures["whose lag is on its limit or depends on the order of the events"] += 1
        else:
            measured.append(
                (
                    first,
                    second,
                    stretches[first].start_s - stretches[second].start_s - (forward - backward) / 2 / rate_hz,
                    (there + back) / 2,
                )
            )
    return measured, failures


def _stretch(spans: list[Span], start_s: float, count: int, rate_hz: float, settings: Correlation) -> _Stretch:
    """Filtered samples from exactly `start_s` on, whatever each trace's own timing and rate."""
    from obspy.signal.interpolation import lanczos_interpolation

    low_hz, high_hz = settings.band_hz
    components = {}
    for trace in traces_around(spans, start_s, start_s + count / rate_hz, _FILTER_PERIODS / low_hz):
        if high_hz >= trace.stats.sampling_rate / 2:
            raise HypocloudError(
                f"{trace.id} is sampled at {trace.stats.sampling_rate:g} Hz, too slowly for {high_hz:g} Hz. "
                "Lower correlation.band_hz."
            )
        if np.isfinite(trace.data).all() and np.ptp(trace.data) > 0:
            trace.detrend("linear").taper(0.02).filter(
                "bandpass", freqmin=low_hz, freqmax=high_hz, corners=4, zerophase=True
            )
            offset_s = start_s - trace.stats.starttime.timestamp
            components[trace.id[-1]] = lanczos_interpolation(
                np.ascontiguousarray(trace.data), 0.0, trace.stats.delta, offset_s, 1 / rate_hz, count, a=16
            )
    return _Stretch(start_s, components)
