"""Real waveforms and picks, made into records like a bank's."""

import warnings
from typing import Any

import numpy as np
from scipy.signal import fftconvolve

from ensemble.formats.mseed import SYNTHETIC
from ensemble.formats.obspy_objects import read_inventory
from ensemble.location.traces import Span, index_waveforms, instruments, traces_around, waveform_paths
from ensemble.records.frame import Frame
from ensemble.records.names import UNKNOWN
from ensemble.records.notes import quoted
from ensemble.records.where import Where
from ensemble.runtime.mapping import in_this_process
from ensemble.store.classifier import SavedClassifier
from ensemble.study.study import Study
from ml.features import LEAD_PERIODS
from ml.records import as_records
from solvers.compiled import Array

_SAME_PLACE_M = 100.0
_NEAR_S = (
    300.0  # A station's instrument is chosen among the traces this near an event, since it may have been replaced.
)
_SETTLING_PERIODS = 10  # Of the record before and after its windows, where there is that much.


def matched_stations(study: Study, saved: SavedClassifier) -> list[int]:
    """Where each of the classifier's stations is in the study's list, or UNKNOWN."""
    where = study.inputs.where("data.stations")
    stations = study.stations
    indices = [stations.names.find(name, where) for name in saved.stations]
    if indices.count(UNKNOWN) > (len(indices) > 1):
        lacking = ", ".join(
            quoted(name) for name, index in zip(saved.stations, indices, strict=True) if index == UNKNOWN
        )
        raise where.error(
            f"the classifier was trained on other stations: {lacking} are not listed here. "
            "Train one on a bank of this network."
        )
    trained_m = study.frame.carried_from(Frame(saved.about["crs"]), saved.stations_m)
    for index, own_m in zip(indices, trained_m, strict=True):
        if index != UNKNOWN and (apart_m := np.linalg.norm(stations.positions_m[index] - own_m)) > _SAME_PLACE_M:
            record = stations.records[index]
            raise record.where.error(
                f"station {quoted(record.name)} is {apart_m:,.0f} m from where the classifier has it. "
                "Train one on a bank of this network."
            )
    return indices


def read_records(study: Study, saved: SavedClassifier) -> Array:
    """A record for each event. A station needs its P and S picks and three gapless components."""
    indices = matched_stations(study, saved)
    windows = saved.classifier.windows
    arrivals = study.arrivals
    spans = index_waveforms(study, waveform_paths(study), in_this_process)
    inventory = _inventory(study)
    times_s = np.full((len(study.events), len(study.station_records) + 1, 2), np.nan)
    times_s[arrivals.events, arrivals.station_phases // 2, arrivals.station_phases % 2] = arrivals.time_s
    times_s = times_s[:, indices]  # UNKNOWN takes the last, which is empty.
    times_s[~(times_s[..., 1] > times_s[..., 0])] = np.nan
    study.notes.leave_out("station records", "without a P and a later S pick", np.isnan(times_s[..., 0]).sum())
    lead_s = (LEAD_PERIODS + 2) / windows.dominant_hz
    picks_s = times_s - times_s[..., :1] + lead_s
    traces = np.zeros(
        (*times_s.shape[:2], 3, int((np.nanmax(picks_s, initial=0) + windows.coda_s + lead_s) / windows.interval_s)),
        np.float32,
    )
    for event, station in np.argwhere(np.isfinite(times_s[..., 0])):
        picked_s = times_s[event, station]
        near = [
            span
            for span in spans.get(indices[station], [])
            if span.start_s - _NEAR_S < picked_s[0] < span.end_s + _NEAR_S
        ]
        own = _prepared(
            study, saved, inventory, next(iter(instruments(near, "")), []), picked_s, lead_s, traces.shape[-1]
        )
        if own is None:
            study.notes.leave_out("station records", "without three gapless components")
            times_s[event, station] = np.nan
        else:
            traces[event, station] = own / np.abs(own).max()
    return as_records(traces, picks_s, times_s)


def _inventory(study: Study) -> Any:
    name = study.settings.classification.responses
    return read_inventory(study.inputs.open("classification.responses", name)) if name else None


def _prepared(
    study: Study, saved: SavedClassifier, inventory: Any, spans: list[Span], picked_s: Array, lead_s: float, count: int
) -> Array | None:
    """Ground velocity under the bank's wavelet, with the P wave's peak `lead_s` from the start."""
    import obspy
    from obspy.signal.interpolation import lanczos_interpolation

    windows = saved.classifier.windows
    wavelet = saved.wavelet
    impulsive = study.settings.classification.impulsive
    is_synthetic = bool(spans) and spans[0].trace_id.startswith(f"{SYNTHETIC}.")
    impulsive = not is_synthetic if impulsive is None else impulsive
    p_s, s_s = picked_s + (0 if impulsive else wavelet.peak_s)
    first_s, last_s = np.array([p_s, s_s + windows.coda_s]) - LEAD_PERIODS / windows.dominant_hz
    stream = obspy.Stream(list(traces_around(spans, first_s, last_s, _SETTLING_PERIODS / windows.dominant_hz)))
    if len(stream) != 3 or not all(np.isfinite(trace.data).all() and np.ptp(trace.data) > 0 for trace in stream):
        return None
    if (rate_hz := stream[0].stats.sampling_rate) < 2.5 * windows.highest_hz:
        raise Where(spans[0].path.name).error(
            f"{rate_hz:g} samples a second are too few for waves of {windows.highest_hz:.3g} Hz. Use faster channels."
        )
    if not is_synthetic:
        stream = _as_ground_velocity(study, stream, inventory, Where(spans[0].path.name))
    rows = []
    for trace in sorted(stream, key=lambda trace: trace.id[-1] == "Z"):
        if rate_hz * windows.interval_s > 1.01:
            trace.filter("lowpass", freq=0.45 / windows.interval_s, corners=8, zerophase=True)
        half = int(np.ptp(wavelet.time_s) * rate_hz)
        pulse = np.interp(
            wavelet.peak_s + np.arange(-half, half + 1) / rate_hz, wavelet.time_s, wavelet.rate_per_s, 0, 0
        )
        spare = int((count * windows.interval_s + lead_s) * rate_hz) + 1
        data = np.pad(fftconvolve(trace.data, pulse, "same") if impulsive else trace.data, spare)
        offset_s = p_s - lead_s - trace.stats.starttime.timestamp + spare / rate_hz
        rows.append(lanczos_interpolation(data, 0.0, 1 / rate_hz, offset_s, windows.interval_s, count, a=16))
    return np.array(rows)


def _as_ground_velocity(study: Study, stream: Any, inventory: Any, where: Where) -> Any:
    stream.detrend("linear").taper(0.03)
    if inventory is None:
        study.notes.warn(
            "Without classification.responses, the records are taken to be ground velocity with one gain on all "
            "components."
        )
    else:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                stream.remove_response(inventory, "VEL", taper=False)
                if any(trace.id[-1] not in "ZNE12" for trace in stream):
                    stream.rotate("->ZNE", inventory=inventory, components=["".join(trace.id[-1] for trace in stream)])
        except Exception as error:  # ObsPy raises bare exceptions.
            raise where.error(
                f"the response of {stream[0].id} cannot be removed: {error} Complete classification.responses."
            ) from None
    if not any(trace.id[-1] == "Z" for trace in stream):
        raise where.error(f"{stream[0].id[:-1]} has no component Z. Give its orientations in classification.responses.")
    return stream
