"""First motions in the phase files of HASH's five drivers, and in HYPOINVERSE's archive as SKHASH takes it.

The columns are those of HASH's manual (Hardebeck and Shearer, 2008).
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ensemble.formats.csv_tables import polarity_of
from ensemble.formats.dates import moment_s
from ensemble.formats.fixed_columns import fixed_number, signed_degrees
from ensemble.formats.placed_events import PlacedEvent
from ensemble.formats.polarities import EMERGENT_WEIGHT, FirstMotion
from ensemble.formats.text import Source
from ensemble.records.notes import quoted
from ensemble.records.observations import Origin, geographic
from ensemble.records.where import Where

_WIDTH = 170
_CODE_WEIGHTS = {"": 1.0, "0": 1.0, "1": EMERGENT_WEIGHT, "2": 0.2, "3": 0.1}


class Header(NamedTuple):
    """An event's line. Its pattern has the date and time, two angles with their hemispheres, and the depth."""

    pattern: re.Pattern[str]
    event_id: slice
    errors: tuple[slice, ...] = ()  # Horizontal and in depth, in km.


class _Layout(NamedTuple):
    header: Header
    motion: Callable[[Where, str, str], FirstMotion]


def _header_pattern(year: int, decimals: int) -> re.Pattern[str]:
    fraction = rf"([ \d.-]{{{decimals}}})"
    clock = rf"(\d{{{year}}})" + r"([ \d]{2})" * 4 + fraction
    return re.compile(clock + rf"([ \d]\d)([NS ]){fraction}([ \d]{{3}})([EW ]){fraction}([ \d.-]{{5}})")


def read_header(where: Where, line: str, header: Header) -> PlacedEvent:
    """A blank hemisphere is north, or west."""
    line = line.ljust(_WIDTH)
    if not (match := header.pattern.match(line)):
        raise where.error(f"{quoted(line.rstrip())} is no event's line. Put its fields into their columns.")
    year, month, day, hour, minute = (text.strip() or "0" for text in match.groups()[:5])
    second, north, hemisphere, north_minutes, east, side, east_minutes, depth = match.groups()[5:]
    time_s = moment_s(where, year, month, day, hour, minute, "0") + fixed_number(where, second, "second", 2)
    latitude = signed_degrees(where, int(north), fixed_number(where, north_minutes, "minutes", 2), hemisphere == "S")
    longitude = signed_degrees(
        where, fixed_number(where, east, "degrees"), fixed_number(where, east_minutes, "minutes", 2), side != "E"
    )
    place = geographic(where, latitude, longitude, 1e3 * fixed_number(where, depth, "depth", 2))
    if not (event_id := line[header.event_id].strip()):
        raise where.error(f"the event has no id. Write one up to column {header.event_id.stop}.")
    across_m, down_m = [1e3 * fixed_number(where, line[own], "error", 2) for own in header.errors] or [math.nan] * 2
    return PlacedEvent(Origin(where, event_id, time_s, place), (across_m, down_m))


def _full_name(network: str, station: str, location: str = "") -> str:
    location = location.strip("- ") if network.strip() else ""
    return ".".join(filter(None, (network.strip(), station.strip(), location)))


def _onset_weight(onset: str) -> float:
    return 1.0 if onset in "Ii" else EMERGENT_WEIGHT


def _with_angles(where: Where, line: str, event_id: str) -> FirstMotion:
    """Driver 1, which reads FPFIT's input."""
    distance_km = fixed_number(where, line[58:62], "distance", 1)
    takeoff, azimuth, takeoff_sigma, azimuth_sigma = (
        fixed_number(where, line[first:stop], "angle", 0) for first, stop in ((62, 66), (75, 78), (79, 82), (83, 86))
    )
    polarity = polarity_of(line[6]) * _CODE_WEIGHTS.get(line[7].strip(), 0.0)
    return FirstMotion(
        where,
        event_id,
        line[:4].strip(),
        polarity,
        angles_deg=(azimuth, takeoff),
        sigmas_deg=(azimuth_sigma, takeoff_sigma),
        channel=line[95:98].strip(),
        distance_m=1e3 * distance_km,
    )


def _with_onset(where: Where, line: str, event_id: str) -> FirstMotion:
    """Drivers 2, 3 and 5. A station's name has four columns, or five."""
    if not (match := re.match(r"(.{4,5}) (..)  (\S..) (.) (.)", line)):
        raise where.error(f"{quoted(line.rstrip())} is no first motion. Write: NAME NT  CHA I U")
    station, network, channel, onset, sign = match.groups()
    polarity = polarity_of(sign) * _onset_weight(onset)
    return FirstMotion(where, event_id, _full_name(network, station), polarity, channel=channel.strip())


def _of_scedc(where: Where, line: str, event_id: str) -> FirstMotion:
    """Driver 4."""
    polarity = polarity_of(line[15]) * _onset_weight(line[13])
    return FirstMotion(where, event_id, _full_name(line[5:7], line[:5]), polarity, channel=line[9:12].strip())


def _of_archive(where: Where, line: str, event_id: str) -> FirstMotion:
    polarity = polarity_of(line[15]) * _CODE_WEIGHTS.get(line[16].strip(), 0.0)
    name = _full_name(line[5:7], line[:5], line[111:113])
    return FirstMotion(where, event_id, name, polarity, channel=line[9:12].strip())


_FPFIT = _Layout(Header(_header_pattern(2, 4), slice(122, 138), (slice(80, 84), slice(84, 88))), _with_angles)
_TRINET = _Layout(Header(_header_pattern(4, 5), slice(149, 165), (slice(88, 93), slice(94, 99))), _with_onset)
_SCEDC = _Layout(Header(_header_pattern(4, 4), slice(130, 146), (slice(85, 89), slice(89, 93))), _of_scedc)
_ARCHIVE = _Layout(_SCEDC.header._replace(event_id=slice(136, 146)), _of_archive)


def _layout(source: Source, is_archive: bool) -> _Layout:
    lines = [line for line in source.text[:5000].splitlines() if line.strip()]
    if is_archive:
        return _ARCHIVE
    if lines and lines[0][14:15] == ".":
        return _TRINET
    return _SCEDC if any(re.match(r".{17}(19|20)\d\d[ \d]{8}", line) for line in lines[1:3]) else _FPFIT


def read_phases(source: Source, is_archive: bool = False) -> tuple[list[PlacedEvent], list[FirstMotion]]:
    """A line that starts with blanks ends an event, and so does the next event's line."""
    header, motion = _layout(source, is_archive)
    events: list[PlacedEvent] = []
    motions = []
    is_open = False
    for number, line in source.lines():
        where = source.at(number)
        if line.startswith("$"):
            continue
        if not line[:4].strip():
            is_open = False
        elif not is_open or header.pattern.match(line):
            events.append(read_header(where, line, header))
            is_open = True
        else:
            motions.append(motion(where, line.ljust(_WIDTH), events[-1].origin.event_id))
    source.notes.leave_out("phases", "without a first motion or a weight", sum(not own.polarity for own in motions))
    return events, [own for own in motions if own.polarity]


_SIMUL = Header(re.compile(r" (..)(..)(..) (..)(..) (.{5}) (..)([NS ])(.{5}) (...)([EW ])(.{5}) (.{6})"), slice(55, 63))


# SIMUL2000 writes unset memory into its title.
_PRINTABLE = bytes(code if code in (10, 13) or 32 <= code < 127 else 32 for code in range(256))


def read_simul_rays(source: Source) -> tuple[list[PlacedEvent], list[FirstMotion]]:
    """For driver 5: SIMUL2000's events, and its rays as motions without a polarity."""
    events: list[PlacedEvent] = []
    rays = []
    before = ""
    source = replace(source, content=bytes(source.content).translate(_PRINTABLE))
    for number, line in source.lines():
        where = source.at(number)
        if before.split()[:2] == ["DATE", "ORIGIN"]:
            events.append(read_header(where, line, _SIMUL))
        elif events and re.match(r" \S.{3}[ \d.]{6}[ \d]{8} P", line):
            distance_km, azimuth, takeoff, azimuth_sigma, takeoff_sigma = (
                fixed_number(where, line[first:stop], "distance or angle")
                for first, stop in ((5, 11), (11, 15), (15, 19), (65, 69), (69, 73))
            )
            ray = FirstMotion(where, events[-1].origin.event_id, line[1:5].strip(), 0.0, distance_m=1e3 * distance_km)
            rays.append(ray._replace(angles_deg=(azimuth, takeoff), sigmas_deg=(azimuth_sigma, takeoff_sigma)))
        before = line
    return events, rays
