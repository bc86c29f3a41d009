"""A study's first motions and ratios, by event."""

import math
from collections import defaultdict

from ensemble.formats.polarities import FirstMotion, Reversal, read_first_motions, read_reversals
from ensemble.records.names import UNKNOWN, EventIds, could_be_one
from ensemble.records.notes import quoted
from ensemble.study.study import Study


def motions_by_event(study: Study) -> dict[str, list[FirstMotion]]:
    """One for each station. Every event that has a row gets an entry, even if nothing of it is usable."""
    data = study.settings.data
    if not (data.polarities or study.has_picks):
        raise study.inputs.missing("data.polarities", 'polarities = "polarities.csv", or picks with first motions')
    motions = study.inputs.read("data.polarities", data.polarities, read_first_motions) or _of_picks(study)
    by_event: dict[str, dict[str, FirstMotion]] = {
        event_id: {} for event_id in ([] if data.polarities else study.event_ids)
    }
    for motion in _unreversed(study, motions):
        own = by_event.setdefault(motion.event_id, {})
        if _is_excluded(motion.station, data.exclude):
            study.notes.leave_out("polarities", "by data.exclude")
        elif motion.polarity or math.isfinite(motion.log_ratio):
            own[motion.station] = _joined(study, own[motion.station], motion) if motion.station in own else motion
        else:
            study.notes.leave_out("rows", "with neither a polarity nor a ratio")
    return {event_id: list(own.values()) for event_id, own in by_event.items()}


def _is_excluded(station: str, entries: list[str]) -> bool:
    """By name, since polarities with their own angles need no station list."""
    return any(could_be_one(station, entry.removesuffix(" P")) for entry in entries)


def _of_picks(study: Study) -> list[FirstMotion]:
    return [
        FirstMotion(pick.where, event.origin.event_id, pick.station, float(pick.polarity))
        for event in study.events
        for pick in event.picks
        if pick.polarity and pick.weight and pick.phase in study.settings.data.p_phases
    ]


def _joined(study: Study, first: FirstMotion, second: FirstMotion) -> FirstMotion:
    """A polarity and a ratio may come from two rows. Of two polarities the weightier stays; equal opposites cancel."""
    study.notes.leave_out("polarities", "as repeats at a station", bool(first.polarity and second.polarity))
    polarity = max(first.polarity, second.polarity, key=abs) * (first.polarity != -second.polarity)
    placed = first if math.isfinite(first.angles_deg[1]) else second
    return placed._replace(
        polarity=polarity, log_ratio=first.log_ratio if math.isfinite(first.log_ratio) else second.log_ratio
    )


def _unreversed(study: Study, motions: list[FirstMotion]) -> list[FirstMotion]:
    reversals = study.inputs.read("data.polarity_reversals", study.settings.data.polarity_reversals, read_reversals)
    if not reversals:
        return motions
    by_station: dict[str, list[Reversal]] = defaultdict(list)
    for station in {motion.station for motion in motions}:
        by_station[station] = [reversal for reversal in reversals if could_be_one(station, reversal.station)]
    ids = EventIds(study.event_ids.tolist())
    result = []
    for motion in motions:
        is_reversed = any(_covers(study, ids, reversal, motion) for reversal in by_station[motion.station])
        result.append(motion._replace(polarity=-motion.polarity) if is_reversed else motion)
    study.notes.warn(
        f"{sum(new.polarity != old.polarity for new, old in zip(result, motions, strict=True))} polarities were "
        "turned round by data.polarity_reversals."
    )
    return result


def _covers(study: Study, ids: EventIds, reversal: Reversal, motion: FirstMotion) -> bool:
    if math.isinf(reversal.start_s) and math.isinf(reversal.end_s):
        return True
    event = study.events[index] if (index := ids.find(motion.event_id)) != UNKNOWN else None
    times_s = [
        time_s
        for time_s in ([event.origin.time_s, *(pick.time_s for pick in event.picks)] if event else [])
        if math.isfinite(time_s)
    ]
    if not times_s:
        raise motion.where.error(
            f"event {quoted(motion.event_id)} has no time, which the reversal at {reversal.where} needs. "
            "List it in data.events."
        )
    return reversal.start_s <= times_s[0] < reversal.end_s
