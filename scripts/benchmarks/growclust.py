"""GrowClust on the same events and differential times as a study, in the profile under the events."""

from pathlib import Path

import numpy as np

from benchmarks.measure import cost_of, scratch
from ensemble.formats.dates import as_datetime
from ensemble.formats.dt import differential_times_text
from ensemble.store.folder import Folder
from ensemble.study.study import Study
from solvers.velocity.model import PHASES


def growclust_bootstrap_s(study: Study, program: Path, bootstraps: int = 10) -> float:
    """The time that each bootstrap adds, so that reading and tables do not count against GrowClust."""
    if study.frame.crs is None or np.isnan(study.catalogue_m).any():
        raise SystemExit("GrowClust needs a study with a crs and a starting position for every event.")
    files = {
        "events": _events(study),
        "stations": _stations(study),
        "dt": numbered_times(study),
        "model": _profile(study),
    }
    with scratch() as folder:
        Folder.at(folder).write_all(files, overwrite=False)
        seconds = []
        for count in (0, bootstraps):
            (folder / "control").write_text(_control(study, count))
            seconds.append(cost_of([program, "control"], folder).seconds)
        if not (folder / "boot").exists():
            raise SystemExit("GrowClust stopped before its bootstraps.")
    return (seconds[1] - seconds[0]) / bootstraps


def _top_m(study: Study) -> float:
    """GrowClust's depths count from its stations."""
    return float(np.median(study.station_phases(with_differential_times=True).sensors_m[:, 2]))


def _events(study: Study) -> str:
    depths_km = (study.catalogue_m[:, 2] - _top_m(study)) / 1e3
    rows = zip(study.catalogue_time_s, *study.frame.to_degrees(study.catalogue_m), depths_km, strict=True)
    return "".join(
        f"{as_datetime(time_s):%Y %m %d %H %M %S.%f} {latitude:.6f} {longitude:.6f} {depth_km:.3f} 0 0 0 0 {number}\n"
        for number, (time_s, latitude, longitude, depth_km) in enumerate(rows, 1)
    )


def _stations(study: Study) -> str:
    used = np.unique(study.differential_times.station_phases // 2)
    rows = zip(used, *study.frame.to_degrees(study.stations.positions_m[used]), strict=True)
    return "".join(f"S{index:03} {latitude:.6f} {longitude:.6f}\n" for index, latitude, longitude in rows)


def numbered_times(study: Study) -> str:
    rows: dict[tuple[str, str], list[tuple[str, float, float, str]]] = {}
    for first, second, station_phase, dt_s, quality in zip(
        *(part.tolist() for part in study.differential_times[:5]), strict=True
    ):
        observation = (f"S{station_phase // 2:03}", dt_s, quality, PHASES[station_phase % 2])
        rows.setdefault((str(first + 1), str(second + 1)), []).append(observation)
    return differential_times_text(rows)


def _deepest_km(study: Study) -> float:
    return float(np.ceil((study.catalogue_m[:, 2].max() - _top_m(study)) / 1e3 + 5))


def _profile(study: Study) -> str:
    """Velocities are kept from falling with depth, which GrowClust's ray tracer does not allow."""
    depths_km = np.linspace(0, 4 * _deepest_km(study), 200)
    east_m, north_m, _ = np.median(study.catalogue_m, axis=0)
    points_m = np.column_stack(np.broadcast_arrays(east_m, north_m, _top_m(study) + 1e3 * depths_km))
    vp, vs = (np.maximum.accumulate(study.velocities.reference.velocity_m_s(phase, points_m)) / 1e3 for phase in PHASES)
    rows = zip(depths_km, vp + 1e-3 * depths_km, vs + 1e-3 * depths_km, strict=True)
    return "".join("{:.3f} {:.4f} {:.4f}\n".format(*row) for row in rows)


def _control(study: Study, bootstraps: int) -> str:
    settings = study.settings.relocation
    deepest_km = _deepest_km(study)
    sensors_m = study.stations.positions_m[np.unique(study.differential_times.station_phases // 2)]
    farthest_km = np.linalg.norm(sensors_m - np.median(study.catalogue_m, axis=0), axis=1).max() / 1e3 + 20
    lines = (
        "1\nevents\n1\nstations\n1 12\ndt\nmodel\nfine\ntimes.p\ntimes.s\n1.732 0",
        f"0 {deepest_km} {deepest_km / 50}\n0 {farthest_km:.0f} {round(farthest_km) / 200}",
        f"{settings.min_correlation} {settings.max_station_distance_m / 1e3} {settings.max_rms_s}\n0 0 0 0",
        f"{bootstraps} 1\ncatalogue\nclusters\nlog\nboot\n",
    )
    return "\n".join(lines)
