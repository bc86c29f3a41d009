"""VELEST's station lists, CNV picks and models. Its longitudes carry E or W."""

import re

from ensemble.formats.bad_rows import BadRows
from ensemble.formats.dates import moment_s
from ensemble.formats.fixed_columns import fixed_number, widths_of
from ensemble.formats.text import Source
from ensemble.records.notes import quoted
from ensemble.records.observations import Origin, Pick, PickedEvent, Station, geographic, numbered
from ensemble.records.where import Where

_HEADER = re.compile(
    r"([ \d]\d)([ \d]\d)([ \d]\d) ([ \d]\d)([ \d]\d) *(-?\d*\.\d+) +"
    r"(\d*\.\d+)([NS]) *(\d*\.\d+)([EW]) *(-?\d*\.\d+) *(-?\d*\.\d+)?"
)
_NAME_WIDTHS = (4, 5, 6, 8)  # Builds of VELEST differ.
_READING = r"(.{%d})(\S)([ \d])([ \d-]{2}[ \d]\.\d[ \d])"


def recognises_stations(source: Source) -> bool:
    return bool(re.match(r"\s*\(a\d", source.text[:200], re.IGNORECASE))


def read_stations(source: Source) -> list[Station]:
    """The first line is the Fortran format of the others. The delays become corrections."""
    (first, layout), *lines = [(number, line) for number, line in source.lines() if line.strip()]
    columns = widths_of(source.at(first), layout.partition(")")[0])
    if len(columns) < 6:
        raise source.at(first).error(
            "the format needs a name, a latitude, N or S, a longitude, E or W, and an elevation."
        )
    stations = []
    for number, line in lines:
        where = source.at(number)
        texts = [(line[own], decimals) for own, decimals in columns] + [("", 0)] * 4
        latitude, longitude, elevation_m, p_s, s_s = (
            fixed_number(where, texts[index][0], what, texts[index][1])
            for index, what in ((1, "latitude"), (3, "longitude"), (5, "elevation"), (8, "delay"), (9, "delay"))
        )
        if texts[2][0] not in ("N", "S") or texts[4][0] not in ("E", "W"):
            raise where.error(
                f"{quoted(line)} does not fit the format in line {first}. Put its fields into their columns."
            )
        place = geographic(where, _signed(latitude, texts[2][0]), _signed(longitude, texts[4][0]), 0.0 - elevation_m)
        stations.append(Station(where, texts[0][0].strip(), place, corrections_s=(p_s, s_s)))
    return stations


def _signed(degrees: float | str, hemisphere: str) -> str:
    return f"{'-' * (hemisphere in 'SW')}{degrees}"


def recognises_picks(source: Source) -> bool:
    return any(map(_HEADER.match, source.text[:2000].splitlines()))


def read_picks(source: Source) -> list[PickedEvent]:
    events: list[PickedEvent] = []
    is_open = False
    bad_rows = BadRows(source, "lines of picks")
    for number, line in source.lines():
        where = source.at(number)
        if header := _HEADER.match(line):
            events.append(PickedEvent(_origin(where, header, line), []))
            is_open = True
        elif line.strip() in ("", "9999"):
            is_open = False
        else:
            if not is_open:
                raise where.error(f"{quoted(line)} starts no event. Give its date, time and place, in CNV's columns.")
            with bad_rows:
                events[-1].picks.extend(_picks(where, line, events[-1].origin.time_s))
    bad_rows.finish()
    return numbered(events)


def _origin(where: Where, header: re.Match[str], line: str) -> Origin:
    named = re.search(r"EVID: *(\S+)", line)
    return Origin(
        where,
        named[1] if named else "",
        moment_s(where, *(text.strip() for text in header.groups()[:6])),
        geographic(where, _signed(header[7], header[8]), _signed(header[9], header[10]), 1e3 * float(header[11])),
        where.optional_number(header[12] or "", "magnitude"),
        named=bool(named),
    )


def _picks(where: Where, line: str, origin_s: float) -> list[Pick]:
    for width in _NAME_WIDTHS:
        if re.fullmatch(f"(?:{_READING % width})+", line.rstrip()):
            return [
                Pick(
                    where,
                    name.strip(),
                    phase,
                    origin_s + where.number(time, "travel time"),
                    weight_code=int(code.strip() or 0),
                )
                for name, phase, code, time in re.findall(_READING % width, line)
            ]
    raise where.error(
        f"{quoted(line)} is no line of picks. Give each a station, phase, weight code and time, as ABCDP0  1.23."
    )


def read_profiles(source: Source) -> list[list[tuple[float, float]]]:
    """For P and, if it is there, S: each layer's top and velocity, in m and m/s."""
    lines = [(source.at(number), line.split()) for number, line in source.lines() if number > 1 and line.strip()]
    profiles: list[list[tuple[float, float]]] = []
    while lines and len(profiles) < 2:
        (where, fields), *lines = lines
        count = where.whole_number(fields[0], "number of layers", 1, len(lines))
        for place, row in lines[:count]:
            place.need(row, "velocity_km_s top_km")
        profiles.append(
            [
                (1e3 * place.number(row[1], "top", -9, 800), 1e3 * place.number(row[0], "velocity", 0.03, 15))
                for place, row in lines[:count]
            ]
        )
        lines = lines[count:]
    if not profiles:
        raise source.at().error("there are no layers. Give a title, their number, and a line for each.")
    return profiles
