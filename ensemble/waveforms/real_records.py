"""Real waveforms and picks, made into records like a bank's."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from ensemble.formats.mseed import SYNTHETIC
from ensemble.formats.obspy_objects import read_inventory
from ensemble.location.traces import Span, index_waveforms, instrument_near, traces_around, waveform_paths
from ensemble.records.frame import Frame
from ensemble.records.names import UNKNOWN
from ensemble.records.notes import Notes, quoted
from ensemble.records.where import Where
from ensemble.study.study import Study
from ml.features import LEAD_PERIODS, WindowedEnergy
from ml.records import as_records
from solvers.compiled import Array
from solvers.parallel import in_this_process
from solvers.waves.wavelets import Wavelet

LEAST_SIGNAL_TO_NOISE = 2.5  # Of a station's strongest two periods, in RMS.
_SAME_PLACE_M = 100.0
_TAPER_SHARE = 0.03
_MOST_UNEVEN = 6.0  # No site makes the horizontals so much stronger or weaker, over several events.
_FEWEST_FOR_GAINS = 3
_NOISE_PERIODS = 12  # Of the record before P, where there is that much.
_QUIET_PERIODS = 1.5  # Nearer to P than this, the wavelet has begun.
_SETTLING_PERIODS = 14  # Of the record before and after its windows, likewise.


class BankNetwork(NamedTuple):
    """What real records must match."""

    stations: list[str]
    stations_m: Array
    crs: str | None
    wavelet: Wavelet
    windows: WindowedEnergy


class RealRecords(NamedTuple):
    records: Array  # One for each event. A station without signal counts as absent.
    recorded: Array  # By event: at how many stations it has a record, with signal or not.
    noise_colours: Array | None  # Amplitude spectra by station, component and frequency.

    @property
    def heard(self) -> Array:
        return np.isfinite(self.records["times_s"][..., 0]).sum(axis=1)


def matched_stations(study: Study, network: BankNetwork) -> list[int]:
    """Where each of the classifier's stations is in the study's list, or UNKNOWN."""
    where = study.inputs.where("data.stations")
    stations = study.stations
    indices = [stations.names.find(name, where) for name in network.stations]
    if set(indices) == {UNKNOWN}:
        lacking = ", ".join(
            quoted(name) for name, index in zip(network.stations, indices, strict=True) if index == UNKNOWN
        )
        raise where.error(
            f"the classifier was trained on other stations: {lacking} are not listed here. "
            "Train one on a bank of this network."
        )
    trained_m = study.frame.carried_from(Frame(network.crs), network.stations_m)
    for index, own_m in zip(indices, trained_m, strict=True):
        if index != UNKNOWN and (apart_m := np.linalg.norm(stations.positions_m[index] - own_m)) > _SAME_PLACE_M:
            record = stations.records[index]
            raise record.where.error(
                f"station {quoted(record.name)} is {apart_m:,.0f} m from where the classifier has it. "
                "Train one on a bank of this network."
            )
    return indices


def read_records(study: Study, network: BankNetwork) -> RealRecords:
    """A station needs its P and S picks and three gapless components."""
    indices = matched_stations(study, network)
    windows = network.windows
    spans = index_waveforms(study, waveform_paths(study), in_this_process)
    inventory = _inventory(study)
    times_s = _picked_times_s(study, indices)
    lead_s = _NOISE_PERIODS / windows.dominant_hz
    picks_s = times_s - times_s[..., :1] + lead_s
    duration_s = np.nanmax(picks_s, initial=lead_s) + windows.coda_s + 3 / windows.dominant_hz
    traces = np.zeros((*times_s.shape[:2], 3, int(duration_s / windows.interval_s)), np.float32)
    recorded = np.zeros(len(traces), int)
    noises: list[list[Array]] = [[] for _ in indices]
    for event, station in np.argwhere(np.isfinite(times_s[..., 0])):
        picked_s = times_s[event, station].copy()
        times_s[event, station] = np.nan
        near = instrument_near(spans.get(indices[station], []), picked_s[0])
        prepared = _prepared(study, network, inventory, near, picked_s, lead_s, traces.shape[-1])
        if prepared is None:
            study.notes.leave_out("station records", "without three gapless components")
            continue
        own, first_sample = prepared
        recorded[event] += 1
        quiet = own[:, first_sample : int((lead_s - _QUIET_PERIODS / windows.dominant_hz) / windows.interval_s)]
        noises[station].append(quiet)
        if _is_drowned(own, quiet, picks_s[event, station], windows):
            study.notes.leave_out("station records", f"whose signal is under {LEAST_SIGNAL_TO_NOISE:g} times the noise")
        else:
            traces[event, station] = own / np.abs(own).max()
            times_s[event, station] = picked_s
    colours = _colours(noises, windows)
    if inventory is None:
        gains = _evening_gains(traces, network.stations, study.notes)
        traces *= gains
        colours = None if colours is None else colours * gains
    return RealRecords(as_records(traces, picks_s, times_s), recorded, colours)


def _evening_gains(traces: Array, stations: list[str], notes: Notes) -> Array:
    """By station and component. Where the vertical and the horizontals cannot share one gain, they are made even."""
    gains = np.ones((len(stations), 3, 1), np.float32)
    sizes = traces.std(axis=-1)
    for station, own in enumerate(sizes.swapaxes(0, 1)):
        heard = own[own[:, 2] > 0]
        ratio = np.median(heard[:, :2].mean(axis=1) / heard[:, 2]) if len(heard) >= _FEWEST_FOR_GAINS else 1
        if not 1 / _MOST_UNEVEN < ratio < _MOST_UNEVEN:
            gains[station, :2] = 1 / ratio
            notes.warn(
                "uneven_gains",
                f"At {quoted(stations[station])} the horizontals are typically {ratio:.2g} times the vertical, "
                "so their gains must differ. They are scaled to match it. "
                "Give classification.responses for the true gains.",
                "stations with uneven gains",
            )
    return gains


def _picked_times_s(study: Study, indices: list[int]) -> Array:
    """By event, the classifier's station, and phase."""
    arrivals = study.arrivals
    times_s = np.full((len(study.events), len(study.station_records) + 1, 2), np.nan)
    times_s[arrivals.events, arrivals.station_phases // 2, arrivals.station_phases % 2] = arrivals.time_s
    times_s = times_s[:, indices]  # UNKNOWN takes the last, which is empty.
    times_s[~(times_s[..., 1] > times_s[..., 0])] = np.nan
    study.notes.leave_out("station records", "without a P and a later S pick", np.isnan(times_s[..., 0]).sum())
    return times_s


def _is_drowned(traces: Array, quiet: Array, picks_s: Array, windows: WindowedEnergy) -> bool:
    """With under a period before P, the record's quietest stretch stands in for the noise."""
    period = max(round(1 / windows.dominant_hz / windows.interval_s), 1)
    power = np.convolve(np.sum(traces**2, axis=0), np.ones(2 * period) / (2 * period), "same")
    p_pick, s_pick = (picks_s / windows.interval_s).astype(int)
    if quiet.shape[1] >= period:
        noise = 3 * np.mean(quiet**2)
    else:
        noise = power[p_pick : s_pick + int(windows.coda_s / windows.interval_s) - 2 * period].min(initial=np.inf)
    return bool(power[p_pick : s_pick + 2 * period].max() < LEAST_SIGNAL_TO_NOISE**2 * noise)


def _colours(noises: list[list[Array]], windows: WindowedEnergy) -> Array | None:
    """The mean over each station's records. A station without any gets the others'."""
    length = 2 * int(_NOISE_PERIODS / windows.dominant_hz / windows.interval_s)
    shortest = 3 / windows.dominant_hz / windows.interval_s
    powers = np.zeros((len(noises), 3, length // 2 + 1))
    for station, stretches in enumerate(noises):
        for quiet in (own for own in stretches if own.shape[1] > shortest and own.any()):
            power = np.abs(np.fft.rfft(quiet * np.hanning(quiet.shape[1]), length)) ** 2
            powers[station] += power / power.sum()
    if not powers.any():
        return None
    return np.sqrt(np.where(powers.any(axis=(1, 2), keepdims=True), powers, powers.sum(axis=0)))


def _inventory(study: Study) -> Any:
    name = study.settings.classification.responses
    return read_inventory(study.inputs.open("classification.responses", name)) if name else None


def _prepared(
    study: Study, network: BankNetwork, inventory: Any, spans: list[Span], picked_s: Array, lead_s: float, count: int
) -> tuple[Array, int] | None:
    """Ground velocity under the bank's wavelet, with P's peak `lead_s` from the start, and its first sound sample."""
    import obspy
    from obspy.signal.interpolation import lanczos_interpolation

    windows = network.windows
    wavelet = network.wavelet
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
    begun_s = max(trace.stats.starttime.timestamp + _TAPER_SHARE * len(trace) / rate_hz for trace in stream)
    return np.array(rows), max(math.ceil((begun_s - p_s + lead_s) / windows.interval_s), 0)


def _as_ground_velocity(study: Study, stream: Any, inventory: Any, where: Where) -> Any:
    stream.detrend("linear").taper(_TAPER_SHARE)
    if inventory is None:
        study.notes.warn(
            "response_assumed",
            "Without classification.responses, the records are taken to be ground velocity with one gain on all "
            "components.",
            severity="note",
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
