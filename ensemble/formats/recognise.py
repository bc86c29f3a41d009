"""Choosing a reader by a file's content. A new input format is added here."""

from collections.abc import Callable
from typing import Any

from ensemble.formats import (
    csv_tables,
    growclust,
    hypodd,
    nlloc_hyp,
    nlloc_obs,
    nlloc_stations,
    obspy_objects,
    phase_cards,
    station_lists,
    velest,
)
from ensemble.formats.delimited import find_header
from ensemble.formats.text import Source, is_number
from ensemble.records.notes import Notes
from ensemble.records.observations import Origin, PickedEvent, Station
from solvers.errors import HypocloudError

Recogniser = Callable[[Source], object]

# The first that recognises a file reads it.
_STATION_READERS: tuple[tuple[Recogniser, Callable[[Source], list[Station]]], ...] = (
    (nlloc_stations.recognises, nlloc_stations.read_stations),
    (lambda source: find_header(source, csv_tables.STATION_COLUMNS), csv_tables.read_stations),
    (velest.recognises_stations, velest.read_stations),
    (station_lists.recognises_real, station_lists.read_real),
    (station_lists.recognises_cards, station_lists.read_cards),
    (station_lists.recognises_minutes, station_lists.read_minutes),
)
_WITH_ORIGINS: tuple[tuple[Recogniser, Callable[[Source], list[PickedEvent]]], ...] = (
    (lambda source: source.is_xml, obspy_objects.read_quakeml),
    (nlloc_hyp.recognises, nlloc_hyp.read_events),
    (obspy_objects.recognises_nordic, obspy_objects.read_nordic),
    (velest.recognises_picks, velest.read_picks),
)
_PICK_READERS = (
    *_WITH_ORIGINS,
    (nlloc_obs.recognises, nlloc_obs.read_picks),
    (hypodd.recognises_phases, hypodd.read_phases),
    (lambda source: find_header(source, csv_tables.PICK_COLUMNS), csv_tables.read_picks),
    (phase_cards.recognises, phase_cards.read_picks),
)


def read_stations(source: Source) -> list[Station]:
    if source.is_xml:
        return obspy_objects.read_stationxml(source)
    for recognises, read in _STATION_READERS:
        if recognises(source):
            return read(source)
    if not any(len(fields) >= 3 and is_number(fields[1].rstrip(",")) for fields in source.head()):
        return csv_tables.read_stations(source)
    return hypodd.read_stations(source)


def read_picks(source: Source) -> list[PickedEvent]:
    for recognises, read in _PICK_READERS:
        if recognises(source):
            return read(source)
    raise source.at().error(
        "these are not picks in a known format. If it is a table, say in data.columns which columns are event_id, "
        "station, phase and time. If ObsPy reads it, convert it with "
        'obspy.read_events(FILE).write("picks.xml", "QUAKEML"). docs/formats.md lists the formats.'
    )


def read_events(source: Source) -> list[Origin]:
    if any(recognises(source) for recognises, _ in _WITH_ORIGINS) or hypodd.recognises_phases(source):
        return _origins_only(source)
    if hypodd.recognises_relocated(source):
        return hypodd.read_relocated(source)
    if hypodd.recognises_events(source):
        return hypodd.read_events(source)
    if not find_header(source, csv_tables.EVENT_COLUMNS) and (number := growclust.event_format(source)):
        return growclust.read_events(source, number)
    if not find_header(source, csv_tables.EVENT_COLUMNS) and phase_cards.recognises(source):
        return _origins_only(source)
    return csv_tables.read_events(source)


def _origins_only(source: Source) -> list[Origin]:
    """Picks that the file's reader leaves out do not count as lost here."""
    left_out = dict(source.notes.left_out)
    origins = [event.origin for event in read_picks(source)]
    source.notes.left_out = left_out
    return origins


def _expect(value: Any, class_name: str) -> Any:
    import obspy

    if not isinstance(value, getattr(obspy, class_name)):
        raise HypocloudError(
            f"An obspy.{class_name} was expected, not a {type(value).__name__}. Files are named in the study."
        )
    return value


def stations_of_object(inventory: Any, notes: Notes) -> list[Station]:
    return obspy_objects.stations_of(_expect(inventory, "Inventory"), "the inventory")


def picks_of_object(catalog: Any, notes: Notes) -> list[PickedEvent]:
    return obspy_objects.events_of(_expect(catalog, "Catalog"), "the catalogue", notes)


def events_of_object(catalog: Any, notes: Notes) -> list[Origin]:
    return [event.origin for event in picks_of_object(catalog, Notes())]
