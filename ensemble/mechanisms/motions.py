"""A study's first motions and ratios, by event."""

import math
from collections import defaultdict
from statistics import fmean

import numpy as np

from ensemble.formats.polarities import FirstMotion, Reversal, read_first_motions, read_reversals
from ensemble.records.names import UNKNOWN, EventIds, could_be_one, split_name
from ensemble.records.notes import Notes, quoted
from ensemble.study.study import Study

_ROUNDING = 1e-9


def motions_by_event(study: Study, measured: list[FirstMotion] | None = None) -> dict[str, list[FirstMotion]]:
    """One for each ray. Every event that has a row gets an entry, even if nothing of it is usable."""
    data = study.settings.data
    if not (data.polarities or study.has_picks):
        raise study.inputs.missing("data.polarities", 'polarities = "polarities.csv", or picks with first motions')
    listed = study.inputs.read("data.polarities", data.polarities, read_first_motions)
    motions = listed + measured if measured is not None else listed or _of_picks(study)
    by_event: dict[str, list[FirstMotion]] = {event_id: [] for event_id in ([] if listed else study.event_ids)}
    for motion in _unreversed(study, motions):
        own = by_event.setdefault(motion.event_id, [])
        if _is_excluded(motion.station, data.exclude):
            study.notes.leave_out("polarities", "by data.exclude")
        elif motion.polarity or math.isfinite(motion.log_ratio):
            own.append(motion)
        else:
            study.notes.leave_out("rows", "with neither a polarity nor a ratio")
    return {event_id: _by_ray(own, study.notes) for event_id, own in by_event.items()}


def _is_excluded(station: str, entries: list[str]) -> bool:
    """By name, since polarities with their own angles need no station list."""
    return any(could_be_one(station, entry.removesuffix(" P")) for entry in entries)


def _of_picks(study: Study) -> list[FirstMotion]:
    signed = [(event.origin.event_id, pick) for event in study.events for pick in event.picks if pick.polarity]
    of_p = [(event_id, pick) for event_id, pick in signed if pick.phase in study.settings.data.p_phases]
    study.notes.leave_out("polarities", "of other phases than P", len(signed) - len(of_p))
    study.notes.leave_out("polarities", "of picks with zero weight", sum(not pick.weight for _, pick in of_p))
    return [FirstMotion(pick.where, event_id, pick.station, pick.polarity) for event_id, pick in of_p if pick.weight]


def _by_ray(motions: list[FirstMotion], notes: Notes) -> list[FirstMotion]:
    """Rows at a station join, unless their angles differ. The result does not depend on their order."""
    names = _fullest_names({motion.station for motion in motions})
    by_path: dict[tuple[str, str], dict[tuple[float, ...], list[FirstMotion]]] = defaultdict(lambda: defaultdict(list))
    for motion in motions:
        angles_deg = motion.angles_deg if math.isfinite(sum(motion.angles_deg)) else ()
        by_path[names[motion.station], motion.source_id][angles_deg].append(motion)
    rays = []
    for _, by_angles in sorted(by_path.items()):
        if len(by_angles) > 1:
            without_angles = by_angles.pop((), [])
            by_angles[min(by_angles)] += without_angles
        rays += [_joined(by_angles[angles_deg], notes) for angles_deg in sorted(by_angles)]
    return rays


def _fullest_names(names: set[str]) -> dict[str, str]:
    """One table may say "A" where another says "CI.A.00"."""
    by_code = defaultdict(list)
    for name in names:
        by_code[split_name(name.upper())[1]].append(name)
    fullest = {}
    for alike in by_code.values():
        for name in alike:
            fuller = [own for own in alike if len(own) > len(name) and could_be_one(name, own)]
            fullest[name] = fuller[0] if len(fuller) == 1 else name
    return fullest


def _joined(rows: list[FirstMotion], notes: Notes) -> FirstMotion:
    """Polarities add up, and ratios are averaged."""
    polarity = math.fsum(row.polarity for row in rows)
    if abs(polarity) < _ROUNDING * math.fsum(abs(row.polarity) for row in rows):
        polarity = 0.0
    notes.leave_out("polarities", "that cancel at a station", 0 if polarity else sum(row.polarity != 0 for row in rows))
    log_ratios = [row.log_ratio for row in rows if math.isfinite(row.log_ratio)]
    widest = max(rows, key=lambda row: (math.isfinite(sum(row.angles_deg)), *np.nan_to_num(row.sigmas_deg, nan=-1)))
    return widest._replace(polarity=polarity, log_ratio=fmean(log_ratios) if log_ratios else math.nan)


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
        "polarities_reversed",
        f"{sum(new.polarity != old.polarity for new, old in zip(result, motions, strict=True))} polarities were "
        "turned round by data.polarity_reversals.",
        severity="note",
    )
    return result


def _covers(study: Study, ids: EventIds, reversal: Reversal, motion: FirstMotion) -> bool:
    if not reversal.concerns(motion):
        return False
    if math.isinf(reversal.start_s) and math.isinf(reversal.end_s):
        return True
    event = study.events[index] if (index := ids.find(motion.source_id)) != UNKNOWN else None
    times_s = [
        time_s
        for time_s in ([event.origin.time_s, *(pick.time_s for pick in event.picks)] if event else [])
        if math.isfinite(time_s)
    ]
    if not times_s:
        raise motion.where.error(
            f"event {quoted(motion.source_id)} has no time, which the reversal at {reversal.where} needs. "
            "List it in data.events."
        )
    return reversal.start_s <= times_s[0] < reversal.end_s
