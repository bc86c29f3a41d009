"""NonLinLoc's pick format, NLLOC_OBS."""

import math
import re

from ensemble.formats.bad_rows import BadRows
from ensemble.formats.csv_tables import polarity_of
from ensemble.formats.dates import moment_s
from ensemble.formats.text import Source
from ensemble.records.observations import Origin, Pick, PickedEvent, numbered
from ensemble.records.where import Where

_LAYOUT = (
    "station instrument component onset phase first_motion YYYYMMDD hhmm seconds GAU error [coda amplitude period "
    "weight]"
)
_UNUSABLE_S = 9998  # NonLinLoc's mark for a pick that is listed but not fitted.
_SAME_EVENT_S = 5.0
_ENDS = ("END_PHASE", "END_NLLOC", "!END_EVENT", "!END_FILE")


def is_pick_line(fields: list[str]) -> bool:
    return len(fields) >= 11 and fields[9].upper() in ("GAU", "BOX", "QUAL", "FIX", "NONE") and fields[6].isdigit()


def recognises(source: Source) -> bool:
    return any(is_pick_line(fields) or fields[0] == "PUBLIC_ID" for fields in source.head())


def read_picks(source: Source) -> list[PickedEvent]:
    """A blank line or a PUBLIC_ID line starts a new event. So does a comment, unless the picks plainly go on."""
    events: list[PickedEvent] = []
    after_comments = set()
    is_open = False
    is_commented = False
    bad_rows = BadRows(source, "picks")
    for number, line in source.lines():
        where = source.at(number)
        fields = line.split()
        if not fields or fields[0] in _ENDS:
            is_open = is_open and not events[-1].picks
        elif fields[0][0] in "#!":
            is_pick = is_pick_line(fields) or is_pick_line(fields[1:])
            source.notes.leave_out("picks", "commented out", is_pick)
            is_commented |= not is_pick
        elif fields[0] == "PUBLIC_ID":
            named = fields[1:] not in ([], ["None"])
            events.append(PickedEvent(Origin(where, fields[1] if named else "", named=named), []))
            is_open = True
        elif is_pick_line(fields) or not re.fullmatch("QUALITY|PHASE|QML_\\w+|FOCALMECH|SIGNATURE|COMMENT", fields[0]):
            if is_open and is_commented and events[-1].picks:
                after_comments.add(len(events))
                is_open = False
            if not is_open:
                events.append(PickedEvent(Origin(where, "", named=False), []))
            is_open = True
            is_commented = False
            with bad_rows:
                events[-1].picks.append(read_pick(where, fields))
    bad_rows.finish()
    joined: list[PickedEvent] = []
    for index, event in enumerate(events):
        if index in after_comments and _goes_on(joined[-1].picks, event.picks):
            joined[-1].picks.extend(event.picks)
        else:
            joined.append(event)
    return numbered(joined)


def _goes_on(picks: list[Pick], more: list[Pick]) -> bool:
    """Whether they repeat no phase, and follow as closely as the first ones follow each other."""
    if {(pick.station, pick.phase) for pick in picks} & {(pick.station, pick.phase) for pick in more}:
        return False
    times_s = [[pick.time_s for pick in own] for own in (picks, more) if own]
    longest_s = max(max(own) - min(own) for own in times_s)
    return max(map(min, times_s)) - min(map(max, times_s)) < _SAME_EVENT_S + longest_s


def read_pick(where: Where, fields: list[str]) -> Pick:
    fields = fields[: fields.index(">")] if ">" in fields else fields
    where.need(fields, _LAYOUT)
    day = fields[6]
    clock = fields[7].zfill(4)
    if len(day) != 8:
        raise where.error(f'the date "{day[:20]}" is not YYYYMMDD. Write: {_LAYOUT}')
    time_s = moment_s(where, day[:4], day[4:6], day[6:], clock[:-2], clock[-2:], fields[8])
    error = where.number(fields[10], "pick error")
    weight = where.number(fields[14], "prior weight") if len(fields) > 14 and fields[14][0] != "#" else 1.0
    if fields[4].startswith("*") or error >= _UNUSABLE_S:
        weight = 0.0
    by_quality = fields[9].upper() == "QUAL"
    return Pick(
        where,
        fields[0],
        fields[4].lstrip("*"),
        time_s,
        math.nan if by_quality else error,
        math.sqrt(max(weight, 0.0)),  # A prior weight multiplies the inverse variance.
        polarity_of(fields[5]),
        max(int(error), 0) if by_quality else -1,
        has_clock=not fields[1].startswith("*"),
    )
