"""The phase cards of HYPO71 and HYPOELLIPSE, and HYPOINVERSE's Y2000 archive."""

import math
import re
from typing import NamedTuple

from ensemble.formats.bad_rows import BadRows
from ensemble.formats.csv_tables import polarity_of
from ensemble.formats.dates import moment_s
from ensemble.formats.fixed_columns import fixed_number, signed_degrees
from ensemble.formats.text import Source
from ensemble.records.notes import quoted
from ensemble.records.observations import Origin, Pick, PickedEvent, geographic, numbered
from ensemble.records.where import Where

_S_LESS_P = 9  # The weight code of a station without a clock.
_WIDTH = 170


class _Card(NamedTuple):
    """Where a card has its fields, counted from zero."""

    pattern: re.Pattern[str]
    p_remark: int  # The onset; then come the phase, the first motion and the weight code.
    date: int
    year_digits: int
    s_second: int
    s_code: int


_HYPO71 = _Card(
    re.compile(r"(?! {4}).{4}[ A-Za-z?]{2}.[ \d].[ \d]\d[ 01]\d[ 0-3]\d[ 0-2]\d[ 0-6]\d[ \d.-]{5}"), 4, 9, 2, 31, 39
)
_ARCHIVE = _Card(
    re.compile(r"\S.{12}[ A-Za-z?]{2}.[ \d](19|20)\d\d[ 01]\d[ 0-3]\d[ 0-2]\d[ 0-6]\d[ \d.-]{5}"), 13, 17, 4, 41, 49
)
_SUMMARY = re.compile(r"(19|20)\d\d[ \d]{8}")


def _card_of(source: Source) -> _Card | None:
    lines = source.text[:20_000].splitlines()
    return next((card for card in (_ARCHIVE, _HYPO71) if any(map(card.pattern.match, lines))), None)


def recognises(source: Source) -> bool:
    return _card_of(source) is not None


def read_picks(source: Source) -> list[PickedEvent]:
    """A line that starts with blanks ends an event. In an archive it may give the id."""
    card = _card_of(source) or _HYPO71
    events: list[PickedEvent] = []
    is_open = False
    bad_rows = BadRows(source, "picks")
    for number, text in source.lines():
        where = source.at(number)
        line = text.ljust(_WIDTH)
        if line.startswith(("$", "#", "C*")):
            continue
        if not line[:4].strip():
            if is_open and card is _ARCHIVE and (event_id := line[62:72].strip()):
                events[-1] = events[-1]._replace(origin=events[-1].origin._replace(event_id=event_id, named=True))
            is_open = False
        elif card is _ARCHIVE and _SUMMARY.match(line):
            events.append(PickedEvent(_summary(where, line), []))
            is_open = True
        elif card is _HYPO71 and line[:8].isdigit():  # HYPOELLIPSE's summary.
            is_open = False
        else:
            if not is_open:
                events.append(PickedEvent(Origin(where, "", named=False), []))
            is_open = True
            with bad_rows:
                events[-1].picks.extend(_picks(where, line, card))
    bad_rows.finish()
    return numbered(events)


def _minute_s(where: Where, text: str, year_digits: int) -> float:
    rest = (text[first : first + 2].strip() or "0" for first in range(year_digits, year_digits + 8, 2))
    month, day, hour, minute = rest
    return moment_s(where, text[:year_digits].strip(), month, day, hour, minute, "0")


def _picks(where: Where, line: str, card: _Card) -> list[Pick]:
    if not card.pattern.match(line):
        raise where.error(f"{quoted(line.rstrip())} is no phase card. Put its fields into their columns.")
    name = line[:4].strip()
    if card is _ARCHIVE:
        site, network, location = line[:5].strip(), line[5:7].strip(), line[111:113].strip("- ")
        name = ".".join(filter(None, (network, site, location))) if network else site
    minute_s = _minute_s(where, line[card.date :], card.year_digits)
    p_second = line[card.date + card.year_digits + 8 :][:5]
    s_second = line[card.s_second :][:5]
    codes = [where.whole_number(line[at].strip() or "0", "weight code") for at in (card.p_remark + 3, card.s_code)]
    has_clock = card is _ARCHIVE or _S_LESS_P not in codes
    remark = line[card.p_remark : card.p_remark + 2].strip().upper()
    has_p = p_second.strip() and (remark or (card is _HYPO71 and p_second.strip(" 0.")))
    has_s = s_second.strip(" 0.") or (s_second.strip() and "S" in line[card.s_code - 3 : card.s_code].upper())
    picks: list[Pick] = []
    for phase, second, code, is_there in zip(
        "SS" if remark.endswith("S") else "PS", (p_second, s_second), codes, (has_p, has_s), strict=True
    ):
        if is_there:
            time_s = minute_s + fixed_number(where, second, "second", 2)
            if picks and picks[0].time_s >= minute_s + 60 > time_s:  # P counts past the minute, and S from the next.
                time_s += 60
            polarity = polarity_of(line[card.p_remark + 2]) * (phase == "P")
            own_code = code if has_clock else code % _S_LESS_P
            picks.append(Pick(where, name, phase, time_s, polarity=polarity, weight_code=own_code, has_clock=has_clock))
    return picks


def _summary(where: Where, line: str) -> Origin:
    """A blank hemisphere is north, or west."""
    event_id = line[136:146].strip()
    origin = Origin(where, event_id, named=bool(event_id))
    if not line[16:31].strip(" 0"):
        return origin
    latitude, longitude = (
        signed_degrees(
            where, fixed_number(where, degrees, "degrees"), fixed_number(where, minutes, "minutes", 2), is_negative
        )
        for degrees, minutes, is_negative in (
            (line[16:18], line[19:23], line[18] == "S"),
            (line[23:26], line[27:31], line[26] != "E"),
        )
    )
    return origin._replace(
        time_s=_minute_s(where, line, 4) + fixed_number(where, line[12:16], "second", 2),
        place=geographic(where, latitude, longitude, 1e3 * fixed_number(where, line[31:36], "depth", 2)),
        magnitude=fixed_number(where, line[147:150], "magnitude", 2) if line[147:150].strip() else math.nan,
    )
