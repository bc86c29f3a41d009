"""Choosing a reader by a file's content. A new input format is added here."""

from ensemble.formats import csv_tables, hypodd, nlloc_obs
from ensemble.formats.delimited import find_header
from ensemble.formats.records import Origin, PickedEvent, Station
from ensemble.formats.text import Source


def read_stations(source: Source) -> list[Station]:
    if find_header(source, csv_tables.STATION_COLUMNS) or not any(len(fields) >= 3 for fields in source.head()):
        return csv_tables.read_stations(source)
    return hypodd.read_stations(source)


def read_picks(source: Source) -> list[PickedEvent]:
    if nlloc_obs.recognises(source):
        return nlloc_obs.read_picks(source)
    if hypodd.recognises_phases(source):
        return hypodd.read_phases(source)
    if find_header(source, csv_tables.PICK_COLUMNS):
        return csv_tables.read_picks(source)
    raise source.at().error(
        "these are not picks in a known format. Use NLLOC_OBS, a hypoDD phase file, "
        "or a table with the columns event_id, station, phase, time."
    )


def read_events(source: Source) -> list[Origin]:
    if hypodd.recognises_phases(source):
        return [event.origin for event in hypodd.read_phases(source)]
    if hypodd.recognises_events(source):
        return hypodd.read_events(source)
    return csv_tables.read_events(source)
