"""Station lists without a header: REAL's, and those in degrees and minutes, such as HYPO71's and HYPOINVERSE's."""

import re

from ensemble.formats.fixed_columns import fixed_number, signed_degrees
from ensemble.formats.text import Source, is_number
from ensemble.records.notes import quoted
from ensemble.records.observations import Station, geographic

_ANGLES = r"([ \d]\d) ?([ \d]\d\.\d+) *([NS ])([ \d]{2}\d) ?([ \d]\d\.\d+) *?([EW ])([ \d-]{4})"
_HYPOINVERSE = re.compile(r"(\S.{4}) (..) .... ." + _ANGLES)
_HYPO71 = re.compile(r"[ *]{2}(.{4})()" + _ANGLES + r"(?: ([ \d.-]{5}))?")


def _first_fields(source: Source) -> list[str]:
    return next((fields for fields in source.head() if fields[0][0] not in "#*"), [])


def recognises_real(source: Source) -> bool:
    fields = _first_fields(source)
    return len(fields) == 6 and all(map(is_number, (*fields[:2], fields[5]))) and not is_number(fields[4])


def read_real(source: Source) -> list[Station]:
    stations = []
    for where, fields in source.fields("#*"):
        where.need(fields, "longitude latitude network station channel elevation_km")
        elevation_m = 1e3 * where.number(fields[5], "elevation", -13, 9, "REAL wants it in km.")
        stations.append(
            Station(where, f"{fields[2]}.{fields[3]}", geographic(where, fields[1], fields[0], 0.0 - elevation_m))
        )
    return stations


def _card(line: str) -> re.Match[str] | None:
    padded = line.ljust(45)
    match = _HYPOINVERSE.match(padded) or _HYPO71.match(padded)
    return match if match and match.start(9) in (23, 38) else None


def recognises_cards(source: Source) -> bool:
    return any(map(_card, source.text[:2000].splitlines()))


def read_cards(source: Source) -> list[Station]:
    """A blank hemisphere is north, or west."""
    stations = []
    for number, line in source.lines():
        where = source.at(number)
        if not line.strip() or line.startswith("#"):
            continue
        if not (card := _card(line)):
            raise where.error(f"{quoted(line)} is no station card. Put its fields into their columns.")
        if card[8] == " ":
            source.notes.warn(
                "longitude_read_as_west",
                f"{source.name}: a longitude without E or W is read as west, as HYPO71 and HYPOINVERSE do.",
                severity="note",
            )
        latitude = signed_degrees(where, float(card[3]), float(card[4]), card[5] == "S")
        longitude = signed_degrees(where, fixed_number(where, card[6], "degrees"), float(card[7]), card[8] != "E")
        place = geographic(where, latitude, longitude, 0.0 - fixed_number(where, card[9], "elevation"))
        if card.re is _HYPO71 and fixed_number(where, card[10] or "", "delay", 2):
            source.notes.warn(
                "delays_not_used", f"{source.name}: its delays are not used. Give them as data.station_corrections."
            )
        stations.append(Station(where, ".".join(filter(None, (card[2].strip(), card[1].strip()))), place))
    return stations


def recognises_minutes(source: Source) -> bool:
    """Whole degrees, each followed by minutes, in every line."""
    rows = [_without_letters(fields) for fields in source.head() if fields[0][0] not in "#*"]
    return bool(rows) and all(
        len(row) >= 5
        and all(re.fullmatch(r"[-+]?\d+", text) for text in (row[1], row[3]))
        and all(re.fullmatch(r"[0-5]?\d\.\d*", text) for text in (row[2], row[4]))
        for row in rows
    )


def _without_letters(fields: list[str]) -> list[str]:
    return [fields[0], *re.sub("[NSEW]", " ", " ".join(fields[1:])).split()]


def read_minutes(source: Source) -> list[Station]:
    stations = []
    for where, fields in source.fields("#*"):
        row = _without_letters(fields)
        where.need(row, "station degrees minutes degrees minutes [elevation_m]")
        letters = "".join(fields[1:])
        if not (set(letters) & set("EW") or row[3].startswith("-")):
            source.notes.warn(
                "read_as_minutes",
                f"{source.name} is read as degrees and minutes, north and east, and an elevation in metres. "
                "For the south or the west, add S or W after the minutes.",
                severity="note",
            )
        latitude, longitude = (
            signed_degrees(
                where,
                abs(where.number(degrees, "degrees")),
                where.number(minutes, "minutes"),
                degrees[0] == "-" or letter in letters,
            )
            for degrees, minutes, letter in ((row[1], row[2], "S"), (row[3], row[4], "W"))
        )
        elevation_m = where.number(row[5], "elevation", -13000, 9000, "It should be in metres.") if row[5:] else 0.0
        stations.append(Station(where, row[0], geographic(where, latitude, longitude, 0.0 - elevation_m)))
    return stations
