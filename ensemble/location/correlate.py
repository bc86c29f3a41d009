"""Differential times from waveforms: each station's phase is one task."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ensemble.formats import hypodd
from ensemble.formats.codes import distinct_codes
from ensemble.formats.delimited import csv_text
from ensemble.formats.dt import differential_times_text
from ensemble.formats.polarities import read_reversals
from ensemble.formats.reloc import whole_number_ids
from ensemble.location.lags import REVERSED, TOO_SLOW, Task, measure
from ensemble.location.observed_pairs import nearest_pairs
from ensemble.location.reference import locate_in_reference
from ensemble.location.traces import Span, index_waveforms, waveform_paths
from ensemble.records.bulletin import position_columns
from ensemble.records.columns import Columns
from ensemble.records.names import could_be_one, split_name
from ensemble.records.notes import quoted
from ensemble.runtime.executor import open_executor
from ensemble.study.study import Study
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.parallel import available_cores
from solvers.velocity.model import PHASES

_OFTEN_REVERSED = 0.25
_COLUMNS = ("event_id", "other_event_id", "station", "differential_time_s", "correlation", "phase")


class Correlated(NamedTuple):
    files: dict[str, str]  # dt.cc, and the catalogue that its times count from if the study has none.
    times: Columns


def correlate_study(study: Study, workers: int | None, address: str | None, numbered: bool = False) -> Correlated:
    settings = study.settings.correlation
    paths = waveform_paths(study)
    station_phases = study.station_phases(with_differential_times=False)
    _refuse_blanks([*(() if numbered else study.event_ids), *station_phases.station_names])
    if numbered and not study.frame.crs:
        raise study.inputs.where("crs").error(
            "hypoDD's lists need degrees. Name the stations' system with the key crs."
        )
    positions_m, origin_s, files = _origins(study, workers)
    ids = study.event_ids
    names = {index: study.stations.records[index].name for index in np.unique(station_phases.used // 2).tolist()}
    if numbered:
        origin_s = origin_s.round(2)  # As event.dat has them.
        ids, names, files = _numbered(study, positions_m, origin_s, names)
    pairs = nearest_pairs(positions_m, settings.neighbours, settings.max_separation_m)
    rows = defaultdict(list)
    with open_executor(workers, address) as executor:
        tasks = _tasks(study, station_phases.used, index_waveforms(study, paths, executor.map))
        for task, (measured, failures) in zip(
            tasks, executor.shown("Station phases", measure, (settings, pairs), tasks), strict=True
        ):
            station, phase = divmod(task.station_phase, 2)
            for (first, second), lag in measured.items():
                dt_s = lag.apart_s - (origin_s[first] - origin_s[second])
                rows[first, second].append((names[station], dt_s, lag.coefficient, PHASES[phase]))
            _tell_failures(study, study.stations.records[station].name, failures, len(measured))
    if not rows:
        reasons = study.notes.counts() or [
            f"No two events with a common pick are within correlation.max_separation_m = {settings.max_separation_m:g}"
        ]
        raise HypocloudError(" ".join(["No differential time could be measured.", *(f"{line}." for line in reasons)]))
    by_pair = {(ids[first], ids[second]): rows[first, second] for first, second in sorted(rows)}
    flat = zip(*((*pair, *row) for pair, own in by_pair.items() for row in own), strict=True)
    return Correlated(
        files | {"dt.cc": differential_times_text(by_pair)}, dict(zip(_COLUMNS, map(list, flat), strict=True))
    )


def _tasks(study: Study, station_phases: Array, spans: dict[int, list[Span]]) -> list[Task]:
    arrivals = study.arrivals
    reversals = study.inputs.read("data.polarity_reversals", study.settings.data.polarity_reversals, read_reversals)
    tasks = []
    for station_phase in station_phases.tolist():
        own = arrivals.station_phases == station_phase
        name = study.stations.records[station_phase // 2].name
        picks_s = dict(zip(arrivals.events[own].tolist(), arrivals.time_s[own].tolist(), strict=True))
        reversed_s = [(own.start_s, own.end_s) for own in reversals if could_be_one(name, own.station)]
        tasks.append(Task(station_phase, spans.get(station_phase // 2, []), picks_s, reversed_s))
    return tasks


def _tell_failures(study: Study, station: str, failures: Counter[str], measured: int) -> None:
    for why, count in failures.items():
        study.notes.leave_out("differential times", why, count)
    if failures[TOO_SLOW]:
        study.notes.warn(
            "sampled_too_slowly",
            f"{quoted(station)} is sampled too slowly for correlation.band_hz, and is left out.",
            "slow stations",
        )
    if failures[REVERSED] > _OFTEN_REVERSED * measured:
        study.notes.warn(
            "reversed_sensor",
            f"At {quoted(station)}, {failures[REVERSED]:,} pairs fit better with one polarity reversed, "
            "and are left out. "
            "If its sensor was turned round, say when in data.polarity_reversals.",
            "stations that may be reversed",
        )


def _numbered(
    study: Study, positions_m: Array, origin_s: Array, names: dict[int, str]
) -> tuple[Array, dict[int, str], dict[str, str]]:
    """Ids and station codes that hypoDD and GrowClust can hold, their lists, and the key to the ids."""
    ids = study.event_ids
    numbers = np.array(whole_number_ids(ids.tolist()))
    bare = [split_name(name)[1] for name in names.values()]
    keys = [code + "?" * bare[:index].count(code) for index, code in enumerate(bare)]
    codes = list(map(distinct_codes(keys, 5, r"[A-Za-z0-9_]").__getitem__, keys))
    placed = np.isfinite(positions_m[:, 0])
    magnitudes = np.array([event.origin.magnitude for event in study.events])
    events_m = positions_m[placed]
    sensors_m = study.stations.positions_m[list(names)]
    files = hypodd.events_text(
        numbers[placed].tolist(), origin_s[placed], study.frame.to_degrees(events_m), events_m[:, 2], magnitudes[placed]
    )
    files["station.dat"] = hypodd.stations_text(codes, study.frame.to_degrees(sensors_m), sensors_m[:, 2])
    files["ids.csv"] = csv_text({"number": numbers, "event_id": ids})
    return numbers.astype(str), dict(zip(names, codes, strict=True)), files


def _refuse_blanks(names: list[str]) -> None:
    for name in names:
        if len(name.split()) != 1 or name[0] in "#*":
            raise HypocloudError(
                f"dt.cc cannot hold the name {quoted(name)}. Use ids and station names without blanks or a leading # "
                "or *."
            )


def _origins(study: Study, workers: int | None) -> tuple[Array, Array, dict[str, str]]:
    if np.isfinite(study.catalogue_m).all() and np.isfinite(study.catalogue_time_s).all():
        return study.catalogue_m, study.catalogue_time_s, {}
    reference = locate_in_reference(
        study.survey(with_differential_times=False),
        study.settings.location,
        study.settings.ensemble.seed,
        workers or available_cores(),
    )
    positions_m = np.where(np.isfinite(study.catalogue_m), study.catalogue_m, reference.found.hypocentres[:, :3])
    study.notes.warn(
        "origins_located",
        "Some events have no starting origin, so they were located. "
        "Name the events.csv that is written as data.events.",
        severity="note",
    )
    return (
        positions_m,
        reference.zero_s,
        {
            "events.csv": csv_text(
                {"event_id": study.event_ids, "origin_time": reference.zero_s} | position_columns(positions_m)
            )
        },
    )
