"""Writing QuakeML 1.2 as text, event by event. A tree of objects would take gigabytes for a large catalogue."""

import hashlib
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from ensemble.formats.codes import distinct_codes
from ensemble.formats.dates import iso_time
from ensemble.formats.event_rows import EventRow, Values, event_rows
from ensemble.records.bulletin import Bulletin
from ensemble.records.columns import Columns

NAMESPACE = "urn:hypocloud:1"
_QUAKEML = "http://quakeml.org/xmlns/quakeml/1.2"
_BED = "http://quakeml.org/xmlns/bed/1.2"
OURS = "smi:local/hypocloud"
_RESOURCE = re.compile(r"(smi|quakeml):[A-Za-z0-9][\w\-.*()~']{2,}/[\w\-.*()~'][\w\-.*()+?~'=,;#/&]*", re.ASCII)
_METRES_PER_DEGREE = 111_195.0
_CONFIDENCE = 68.3
_LOCAL_PLACE = "east {east_m:.1f} m, north {north_m:.1f} m, depth {depth_m:.1f} m in a local frame"


def resource_id(event_id: str) -> str:
    """An id that is already a resource identifier stays. Any other is spelled so that it can be read back."""
    if _RESOURCE.fullmatch(event_id) and not event_id.startswith(OURS):
        return event_id
    spelled = re.sub(r"[^A-Za-z0-9_.-]", lambda match: f"~{ord(match[0]):x}~", event_id)
    return f"{OURS}/event/{spelled}"


def event_id_of(resource: str) -> str:
    if not resource.startswith(f"{OURS}/event/"):
        return resource
    return re.sub(r"~([0-9a-f]{1,5})~", lambda match: chr(int(match[1], 16)), resource.removeprefix(f"{OURS}/event/"))


def digest(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def element(tag: str, content: Any, public_id: str = "") -> str:
    """A dict gives children, and a list holds finished ones.

    An unknown number gives no element, and nor does a quantity whose value is unknown.
    """
    if isinstance(content, float):
        return "" if math.isnan(content) else f"<{tag}>{content:.10g}</{tag}>"
    if isinstance(content, dict):
        if isinstance(value := content.get("value"), float) and math.isnan(value):
            return ""
        content = children(content)
    inner = "".join(content) if isinstance(content, list) else escape(_printable(str(content)))
    return f"<{tag} publicID={quoteattr(public_id)}>{inner}</{tag}>\n" if public_id else f"<{tag}>{inner}</{tag}>"


def children(content: dict[str, Any]) -> list[str]:
    return [element(tag, inner) for tag, inner in content.items()]


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(letter if letter.isprintable() else "?" for letter in text)


def document(events: Iterable[str], columns: Columns) -> Iterator[str]:
    """Its id follows from the table that the events were made from."""
    own = digest([digest(np.asarray(values).tolist()) for values in columns.values()])
    yield '<?xml version="1.0" encoding="utf-8"?>\n'
    yield f'<q:quakeml xmlns:q="{_QUAKEML}" xmlns="{_BED}" xmlns:hypocloud="{NAMESPACE}">\n'
    yield f'<eventParameters publicID="{OURS}/catalog/{own}">\n'
    yield from events
    yield "</eventParameters>\n</q:quakeml>\n"


def quakeml_pieces(catalog: Bulletin) -> Iterator[str]:
    """An event in a plain local frame has no origin, since QuakeML demands degrees; a comment gives its place."""
    stations = _station_markup(catalog.stations["station"].tolist())
    return document((_event(row, stations) for row in event_rows(catalog)), catalog.events)


def quakeml_bytes(catalog: Bulletin) -> bytes:
    return "".join(quakeml_pieces(catalog)).encode()


class _StationMarkup(NamedTuple):
    waveform_id: str
    true_name: str  # An attribute of the pick, where the name does not fit a station code.


def _station_markup(names: list[str]) -> dict[str, _StationMarkup]:
    codes = distinct_codes([name for name in names if not _is_seed_name(name)], 8, r"[!-~]")
    markup = {}
    for name in names:
        parts = ("", codes[name]) if name in codes else name.split(".")
        titled = zip(("networkCode", "stationCode", "locationCode"), parts, strict=False)
        attributes = " ".join(f"{title}={quoteattr(part)}" for title, part in titled)
        true_name = "" if codes.get(name, name) == name else f" hypocloud:station={quoteattr(_printable(name))}"
        markup[name] = _StationMarkup(f"<waveformID {attributes}/>", true_name)
    return markup


def _is_seed_name(name: str) -> bool:
    return re.fullmatch(r"[\w-]{1,8}\.[\w-]{1,8}(\.[\w-]{1,8})?", name, re.ASCII) is not None


def _event(row: EventRow, stations: dict[str, _StationMarkup]) -> str:
    values = row.values
    picked = [(arrival["station"], arrival["pick_time"]) for arrival in row.arrivals]
    own = f"{OURS}/{digest((values, picked))}"  # Merged catalogues must not share an id.
    parts = [element("comment", {"text": f"status: {values['status']}"}), "\n"]
    for number, arrival in enumerate(row.arrivals, 1):
        parts.append(_pick(f"{own}/pick/{number}", arrival, stations[arrival["station"]]))
    if math.isfinite(values["latitude"]):
        parts += [_origin(own, row), element("preferredOriginID", f"{own}/origin")]
    elif row.is_placed:
        parts.append(element("comment", {"text": _LOCAL_PLACE.format_map(values)}))
    if math.isfinite(values["magnitude"]):
        parts.append(element("magnitude", {"mag": {"value": values["magnitude"]}}, f"{own}/magnitude"))
        parts.append(element("preferredMagnitudeID", f"{own}/magnitude"))
    return element("event", parts, resource_id(values["event_id"]))


def _pick(public_id: str, arrival: Values, station: _StationMarkup) -> str:
    """There can be millions of picks and arrivals, so they are spelled out. Their ids and phases are our own."""
    polarity = arrival["polarity"]
    return (
        f'<pick publicID="{public_id}"{station.true_name}>'
        f"<time><value>{iso_time(arrival['pick_time'])}</value>{element('uncertainty', arrival['pick_sigma_s'])}</time>"
        f"{station.waveform_id}<phaseHint>{arrival['phase']}</phaseHint>"
        f"{element('polarity', 'positive' if polarity > 0 else 'negative') if polarity else ''}</pick>\n"
    )


def _arrival(own: str, number: int, arrival: Values, picks: int) -> str:
    return (
        f'<arrival publicID="{own}/arrival/{number}">'
        f"<pickID>{own}/pick/{number}</pickID><phase>{arrival['phase']}</phase>"
        f"{element('timeCorrection', arrival['correction_s'])}"
        f"{element('azimuth', arrival['azimuth_deg'])}"
        f"{element('distance', arrival['distance_m'] / _METRES_PER_DEGREE)}"
        f"{element('takeoffAngle', {'value': arrival['takeoff_deg']})}"
        f"{element('timeResidual', arrival['residual_s'])}"
        f"{element('timeWeight', arrival['weight'] * picks)}</arrival>\n"
    )


def _origin(own: str, row: EventRow) -> str:
    values = row.values
    east_m, north_m, depth_m = (math.sqrt(abs(variance)) for variance in row.true_covariance_m2.diagonal())
    content: dict[str, Any] = {
        "time": {"value": iso_time(values["origin_time"]), "uncertainty": values["origin_time_sigma_s"]},
        "latitude": {"value": values["latitude"], "uncertainty": north_m / _METRES_PER_DEGREE},
        "longitude": {
            "value": values["longitude"],
            "uncertainty": east_m / _METRES_PER_DEGREE / math.cos(math.radians(values["latitude"])),
        },
        "depth": {"value": values["depth_m"], "uncertainty": depth_m},
        "methodID": f"{OURS}/method",
        "quality": {
            "usedPhaseCount": len(row.arrivals),
            "usedStationCount": len({arrival["station"] for arrival in row.arrivals}),
            "standardError": values["rms_s"],
            "azimuthalGap": values["azimuthal_gap_deg"],
            "minimumDistance": values["nearest_station_m"] / _METRES_PER_DEGREE,
        },
        "comment": {"text": f"status: {values['status']}"},
        "evaluationMode": "automatic",
    }
    if row.has_ellipsoid:
        content["originUncertainty"] = _uncertainty(row)
    arrivals = [_arrival(own, number, arrival, len(row.arrivals)) for number, arrival in enumerate(row.arrivals, 1)]
    return element("origin", [*children(content), "\n", *arrivals], f"{own}/origin")


def _uncertainty(row: EventRow) -> dict[str, Any]:
    values = row.values
    short_m, long_m, azimuth_deg = row.horizontal_ellipse()
    return {
        "minHorizontalUncertainty": short_m,
        "maxHorizontalUncertainty": long_m,
        "azimuthMaxHorizontalUncertainty": azimuth_deg,
        "confidenceEllipsoid": {
            "semiMajorAxisLength": values["semi_major_m"],
            "semiMinorAxisLength": values["semi_minor_m"],
            "semiIntermediateAxisLength": values["semi_intermediate_m"],
            "majorAxisPlunge": values["major_plunge_deg"],
            "majorAxisAzimuth": values["major_azimuth_deg"],
            "majorAxisRotation": row.rotation_deg(),
        },
        "preferredDescription": "confidence ellipsoid",
        "confidenceLevel": _CONFIDENCE,
    }
