"""Polarities and S/P ratios, measured on a study's waveforms at its picks."""

import math
from typing import Any

import numpy as np

from ensemble.formats.polarities import LEAST_SIGNAL_TO_NOISE, FirstMotion, is_drowned, log_ratio_of, motion_columns
from ensemble.location.traces import Span, index_waveforms, instrument_near, traces_around, waveform_paths
from ensemble.records.columns import Columns
from ensemble.study.study import Study
from solvers.mechanism.onsets import peak_amplitudes, upward_probability
from solvers.parallel import in_this_process

_NOISE_SIGMAS = 13  # Of the pick's error: the stretch before it, and...
_SIGNAL_SIGMAS = 6  # ...the stretch after it.
_FEWEST_SAMPLES = 12  # From P to S.
_LEAST_WEIGHT = 0.3  # A polarity that is less than 65% sure is left out.


def measure_motions(study: Study) -> list[FirstMotion]:
    """A polarity's weight is twice its chance of being up, less one."""
    if not study.has_picks:
        raise study.inputs.missing("data.picks", 'picks = "picks.csv", since mechanism.from_waveforms is set')
    arrivals = study.arrivals
    spans = index_waveforms(study, waveform_paths(study), in_this_process)
    keys = zip(arrivals.events.tolist(), arrivals.station_phases.tolist(), strict=True)
    times_s = dict(zip(keys, arrivals.time_s.tolist(), strict=True))
    motions = []
    for row in np.flatnonzero(arrivals.station_phases % 2 == 0):
        event = arrivals.events[row]
        station = arrivals.station_phases[row] // 2
        p_s = arrivals.time_s[row]
        s_s = times_s.get((event, 2 * station + 1), math.nan)
        own = instrument_near(spans.get(station, []), p_s)
        sigma_s = np.fmin(arrivals.sigma_s[row], max(s_s - p_s, 0) / _SIGNAL_SIGMAS)
        polarity = _polarity(study, own, p_s, sigma_s)
        log_ratio = _log_ratio(study, own, p_s, s_s)
        if polarity or math.isfinite(log_ratio):
            name = study.stations.records[station].name
            motion = FirstMotion(arrivals.places[row], study.event_ids[event], name, polarity, log_ratio)
            motions.append(motion._replace(channel=own[0].trace_id[-3:-1] + "Z"))
    return motions


def measured_columns(motions: list[FirstMotion]) -> Columns:
    chances = [(1 + own.polarity) / 2 if own.polarity else math.nan for own in motions]
    return motion_columns(motions) | {"up_probability": np.round(chances, 3)}


def _is_sound(trace: Any) -> bool:
    return bool(np.isfinite(trace.data).all() and np.ptp(trace.data) > 0)


def _polarity(study: Study, spans: list[Span], p_s: float, sigma_s: float) -> float:
    """The trace is not filtered, since a filter's ringing can turn the first swing round."""
    vertical = [span for span in spans if span.trace_id.endswith("Z")]
    sigma_s = max(sigma_s, 1.5 / vertical[0].rate_hz) if vertical else sigma_s
    stretch_s = (p_s - _NOISE_SIGMAS * sigma_s, p_s + _SIGNAL_SIGMAS * sigma_s)
    trace = next(filter(_is_sound, traces_around(vertical, *stretch_s, 1.5 * sigma_s)), None)
    if trace is None:
        study.notes.leave_out("polarities", "for lack of a gapless vertical trace")
        return 0.0
    rate_hz = trace.stats.sampling_rate
    pick = (p_s - trace.stats.starttime.timestamp) * rate_hz
    samples = np.arange(len(trace.data))
    is_quiet = samples < pick - 3 * sigma_s * rate_hz
    level = trace.data - np.polyval(np.polyfit(samples[is_quiet], trace.data[is_quiet], 1), samples)
    weight = 2 * upward_probability(level, pick, sigma_s * rate_hz) - 1
    is_unclear = abs(weight) < _LEAST_WEIGHT or np.abs(level).max() < 2 * LEAST_SIGNAL_TO_NOISE * level[is_quiet].std()
    study.notes.leave_out("polarities", "as unclear on their traces", is_unclear)
    return 0.0 if is_unclear else round(weight, 3)


def _log_ratio(study: Study, spans: list[Span], p_s: float, s_s: float) -> float:
    apart_s = s_s - p_s
    low_hz, high_hz = study.settings.mechanism.band_hz
    traces = list(traces_around(spans, p_s - apart_s / 2, s_s + apart_s, 2 / low_hz)) if apart_s > 0 else []
    if len(traces) != 3 or not all(map(_is_sound, traces)) or apart_s * traces[0].stats.sampling_rate < _FEWEST_SAMPLES:
        study.notes.leave_out("S/P ratios", "for lack of an S pick or of three gapless components")
        return math.nan
    rate_hz = traces[0].stats.sampling_rate
    if low_hz >= 0.4 * rate_hz:
        raise study.inputs.where("mechanism.band_hz").error(
            f"{traces[0].id} has {rate_hz:g} samples a second, too few for {low_hz:g} Hz. Lower band_hz."
        )
    time_s = p_s + np.arange(-round(apart_s * rate_hz / 2), round(2 * apart_s * rate_hz)) / rate_hz
    rows = []
    for trace in traces:
        trace.detrend("linear").filter("bandpass", freqmin=low_hz, freqmax=min(high_hz, 0.45 * rate_hz), corners=2)
        rows.append(np.interp(time_s, trace.times("timestamp"), trace.data))
    sizes = peak_amplitudes(np.array(rows), *np.searchsorted(time_s, [p_s, s_s]).tolist())
    return math.nan if is_drowned(sizes, LEAST_SIGNAL_TO_NOISE, study.notes) else log_ratio_of(sizes[3] / sizes[2])
