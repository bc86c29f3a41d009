"""Writing QuakeML 1.2, event by event. ObsPy's objects would take minutes and gigabytes for a large catalogue."""

import hashlib
import math
import re
from typing import Any

from lxml import etree

from ensemble.formats.codes import distinct_codes
from ensemble.formats.dates import iso_time
from ensemble.formats.event_rows import EventRow, Row, event_rows
from ensemble.records.bulletin import Bulletin

NAMESPACE = "urn:hypocloud:1"
_BED = "http://quakeml.org/xmlns/bed/1.2"
OURS = "smi:local/hypocloud"
_RESOURCE = re.compile(r"(smi|quakeml):[A-Za-z0-9][\w\-.*()~']{2,}/[\w\-.*()~'][\w\-.*()+?~'=,;#/&]*", re.ASCII)
_METRES_PER_DEGREE = 111_195.0
_CONFIDENCE = 68.3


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


def digest(*parts: bytes) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part)
    return hashed.hexdigest()[:16]


def add(parent: Any, tag: str, content: Any = None, **attributes: str) -> Any:
    """A dict gives children. An unknown number gives no element, and nor does a quantity whose value is unknown."""
    value = content.get("value", 0.0) if isinstance(content, dict) else content
    if isinstance(value, float) and math.isnan(value):
        return None
    element = etree.SubElement(parent, f"{{{_BED}}}{tag}", attributes)
    if isinstance(content, dict):
        for name, inner in content.items():
            add(element, name, inner)
    elif content is not None:
        element.text = f"{content:.10g}" if isinstance(content, float) else _printable(str(content))
    return element


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def document(events: list[bytes]) -> bytes:
    head = (
        '<?xml version="1.0" encoding="utf-8"?>\n<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" '
        f'xmlns="{_BED}" xmlns:hypocloud="{NAMESPACE}">\n'
    )
    return b"".join(
        [
            f'{head}<eventParameters publicID="{OURS}/catalog/{digest(*events)}">\n'.encode(),
            *events,
            b"</eventParameters>\n</q:quakeml>\n",
        ]
    )


def new_event(event_id: str) -> Any:
    return etree.Element(f"{{{_BED}}}event", publicID=resource_id(event_id), nsmap={None: _BED, "hypocloud": NAMESPACE})


def as_bytes(event: Any) -> bytes:
    return etree.tostring(event, pretty_print=True, encoding="utf-8", xml_declaration=False)


def quakeml_bytes(catalog: Bulletin) -> bytes:
    """An event in a plain local frame has no origin, since QuakeML demands degrees; a comment gives its place."""
    names = catalog.stations["station"].tolist()
    codes = distinct_codes([name for name in names if not _is_seed_name(name)], 8, r"[!-~]")
    return document([as_bytes(_event(row, codes)) for row in event_rows(catalog)])


def _is_seed_name(name: str) -> bool:
    return re.fullmatch(r"[\w-]{1,8}\.[\w-]{1,8}(\.[\w-]{1,8})?", name, re.ASCII) is not None


def _event(row: EventRow, codes: dict[str, str]) -> Any:
    values = row.values
    event = new_event(row.values["event_id"])
    own = f"{OURS}/{digest(repr((values, row.arrivals)).encode())}"  # Merged catalogues must not share an id.
    add(event, "comment", {"text": f"status: {values['status']}"})
    for number, arrival in enumerate(row.arrivals, 1):
        _pick(event, f"{own}/pick/{number}", arrival, codes)
    if math.isfinite(values["latitude"]):
        _origin(event, own, row)
        add(event, "preferredOriginID", f"{own}/origin")
    elif row.is_placed:
        add(
            event,
            "comment",
            {
                "text": "east {east_m:.1f} m, north {north_m:.1f} m, depth {depth_m:.1f} m in a local frame".format(
                    **values
                )
            },
        )
    if math.isfinite(values["magnitude"]):
        add(event, "magnitude", {"mag": {"value": values["magnitude"]}}, publicID=f"{own}/magnitude")
        add(event, "preferredMagnitudeID", f"{own}/magnitude")
    return event


def _pick(event: Any, public_id: str, arrival: Row, codes: dict[str, str]) -> None:
    name = arrival["station"]
    pick = add(
        event,
        "pick",
        {"time": {"value": iso_time(arrival["pick_time"]), "uncertainty": arrival["pick_sigma_s"]}},
        publicID=public_id,
    )
    parts = ("", codes[name]) if name in codes else name.split(".")
    add(pick, "waveformID", **dict(zip(("networkCode", "stationCode", "locationCode"), parts, strict=False)))
    add(pick, "phaseHint", arrival["phase"])
    if arrival["polarity"]:
        add(pick, "polarity", "positive" if arrival["polarity"] > 0 else "negative")
    if codes.get(name, name) != name:
        pick.set(f"{{{NAMESPACE}}}station", _printable(name))


def _origin(event: Any, own: str, row: EventRow) -> None:
    values = row.values
    east_m, north_m, depth_m = (math.sqrt(abs(variance)) for variance in row.true_covariance_m2.diagonal())
    content = {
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
    origin = add(
        event,
        "origin",
        content | ({"originUncertainty": _uncertainty(row)} if row.has_ellipsoid else {}),
        publicID=f"{own}/origin",
    )
    for number, arrival in enumerate(row.arrivals, 1):
        seen = {
            "pickID": f"{own}/pick/{number}",
            "phase": arrival["phase"],
            "timeCorrection": arrival["correction_s"],
            "azimuth": arrival["azimuth_deg"],
            "distance": arrival["distance_m"] / _METRES_PER_DEGREE,
            "takeoffAngle": {"value": arrival["takeoff_deg"]},
            "timeResidual": arrival["residual_s"],
            "timeWeight": arrival["weight"] * len(row.arrivals),
        }
        add(origin, "arrival", seen, publicID=f"{own}/arrival/{number}")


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
