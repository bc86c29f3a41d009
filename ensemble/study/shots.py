"""Sources whose place, and perhaps time, is known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.formats import csv_tables, recognise
from ensemble.formats.text import Source
from ensemble.records.frame import Frame
from ensemble.records.names import EventIds
from ensemble.records.notes import quoted
from ensemble.records.observations import Origin, PickedEvent
from ensemble.study.events import check_origin_time
from solvers.compiled import Array


class Shots(NamedTuple):
    events: Array
    positions_m: Array
    time_s: Array  # NaN where it is not known.


def read_shots(source: Source) -> list[Origin]:
    """As a catalogue is read, but a table needs no column of times."""
    if csv_tables.lacks_times(source):
        return csv_tables.read_points(source, "shot_id")
    return recognise.read_events(source)


def match_shots(shots: Sequence[Origin], events: Sequence[PickedEvent], frame: Frame) -> Shots:
    ids = EventIds([event.origin.event_id for event in events] if shots else [])
    numbers = np.array([ids.find(shot.event_id) for shot in shots], int)
    positions_m = frame.positions_m(shots)
    for shot, number, position_m in zip(shots, numbers, positions_m, strict=True):
        name = f"the shot {quoted(shot.event_id)}"
        if np.isnan(position_m).any():
            raise shot.where.error(f"{name} has no place. Give it one, or remove the row.")
        if not events[number].picks:
            raise shot.where.error(f"{name} has no picks. Add them to data.picks under this id, or remove the row.")
        check_origin_time(shot, events[number])
    return Shots(numbers, positions_m, np.array([shot.time_s for shot in shots]))
