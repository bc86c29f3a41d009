"""GrowClust's event lists, station lists and velocity models."""

from ensemble.formats import hypodd
from ensemble.formats.dates import moment_s
from ensemble.formats.text import Source
from ensemble.records.observations import Origin, Station, geographic
from ensemble.records.where import Where

EVENT_FORMATS = range(4)
_FIXED_EVENT_COLUMNS = (
    (20, 24),
    (25, 27),
    (28, 30),
    (31, 33),
    (34, 36),
    (37, 43),
    (55, 64),
    (65, 75),
    (76, 83),
    (47, 52),
    (10, 19),
)


def event_format(source: Source) -> int | None:
    """By content: 1 is the usual list, 2 is GrowClust's own output, 3 has the id first."""
    fields = next((fields for fields in source.head() if fields[0][0] not in "#*"), [])
    if len(fields) >= 11 and fields[6].isdigit() and "." in fields[7] and "." in fields[5]:
        return 2
    if len(fields) >= 14 and fields[1].isdigit():
        return 3 if len(fields[1]) == 4 else 1
    return None


def read_events(source: Source, format_number: int) -> list[Origin]:
    lines = (
        (source.at(number), line) for number, line in source.lines() if line.strip() and line.lstrip()[0] not in "#*"
    )
    return [_event(where, line, format_number) for where, line in lines]


def _event(where: Where, line: str, format_number: int) -> Origin:
    fields = line.split()
    if format_number == 0:
        fields = [line[first:stop].strip() for first, stop in _FIXED_EVENT_COLUMNS]
        return hypodd.origin_of(where, fields[10], moment_s(where, *fields[:6]), fields[6:10])
    if format_number == 2:
        where.need(fields, "year month day hour minute second id latitude longitude depth_km magnitude")
        return hypodd.origin_of(where, fields[6], moment_s(where, *fields[:6]), fields[7:11])
    if format_number == 3:
        where.need(fields, "id year month day hour minute second latitude longitude depth_km rms eh ez magnitude")
        return hypodd.origin_of(where, fields[0], moment_s(where, *fields[1:7]), [*fields[7:10], fields[13]])
    return hypodd.read_header(where, fields)


def read_stations(source: Source, format_number: int) -> list[Station]:
    """Format 0 has fixed columns, 1 has name, latitude and longitude, and 2 adds the elevation."""
    if format_number:
        return hypodd.read_stations(source, with_elevation=format_number == 2)
    lines = ((source.at(number), line) for number, line in source.lines() if line.strip())
    return [
        Station(where, line[3:8].strip(), geographic(where, line[18:28].strip(), line[28:40].strip(), 0.0))
        for where, line in lines
    ]


def read_profile(source: Source, vp_vs: float) -> list[tuple[float, float, float]]:
    """Rows of depth, Vp and Vs in m and m/s, linear between rows. A Vs of 0 follows from Vp."""
    rows: list[tuple[float, float, float]] = []
    for where, fields in source.fields("#*"):
        where.need(fields, "depth_km vp_km_s vs_km_s")
        depth_m = 1e3 * where.number(
            fields[0], "depth", rows[-1][0] / 1e3 - 1e-9 if rows else -9, 800, "List depths in km, from the top down."
        )
        vp, vs = (
            1e3 * where.number(text, name, low, 15, "It should be in km/s.")
            for text, name, low in zip(fields[1:3], ("Vp", "Vs"), (0.09, 0), strict=True)
        )
        rows.append((depth_m, vp, vs or vp / vp_vs))
    if not rows:
        raise source.at().error("there are no velocities. Write lines of depth_km vp_km_s vs_km_s.")
    return rows
