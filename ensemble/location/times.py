"""Travel times in the reference model, at the accuracy that an ensemble uses."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ensemble.formats.csv_tables import read_points
from ensemble.formats.text import Source
from ensemble.location.accuracy import accurate_times, warn_if_inaccurate
from ensemble.records.columns import Columns
from ensemble.records.notes import quoted
from ensemble.study.stations import StationPhases
from ensemble.study.study import Study
from solvers.geometry import Box
from solvers.velocity.model import PHASES


def travel_times(study: Study, points_file: Path, threads: int) -> Columns:
    """To every listed station, or those within `location.max_distance_m` of the points."""
    points = read_points(Source.open(points_file, study.notes), "point_id")
    points_m = study.frame.positions_m(points)
    stations = study.stations
    distance_m = np.linalg.norm(stations.positions_m[:, :2] - np.median(points_m[:, :2], axis=0), axis=1)
    near = distance_m <= (study.settings.location.max_distance_m or np.inf)
    study.notes.leave_out("stations", "beyond location.max_distance_m", np.sum(~near))
    if not near.any():
        raise points[0].where.error(
            "no station is within location.max_distance_m of the points. Check their coordinates."
        )
    station_phases = StationPhases(stations, np.flatnonzero(np.repeat(near, 2)))
    plans = study.plans(station_phases, points_m)
    region = Box.around(points_m)
    for index in np.flatnonzero(~plans[-1].extent.holds(points_m)):
        raise points[index].where.error(
            f"point {quoted(points[index].event_id)} lies outside the grid. Move it, or widen [grid]."
        )
    plan = replace(plans[0].reaching(region), search=region)
    tolerance_s = study.settings.ensemble.audit_tolerance_s
    times = accurate_times(plan, study.velocities.reference, points_m, tolerance_s, threads)
    warn_if_inaccurate(times, tolerance_s, study.notes)
    count = len(station_phases.used)
    return {
        "point_id": np.repeat(np.array([point.event_id for point in points], object), count),
        "station": np.tile(station_phases.station_names, len(points)),
        "phase": np.tile(np.array(PHASES, object)[station_phases.phases], len(points)),
        "time_s": times.fine.times_s(points_m[:, None], np.arange(count)).ravel(),
    }
