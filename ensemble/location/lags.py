"""Measuring one station's phase for all pairs of events."""

from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from ensemble.location.traces import Span, instruments, traces_around
from ensemble.study.settings import Correlation
from solvers.compiled import Array
from solvers.correlation import MARGIN, best_lag

_FILTER_PERIODS = 10  # Of the lowest frequency: how long the filter takes to settle.
REVERSED = "that fit better with one polarity reversed (see data.polarity_reversals)"
TOO_SLOW = "at stations that are sampled too slowly for correlation.band_hz"


class Task(NamedTuple):
    station_phase: int
    spans: list[Span]
    picks_s: dict[int, float]  # By event.
    reversed_s: list[tuple[float, float]]  # When the station's polarity was reversed.


class Lag(NamedTuple):
    apart_s: float  # The first event's arrival time less the second's.
    coefficient: float


class _Stretch(NamedTuple):
    start_s: float
    rate_hz: float
    reach: int  # The samples before and after the window.
    components: dict[str, Array]  # By the letter of each.


def measure(shared: tuple[Correlation, Array], task: Task) -> tuple[dict[tuple[int, int], Lag], Counter[str]]:
    """Each pair takes the best instrument that has a match of both events. Also counts why the others failed."""
    settings, pairs = shared
    pairs = pairs[np.isin(pairs, list(task.picks_s)).all(axis=1)]
    letters = settings.s_components if task.station_phase % 2 else settings.p_components
    allowed = instruments(task.spans, letters, settings.channels)
    usable = [spans for spans in allowed if spans[0].rate_hz > 2 * settings.band_hz[1]]
    if not usable:
        none = "by correlation.channels" if task.spans else "at stations that have no waveforms"
        return {}, Counter({TOO_SLOW if allowed else none: len(pairs)})

    @cache
    def stretch(instrument: int, event: int) -> _Stretch:
        return _stretch(usable[instrument], task, event, settings)

    measured = {}
    failures = Counter[str]()
    for first, second in pairs.tolist():
        reasons = []
        for number in range(len(usable)):
            found = _lag(stretch(number, first), stretch(number, second), settings.min_correlation)
            if isinstance(found, Lag):
                measured[first, second] = found
                break
            reasons += [found] * bool(found)
        else:
            has_both = all(
                any(stretch(number, event).components for number in range(len(usable))) for event in (first, second)
            )
            lack = (
                "whose events are on different instruments" if has_both else "without a gapless waveform of both events"
            )
            failures[[*reasons, lack][0]] += 1
    return measured, failures


def _lag(first: _Stretch, second: _Stretch, least: float) -> Lag | str:
    """Or why there is none. That is empty if they share no component."""
    if not (common := sorted(first.components.keys() & second.components.keys())):
        return ""
    a, b = (np.array([own.components[letter] for letter in common]) for own in (first, second))
    reach = first.reach
    forward, there = best_lag(a[:, reach:-reach], b)
    backward, back = best_lag(b[:, reach:-reach], a)
    if best_lag(-a[:, reach:-reach], b)[1] > max(there, least):
        return REVERSED
    if min(there, back) < least:
        return "under correlation.min_correlation"
    if not abs(forward + backward - 2 * reach) < 1:
        return "whose lag is on its limit or depends on the order of the events"
    return Lag(first.start_s - second.start_s - (forward - backward) / 2 / first.rate_hz, (there + back) / 2)


def _stretch(spans: list[Span], task: Task, event: int, settings: Correlation) -> _Stretch:
    """Filtered samples at fixed times from the pick, whatever each trace's own timing."""
    from obspy.signal.interpolation import lanczos_interpolation

    low_hz, high_hz = settings.band_hz
    before_s, after_s = settings.s_window_s if task.station_phase % 2 else settings.p_window_s
    rate_hz = spans[0].rate_hz
    reach = MARGIN + int(np.ceil(settings.max_lag_s * rate_hz))
    count = max(round((after_s - before_s) * rate_hz), 2) + 2 * reach
    start_s = task.picks_s[event] + before_s - reach / rate_hz
    sign = -1 if any(first_s <= task.picks_s[event] < end_s for first_s, end_s in task.reversed_s) else 1
    components = {}
    for trace in traces_around(spans, start_s, start_s + count / rate_hz, _FILTER_PERIODS / low_hz):
        if high_hz < trace.stats.sampling_rate / 2 and np.isfinite(trace.data).all() and np.ptp(trace.data) > 0:
            trace.detrend("linear").taper(0.02).filter(
                "bandpass", freqmin=low_hz, freqmax=high_hz, corners=4, zerophase=True
            )
            offset_s = start_s - trace.stats.starttime.timestamp
            components[trace.id[-1]] = sign * lanczos_interpolation(
                np.ascontiguousarray(trace.data), 0.0, trace.stats.delta, offset_s, 1 / rate_hz, count, a=16
            )
    return _Stretch(start_s, rate_hz, reach, components)
