"""ObsPy's catalogues and inventories, and through them QuakeML, StationXML, SeisComP XML and Nordic."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from lxml import etree

from ensemble.formats.quakeml import NAMESPACE, event_id_of
from ensemble.formats.text import Source
from ensemble.records.notes import Notes
from ensemble.records.observations import Origin, Pick, PickedEvent, Place, Station, numbered
from ensemble.records.where import Where

MOST_XML_BYTES = 1_000_000_000
_NORDIC_HEADER = re.compile(r" (19|20)\d\d [ \d]{4}.[ \d]{4} [ \d.]{4}.[LRD].{57}1\s*$")
_NORDIC_S_LESS_P = 9
_POLARITIES = {"positive": 1, "negative": -1}


def _read_xml(source: Source, root: str, reader: str, format_name: str) -> tuple[Any, Any]:
    """The parsed tree and ObsPy's object. ObsPy sees only a document that has no DTD, and so no entities."""
    if len(source.content) > MOST_XML_BYTES:
        raise source.at().error(f"an XML file has at most {MOST_XML_BYTES:,} bytes. Split it.")
    try:
        parser = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False, huge_tree=False)
        tree = etree.parse(io.BytesIO(source.content.lstrip()), parser)
    except etree.XMLSyntaxError as error:
        raise source.at(error.lineno or 0).error(
            f"this is not well-formed XML: {error.msg}. Export it again."
        ) from None
    if tree.docinfo.doctype:
        raise source.at().error(
            "XML with a DOCTYPE is refused, since it can pull in other files. Remove that declaration."
        )
    own_root = tree.getroot().tag.rpartition("}")[2]
    if own_root not in (root, "seiscomp"):
        raise source.at().error(f"this XML is neither {format_name} nor SeisComP's. Is it named under the right key?")
    return tree, _read_with_obspy(source, etree.tostring(tree), reader, format_name if own_root == root else "SCML")


def _read_with_obspy(source: Source, content: bytes, reader: str, format_name: str) -> Any:
    import obspy

    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always", UserWarning)
        try:
            read = getattr(obspy, reader)(io.BytesIO(content), format=format_name.upper())
        except Exception as error:  # ObsPy raises bare exceptions of many kinds.
            raise source.at().error(
                f"ObsPy cannot read this {format_name}: {error}. Check it against its format's definition."
            ) from None
    for complaint in complaints:
        if complaint.category is UserWarning:
            source.notes.warn(
                "obspy_remark", f"{source.name}: {complaint.message}", f"ObsPy's remarks on {source.name}"
            )
    return read


def _lines(tree: Any, tag: str) -> dict[str, int]:
    return {element.get("publicID"): element.sourceline for element in tree.iter(f"{{*}}{tag}")}


def read_quakeml(source: Source) -> list[PickedEvent]:
    tree, catalog = _read_xml(source, "quakeml", "read_events", "QuakeML")
    return events_of(catalog, source.name, source.notes, _lines(tree, "event") | _lines(tree, "pick"))


def recognises_nordic(source: Source) -> bool:
    return any(_NORDIC_HEADER.match(line) for line in source.text[:2000].splitlines())


def read_nordic(source: Source) -> list[PickedEvent]:
    """The id is that of the I line. All picks count, whether or not they have a residual."""
    lines = [line.rstrip().ljust(80) for _, line in source.lines()]
    catalog = _read_with_obspy(source, "\n".join([*lines, ""]).encode("latin-1", "replace"), "read_events", "Nordic")
    for event in catalog:
        for origin in event.origins:
            origin.arrivals = []
    events = []
    for event, own in zip(catalog, events_of(catalog, source.name, source.notes), strict=True):
        event_id = _extra(event, "nordic_event_id")
        events.append(own._replace(origin=own.origin._replace(event_id=event_id, named=bool(event_id))))
    return numbered(events)


def _extra(item: Any, name: str) -> str:
    return str(getattr(item, "extra", {}).get(name, {}).get("value", "")).strip()


def read_stationxml(source: Source) -> list[Station]:
    tree, inventory = _read_xml(source, "FDSNStationXML", "read_inventory", "StationXML")
    return stations_of(
        inventory, source.name, [element.sourceline for element in tree.iter("{*}Station", "{*}station")]
    )


def read_inventory(source: Source) -> Any:
    return _read_xml(source, "FDSNStationXML", "read_inventory", "StationXML")[1]


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def events_of(catalog: Any, name: str, notes: Notes, lines: dict[str, int] | None = None) -> list[PickedEvent]:
    """Each event's preferred origin, or else its last, and the picks that it uses; or all, if it names none."""
    events = []
    lines = lines or {}
    for event in catalog:
        if event.event_type == "not existing":
            notes.leave_out("events", 'marked as "not existing"')
            continue
        origin = _preferred(event.origins, event.preferred_origin_id)
        magnitude = _preferred(event.magnitudes, event.preferred_magnitude_id)
        record = Origin(
            Where(name, lines.get(str(event.resource_id), 0)),
            event_id_of(str(event.resource_id)),
            magnitude=_number(magnitude and magnitude.mag),
        )
        if origin and origin.time is not None:
            place = Place(*map(_number, (origin.depth, origin.latitude, origin.longitude)))
            record = record._replace(
                time_s=origin.time.timestamp, place=place if all(map(math.isfinite, place[:3])) else Place()
            )
        arrivals = {str(arrival.pick_id): arrival for arrival in (origin.arrivals if origin else [])}
        usable = [
            pick
            for pick in event.picks
            if pick.evaluation_status != "rejected" and pick.time is not None and pick.waveform_id
        ]
        notes.leave_out("picks", "marked as rejected, or without a time or station", len(event.picks) - len(usable))
        picks = [
            _pick(Where(name, lines.get(str(pick.resource_id), 0)), pick, arrivals.get(str(pick.resource_id)))
            for pick in _current(usable, arrivals, notes)
        ]
        events.append(PickedEvent(record, picks))
    return events


def _current(picks: list[Any], arrivals: dict[str, Any], notes: Notes) -> list[Any]:
    """An event keeps the picks that an analyst has replaced."""

    def key(pick: Any) -> tuple[str, ...]:
        return pick.waveform_id.network_code, pick.waveform_id.station_code, (pick.phase_hint or "")[:1]

    if used := [pick for pick in picks if str(pick.resource_id) in arrivals]:
        notes.leave_out("picks", "that the preferred origin does not use", len(picks) - len(used))
        return used
    manual = {key(pick) for pick in picks if pick.evaluation_mode == "manual"}
    current = [pick for pick in picks if pick.evaluation_mode != "automatic" or key(pick) not in manual]
    notes.leave_out("picks", "as automatic ones beside a manual one", len(picks) - len(current))
    return current


def _preferred(items: list[Any], preferred_id: Any) -> Any:
    return next((item for item in items if str(item.resource_id) == str(preferred_id)), items[-1] if items else None)


def _pick(where: Where, pick: Any, arrival: Any) -> Pick:
    stream = pick.waveform_id
    errors = pick.time_errors
    full_name = getattr(pick, "extra", {}).get("station")
    codes = (
        (stream.network_code, stream.station_code, stream.location_code)
        if stream.network_code
        else (stream.station_code,)
    )
    name = full_name.value if full_name and full_name.namespace == NAMESPACE else ".".join(filter(None, codes))
    sigma_s = (
        _number(errors.uncertainty)
        if errors.uncertainty
        else (_number(errors.lower_uncertainty) + _number(errors.upper_uncertainty)) / 2
    )
    weight = 0.0 if arrival and arrival.time_weight == 0 else 1.0
    phase = str((arrival and arrival.phase) or pick.phase_hint or "?")
    own = Pick(where, name, phase, pick.time.timestamp, sigma_s, weight, _POLARITIES.get(pick.polarity, 0))
    own = own._replace(
        back_azimuth_deg=(
            _number(pick.backazimuth),
            _number((pick.backazimuth_errors and pick.backazimuth_errors.uncertainty) or None),
        )
    )
    if (code := _extra(pick, "nordic_pick_weight")).isdigit():
        return own._replace(weight_code=int(code) % _NORDIC_S_LESS_P, has_clock=int(code) != _NORDIC_S_LESS_P)
    return own


def stations_of(inventory: Any, name: str, lines: Sequence[int] = ()) -> list[Station]:
    """One for each location code and epoch, as NET.STA.LOC. The lines are those of the stations, in their order."""
    sites = [(network.code, station) for network in inventory for station in network]
    stations = [
        Station(Where(name, line), ".".join(filter(None, (network, station.code, code))), place, epoch_s=epoch_s)
        for (network, station), line in zip(sites, lines if len(lines) == len(sites) else [0] * len(sites), strict=True)
        for code, place, epoch_s in dict.fromkeys(_sensors(station))
    ]
    if not stations:
        raise Where(name).error("there are no stations. Ask for the inventory at station or channel level.")
    return stations


def _epoch_s(item: Any) -> tuple[float, float]:
    return (
        -math.inf if item.start_date is None else item.start_date.timestamp,
        math.inf if item.end_date is None else item.end_date.timestamp,
    )


def _sensors(station: Any) -> Iterator[tuple[str, Place, tuple[float, float]]]:
    """The standard gives a channel the sensor's elevation. Many files repeat the ground's, and add a depth."""
    if not station.channels:
        yield "", Place(-float(station.elevation), float(station.latitude), float(station.longitude)), _epoch_s(station)
    for channel in station.channels:
        buried_m = (
            float(channel.depth or 0)
            if abs(channel.elevation - station.elevation) < abs(channel.depth or 0) / 2
            else 0.0
        )
        yield (
            channel.location_code,
            Place(buried_m - float(channel.elevation), float(channel.latitude), float(channel.longitude)),
            _epoch_s(channel),
        )
