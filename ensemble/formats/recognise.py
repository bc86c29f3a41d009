"""Choosing a reader by a file's content. A new input format is added here."""

from typing import Any

from ensemble.formats import csv_tables, growclust, hypodd, nlloc_hyp, nlloc_obs, obspy_objects
from ensemble.formats.delimited import find_header
from ensemble.formats.text import Source
from ensemble.records.notes import Notes
from ensemble.records.observations import Origin, PickedEvent, Station
from solvers.errors import HypocloudError


def read_stations(source: Source) -> list[Station]:
    if source.is_xml:
        return obspy_objects.read_stationxml(source)
    if find_header(source, csv_tables.STATION_COLUMNS) or not any(len(fields) >= 3 for fields in source.head()):
        return csv_tables.read_stations(source)
    return hypodd.read_stations(source)


def read_picks(source: Source) -> list[PickedEvent]:
    if source.is_xml:
        return obspy_objects.read_quakeml(source)
    if nlloc_hyp.recognises(source):
        return nlloc_hyp.read_events(source)
    if nlloc_obs.recognises(source):
        return nlloc_obs.read_picks(source)
    if hypodd.recognises_phases(source):
        return hypodd.read_phases(source)
    if find_header(source, csv_tables.PICK_COLUMNS):
        return csv_tables.read_picks(source)
    raise source.at().error(
        "these are not picks in a known format. Use QuakeML, NLLOC_OBS, .hyp, a hypoDD phase file, "
        "or a table with the columns event_id, station, phase, time."
    )


def read_events(source: Source) -> list[Origin]:
    if source.is_xml or nlloc_hyp.recognises(source) or hypodd.recognises_phases(source):
        return _origins_only(source)
    if hypodd.recognises_events(source):
        return hypodd.read_events(source)
    if not find_header(source, csv_tables.EVENT_COLUMNS) and (number := growclust.event_format(source)):
        return growclust.read_events(source, number)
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
