"""The picks that a study uses, with their errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.records.notes import Notes, quoted
from ensemble.records.observations import Pick, PickedEvent
from ensemble.records.where import Where
from ensemble.study.epochs import under_true_names
from ensemble.study.settings import Settings
from ensemble.study.stations import LEFT_OUT, StationList
from solvers.compiled import Array

_UNUSED_CODE = 4
_LEAST_SIGMA_S = 1e-6
_MERGED_S = 1.0  # Repeats so far apart hint at a second event.
_FARTHEST_S = 600.0  # From the median of an event's picks.


class Arrivals(NamedTuple):
    """Sorted by event and station phase. Times are as picked, in seconds since 1970."""

    events: Array
    station_phases: Array
    time_s: Array
    sigma_s: Array
    polarities: Array
    places: Array  # The file and line of each.
    has_clock: Array
    back_azimuths_deg: Array  # With their errors.

    def chosen(self, keep: Array) -> "Arrivals":
        return Arrivals(*(column[keep] for column in self))


def select_picks(
    events: Sequence[PickedEvent], stations: StationList, too_far: Array, settings: Settings, notes: Notes
) -> Arrivals:
    picks = under_true_names([pick for event in events for pick in event.picks], settings.data.aliases)
    owners = np.repeat(np.arange(len(events)), [len(event.picks) for event in events])
    station_phases = stations.station_phases(
        "picks", [(pick.station, pick.phase) for pick in picks], [pick.where for pick in picks], has_times=True
    )
    time_s = np.array([pick.time_s for pick in picks])
    station_phases = _in_epochs(station_phases, time_s, stations, notes)
    sigma_s = np.array(
        [
            _sigma_s(pick, station_phase, stations, settings)
            for pick, station_phase in zip(picks, station_phases, strict=True)
        ]
    )
    polarities = np.sign([pick.polarity for pick in picks]).astype(int)
    places = np.fromiter((pick.where for pick in picks), object, len(picks))
    far = (station_phases != LEFT_OUT) & too_far[station_phases // 2]
    notes.leave_out("picks", "beyond location.max_distance_m", far.sum())
    listed = (station_phases != LEFT_OUT) & ~far
    has_clock = np.array([pick.has_clock for pick in picks], bool)
    for name in settings.data.no_clock:
        has_clock &= ~np.isin(station_phases // 2, stations.names.epochs(name, Where("data.no_clock")))
    back_azimuths_deg = np.reshape([pick.back_azimuth_deg for pick in picks], (-1, 2))
    if settings.location.back_azimuth_sigma_deg is None:
        unused = np.sum(listed & np.isfinite(back_azimuths_deg[:, 0]))
        notes.leave_out("back-azimuths", "for lack of location.back_azimuth_sigma_deg", unused)
        back_azimuths_deg[:] = np.nan
    weighted = sigma_s < 9998
    notes.leave_out("picks", "with zero weight", np.sum(listed & ~weighted))
    timely = ~has_clock
    for rows in np.split(np.flatnonzero(has_clock), np.searchsorted(owners[has_clock], np.arange(1, len(events)))):
        timely[rows] = _timely([picks[row] for row in rows.tolist()], notes)
    notes.leave_out("picks", f"over {_FARTHEST_S:g} s from their event's others", np.sum(listed & weighted & ~timely))
    without_error = sum(pick.sigma_s <= 0 for pick in picks)
    if without_error and not settings.data.quality_sigmas_s:
        notes.warn(
            "pick_error_assumed",
            f"{without_error} picks have an error of zero or less. "
            "They get their station's pick_sigma_s, or the study's.",
            severity="note",
        )
    arrivals = _without_repeats(
        Arrivals(owners, station_phases, time_s, sigma_s, polarities, places, has_clock, back_azimuths_deg).chosen(
            listed & weighted & timely
        ),
        notes,
    )
    _warn_of_early_s(arrivals, events, stations, notes)
    return _with_both_phases(arrivals, notes)


def _with_both_phases(arrivals: Arrivals, notes: Notes) -> Arrivals:
    """Without a clock, a station needs its P and its S. If one of them lacks a clock, so does the other."""
    if arrivals.has_clock.all():
        return arrivals
    _, stations, sizes = np.unique(
        arrivals.events << 32 | arrivals.station_phases // 2, return_inverse=True, return_counts=True
    )
    has_clock = np.bincount(stations, ~arrivals.has_clock)[stations] == 0
    alone = ~has_clock & (sizes[stations] < 2)
    notes.leave_out("picks", "at a station without a clock that lacks the other phase", alone.sum())
    return arrivals._replace(has_clock=has_clock).chosen(~alone)


def _in_epochs(station_phases: Array, time_s: Array, stations: StationList, notes: Notes) -> Array:
    own = stations.at_times(station_phases, time_s)
    for station in np.unique(station_phases[(own == LEFT_OUT) & (station_phases != LEFT_OUT)] // 2):
        record = stations.records[station]
        notes.warn(
            "outside_epochs",
            f"{record.where}: {quoted(record.name)} has moved, and some picks fall into none of its epochs. "
            "They are left out.",
            "picks outside their station's epochs",
        )
    notes.leave_out(
        "picks", "outside their station's epochs", np.sum(own == LEFT_OUT) - np.sum(station_phases == LEFT_OUT)
    )
    return own


def _sigma_s(pick: Pick, station_phase: int, stations: StationList, settings: Settings) -> float:
    if station_phase == LEFT_OUT or pick.weight == 0:
        return np.inf
    sigma_s = pick.sigma_s
    weight = pick.weight
    location = settings.location
    by_quality = settings.data.quality_sigmas_s
    if by_quality and pick.weight_code >= 0 and not sigma_s > 0:
        sigma_s = by_quality[pick.weight_code] if pick.weight_code < len(by_quality) else np.inf
    elif pick.weight_code >= _UNUSED_CODE:
        return np.inf
    elif pick.weight_code > 0 and not sigma_s > 0:
        weight *= 1 - pick.weight_code / _UNUSED_CODE
    elif by_quality and sigma_s < 0:  # This and the next are NonLinLoc's rules.
        sigma_s = by_quality[min(station_phase % 2, len(by_quality) - 1)]
    elif by_quality and sigma_s == 0 and (location.model_sigma_s or location.model_sigma_fraction):
        sigma_s = _LEAST_SIGMA_S
    elif pick.quality >= 0:
        if not by_quality:
            raise pick.where.error(
                f"this pick has the quality {pick.quality} in place of an error. "
                "List the errors in data.quality_sigmas_s."
            )
        sigma_s = by_quality[min(pick.quality, len(by_quality) - 1)]
    choices = (sigma_s, stations.records[station_phase // 2].pick_sigma_s, location.pick_sigma_s)
    return max(next(choice for choice in choices if choice > 0) / weight, _LEAST_SIGMA_S)


def _timely(picks: list[Pick], notes: Notes) -> Array:
    time_s = np.array([pick.time_s for pick in picks])
    apart_s = np.abs(time_s - np.sort(time_s)[len(picks) // 2]) if picks else time_s
    for index in np.flatnonzero(apart_s > _FARTHEST_S)[:1]:
        notes.warn(
            "stray_pick",
            f"{picks[index].where}: this pick lies {apart_s[index]:.0f} s from its event's others and is left out. "
            "Check its date, and that a blank line parts the events.",
            "picks far from their event",
        )
    return apart_s <= _FARTHEST_S


def _without_repeats(arrivals: Arrivals, notes: Notes) -> Arrivals:
    """Of several picks of one phase at one station, the earliest stays, since the tables hold first arrivals."""
    ordered = arrivals.chosen(np.lexsort((arrivals.sigma_s, arrivals.time_s, arrivals.station_phases, arrivals.events)))
    first = (np.diff(ordered.events, prepend=-1) != 0) | (np.diff(ordered.station_phases, prepend=-1) != 0)
    notes.leave_out("picks", "as later repeats of a phase at a station", np.sum(~first))
    late = ~first & (np.diff(ordered.time_s, prepend=0) > _MERGED_S)
    for event in np.flatnonzero(np.bincount(ordered.events, late) > 2)[:10]:
        notes.warn(
            "merged_events",
            f"{ordered.places[late & (ordered.events == event)][0]}: this event has several phases twice, "
            "seconds apart, "
            "and the earlier picks are used. Are two events run together? Part them, or give each its own id.",
            "events that may be two",
        )
    return ordered.chosen(first)


def _warn_of_early_s(arrivals: Arrivals, events: Sequence[PickedEvent], stations: StationList, notes: Notes) -> None:
    is_s_after_own_p = (np.diff(arrivals.events) == 0) & (np.diff(arrivals.station_phases // 2) == 0)
    for row in 1 + np.flatnonzero(is_s_after_own_p & (np.diff(arrivals.time_s) < 0))[:10]:
        event_id = events[arrivals.events[row]].origin.event_id
        station = stations.records[arrivals.station_phases[row] // 2].name
        notes.warn(
            "s_before_p",
            f"{arrivals.places[row]}: event {quoted(event_id)} has S "
            f"{arrivals.time_s[row - 1] - arrivals.time_s[row]:.3f} s "
            f"before P at {quoted(station)}. Check both picks' times and phase names.",
            "S before P",
        )
