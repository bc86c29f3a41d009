"""One list of events from the starting catalogue and the pick files."""

import bisect
import math
from collections.abc import Sequence

from ensemble.formats.dates import iso_time
from ensemble.records.names import UNKNOWN, EventIds
from ensemble.records.notes import Notes, quoted
from ensemble.records.observations import Origin, PickedEvent

# Where an event's first pick may lie, from its origin time.
_EARLIEST_S = -10.0
_LATEST_S = 120.0


def join_events(
    catalogue: Sequence[Origin], picked: Sequence[PickedEvent], notes: Notes, shots: Sequence[Origin] = ()
) -> list[PickedEvent]:
    """The catalogue's events in order, then shots and the others. Picks without an id find their event by time."""
    refuse_repeats(catalogue)
    refuse_repeats(shots)
    has_catalogue = bool(catalogue)
    listed = EventIds([origin.event_id for origin in catalogue])
    catalogue = [*catalogue, *(shot for shot in shots if listed.find(shot.event_id) == UNKNOWN)]
    refuse_repeats([event.origin for event in picked if event.origin.named])
    events = [PickedEvent(origin, []) for origin in catalogue]
    ids = EventIds([origin.event_id for origin in catalogue])
    by_time = sorted((origin.time_s, index) for index, origin in enumerate(catalogue) if math.isfinite(origin.time_s))
    taken = {origin.event_id for origin in catalogue} | {
        event.origin.event_id for event in picked if event.origin.named
    }
    for number, event in enumerate(picked, 1):
        index = ids.find(event.origin.event_id) if event.origin.named else _by_time(by_time, event)
        if index != UNKNOWN and not events[index].picks:
            events[index] = PickedEvent(_checked(events[index].origin, event), event.picks)
            continue
        if not event.origin.named:
            event = event._replace(origin=event.origin._replace(event_id=_unused(str(number), taken)))
        if has_catalogue:
            notes.warn(
                "event_not_in_catalogue",
                f"{event.origin.where}: event {quoted(event.origin.event_id)} is not in {catalogue[0].where.file}. "
                "It is added.",
                "events that only the picks have",
                severity="note",
            )
        events.append(event)
    return events


def refuse_repeats(origins: Sequence[Origin]) -> None:
    seen: dict[str, Origin] = {}
    for origin in origins:
        if (first := seen.setdefault(origin.event_id, origin)) is not origin:
            raise origin.where.error(
                f"event {quoted(origin.event_id)} is already at {first.where}. Give each event its own id."
            )


def _unused(event_id: str, taken: set[str]) -> str:
    while event_id in taken:
        event_id += "b"
    taken.add(event_id)
    return event_id


def _by_time(by_time: list[tuple[float, int]], event: PickedEvent) -> int:
    first_s = min((pick.time_s for pick in event.picks), default=math.inf)
    before = bisect.bisect(by_time, (first_s + 0.5, 0)) - 1
    return by_time[before][1] if before >= 0 and first_s - by_time[before][0] < _LATEST_S else UNKNOWN


def _checked(origin: Origin, event: PickedEvent) -> Origin:
    if math.isnan(origin.time_s):
        return event.origin._replace(event_id=origin.event_id)
    check_origin_time(origin, event)
    return origin


def check_origin_time(origin: Origin, event: PickedEvent) -> None:
    is_near = any(_EARLIEST_S < pick.time_s - origin.time_s < _LATEST_S for pick in event.picks)
    if event.picks and math.isfinite(origin.time_s) and not is_near:
        raise origin.where.error(
            f"event {quoted(origin.event_id)} is at {iso_time(origin.time_s)}, "
            f"but its picks ({event.picks[0].where}) are at "
            f"{iso_time(event.picks[0].time_s)}. Make the ids agree, and give both in UTC."
        )
