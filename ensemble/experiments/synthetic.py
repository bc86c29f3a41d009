"""A synthetic study of the Molasse type: the KIT velocities, with invented horizons, stations, wells and events."""

from typing import NamedTuple

import numpy as np

from ensemble.formats.delimited import csv_text
from ensemble.formats.dt import differential_times_text
from ensemble.location.observed_pairs import nearest_pairs
from ensemble.records.bulletin import position_columns
from ensemble.study import presets
from ensemble.study.toml_file import study_text
from solvers.compiled import Array
from solvers.geometry import Box, as_point
from solvers.parallel import available_cores
from solvers.traveltime.plan import TablePlan
from solvers.velocity.horizons import HorizonModel
from solvers.velocity.model import PHASES
from solvers.velocity.perturbation import RangePrior

_CORNER_M = np.array([4_460_000.0, 5_318_000.0, 0.0])
_HORIZON_DEPTHS_M = np.array([-550, 450, 1000, 1700, 2200, 2300, 2400, 2900])
_VP_VS = np.array([2.50, 2.11, 2.07, 1.90, 1.87, 1.87, 1.86, 1.84])
_FIRST_ORIGIN_S = 1_609_459_200.0  # 2021-01-01
_PICK_SIGMA_S = np.array([0.02, 0.04])
_DT_SIGMA_S = np.array([0.002, 0.004])


class Size(NamedTuple):
    events: int = 36
    stations: int = 8
    east_m: float = 12_000
    north_m: float = 10_000
    spacing_m: float = 40
    neighbours: int = 12
    models: int = 60
    bootstraps: int = 200
    earth: str = "prior"


def synthetic_study(size: Size, seed: int = 1) -> dict[str, str]:
    """The files of the study, by name. The true Earth is one draw from the study's own ranges."""
    rng = np.random.default_rng(seed)
    box = Box(as_point(_CORNER_M - [0, 0, 750]), as_point(_CORNER_M + np.array([size.east_m, size.north_m, 4500])))
    reference = _model(box)
    vp_range = (0.92 * reference.vp_m_s, 1.08 * reference.vp_m_s)
    vp_vs_range = (0.96 * _VP_VS, 1.04 * _VP_VS)
    prior = RangePrior(reference, vp_range, vp_vs_range, keep_order=True)
    sensors_m = _stations(reference, box, size.stations, rng)
    events_m = _events(box, size.events, rng)
    plan = TablePlan.for_model(
        reference, np.repeat(sensors_m, 2, axis=0), np.tile([0, 1], size.stations), box, box, size.spacing_m
    )
    tables = plan.fine(prior.model(prior.draw(rng)), Box.around(events_m), available_cores())
    origin_s = _FIRST_ORIGIN_S + np.cumsum(rng.uniform(3e3, 3e5, size.events)).round(3)
    late_s = rng.normal(0, 0.05, size.events).round(3)  # The error of the starting catalogue's origin times.
    times_s = tables.times_s(events_m[:, None], np.arange(2 * size.stations))
    ids = np.arange(1, size.events + 1).astype(str)
    names = np.array([f"SY{number:02}" for number in range(1, size.stations + 1)])
    velocities = {"name": reference.names, "vp_m_s": reference.vp_m_s, "vs_m_s": reference.vs_m_s}
    velocities |= dict(
        zip(("vp_min_m_s", "vp_max_m_s", "vp_vs_min", "vp_vs_max"), (*vp_range, *vp_vs_range), strict=True)
    )
    return {
        **{f"horizons/{name}.xyz": _surface(reference, index) for index, name in enumerate(reference.names)},
        "velocity.csv": csv_text(velocities),
        "stations.csv": csv_text(
            {"station": names, "east_m": sensors_m[:, 0], "north_m": sensors_m[:, 1], "elevation_m": -sensors_m[:, 2]}
        ),
        "events.csv": csv_text(
            {"event_id": ids, "origin_time": origin_s + late_s} | position_columns(rng.normal(events_m, 150).round())
        ),
        "truth.csv": csv_text({"event_id": ids, "origin_time": origin_s} | position_columns(events_m)),
        "wells.csv": _wells(reference, box),
        "picks.csv": _picks(ids, names, origin_s[:, None] + times_s, rng),
        "dt.cc": _differential_times(
            ids, names, nearest_pairs(events_m, size.neighbours, 1500), times_s - late_s[:, None], rng
        ),
        "study.toml": _settings(box, size),
    }


def _model(box: Box) -> HorizonModel:
    """Beds that dip and thicken to the south, under gentle hills."""
    east_m, north_m = (np.linspace(box.low_m[axis], box.high_m[axis], 41) for axis in (0, 1))
    east = (east_m - east_m.mean())[:, None, None]
    north = (north_m - north_m.mean())[None, :, None]
    burial_m = (_HORIZON_DEPTHS_M - _HORIZON_DEPTHS_M[0]) * (1 - 2e-5 * north + 0.015 * np.sin(east / 2500))
    ground_m = _HORIZON_DEPTHS_M[0] + 0.005 * north + 15 * np.sin(east / 1700) * np.cos(north / 2100)
    vp_m_s, vs_m_s = (np.array(table["KIT"], float) for table in (presets.VP_M_S, presets.VS_M_S))
    return HorizonModel(presets.HORIZONS, east_m, north_m, (ground_m + burial_m).round(1), vp_m_s, vs_m_s)


def _surface(model: HorizonModel, index: int) -> str:
    east_m, north_m = np.meshgrid(model.east_m, model.north_m, indexing="ij")
    rows = zip(east_m.ravel(), north_m.ravel(), model.depth_m[..., index].ravel(), strict=True)
    return "".join(f"{east:.1f} {north:.1f} {depth:.1f}\n" for east, north, depth in rows)


def _stations(model: HorizonModel, box: Box, count: int, rng: np.random.Generator) -> Array:
    """A sunflower spiral covers the area evenly. The innermost sensor is 600 m down a borehole."""
    radius = 0.45 * np.sqrt((np.arange(count) + 0.3) / count)
    angle = 2.4 * np.arange(count) + rng.uniform(0, 0.3, count)
    east_m, north_m = (
        np.round(box.low_m[axis] + box.size_m[axis] * (0.5 + radius * wave(angle)))
        for axis, wave in enumerate((np.sin, np.cos))
    )
    return np.column_stack(
        [east_m, north_m, np.ceil(model.horizons_at(east_m, north_m)[:, 0]) + 600 * (np.arange(count) == 0)]
    )


def _events(box: Box, count: int, rng: np.random.Generator) -> Array:
    """Two steep fault patches at the base of the reservoir, and one event in twelve on its own."""
    centres_m = np.array([[0.62, 0.52, 0.0], [0.36, 0.42, 0.0]]) * box.size_m + [
        [*box.low_m[:2], 3300],
        [*box.low_m[:2], 2900],
    ]
    along = np.array([[[0.7, 0.7, 0], [0.2, -0.2, 0.96]], [[0.9, -0.4, 0], [0.1, 0.3, 0.95]]])
    patch = (np.arange(count) % 3 == 2).astype(int)
    events_m = (
        centres_m[patch]
        + np.einsum("ei,eij->ej", rng.uniform(-1, 1, (count, 2)) * [500, 300], along[patch])
        + rng.normal(0, 15, (count, 3))
    )
    alone = np.arange(count) % 12 == 11
    events_m[alone] = box.low_m + box.size_m * rng.uniform([0.25, 0.25, 0.5], [0.75, 0.75, 0.8], (alone.sum(), 3))
    return events_m.round(1)


def _wells(model: HorizonModel, box: Box) -> str:
    """A doublet from one pad, each well bending toward a fault patch and ending at the reservoir's base."""
    pad_m = np.mean(box, axis=0)[:2]
    share = np.linspace(0, 1, 21)
    ends_m = box.low_m[:2] + np.array([[0.61, 0.53], [0.38, 0.41]]) * box.size_m[:2]
    head_m = model.horizons_at(*pad_m)[0]
    base_m = model.horizons_at(*ends_m.T)[:, -1:] + 100
    across_m = pad_m + (ends_m - pad_m)[:, None] * share[:, None] ** 3
    paths_m = np.column_stack([across_m.reshape(-1, 2), (head_m + (base_m - head_m) * share).ravel()])
    return csv_text({"well": np.repeat(["Injector", "Producer"], len(share))} | position_columns(paths_m.round()))


def _picks(ids: Array, names: Array, arrival_s: Array, rng: np.random.Generator) -> str:
    event, station_phase = np.nonzero(rng.random(arrival_s.shape) < 0.92)
    sigma_s = _PICK_SIGMA_S[station_phase % 2]
    return csv_text(
        {
            "event_id": ids[event],
            "station": names[station_phase // 2],
            "phase": np.array(PHASES)[station_phase % 2],
            "pick_time": rng.normal(arrival_s[event, station_phase], sigma_s).round(4),
            "sigma_s": sigma_s,
        }
    )


def _differential_times(ids: Array, names: Array, pairs: Array, times_s: Array, rng: np.random.Generator) -> str:
    """One in fifty has skipped a cycle."""
    rows = {}
    labels = names.tolist()
    for first, second in pairs:
        station_phases = np.flatnonzero(rng.random(times_s.shape[1]) < 0.7)
        skips_s = rng.choice([0, -0.1, 0.1], len(station_phases), p=[0.98, 0.01, 0.01])
        dt_s = (
            rng.normal(
                times_s[first, station_phases] - times_s[second, station_phases], _DT_SIGMA_S[station_phases % 2]
            )
            + skips_s
        )
        columns = zip(
            station_phases.tolist(), dt_s.tolist(), rng.uniform(0.65, 0.98, len(station_phases)).tolist(), strict=True
        )
        rows[ids[first], ids[second]] = [
            (labels[station_phase // 2], dt, quality, PHASES[station_phase % 2])
            for station_phase, dt, quality in columns
        ]
    return differential_times_text(rows)


def _settings(box: Box, size: Size) -> str:
    values = {
        "crs": "EPSG:31468",
        "data": {
            "stations": "stations.csv",
            "picks": "picks.csv",
            "events": "events.csv",
            "differential_times": "dt.cc",
            "wells": "wells.csv",
        },
        "model": {"kind": "horizons", "file": "velocity.csv", "horizons": "horizons"},
        "grid": dict(zip(("east_m", "north_m", "depth_m"), np.transpose(box).tolist(), strict=True))
        | {"spacing_m": size.spacing_m},
        "perturbation": {"kind": "ranges", "keep_order": True},
        "ensemble": {"earth": size.earth, "models": size.models, "bootstraps": size.bootstraps, "seed": 1},
    }
    return study_text(
        values,
        "A synthetic study. The velocities are the KIT model of Azzola and Gaucher (2024); "
        "all else is invented.\ntruth.csv holds the true hypocentres.",
    )
