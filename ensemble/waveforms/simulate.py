"""Seismograms of a study's sources."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ensemble.formats.codes import distinct_codes
from ensemble.formats.mseed import as_stream, mseed_bytes, station_codes
from ensemble.formats.source_tables import PointSource, read_point_sources
from ensemble.records.bulletin import position_columns
from ensemble.records.columns import Columns
from ensemble.records.notes import quoted
from ensemble.study.events import refuse_repeats
from ensemble.study.study import Study
from ensemble.waveforms.site import Site, largest_shot_bytes, listed_station_phases, read_site, share_out, wave_settings
from solvers.compiled import Array
from solvers.waves.finite_difference import run_shot
from solvers.waves.simulator import Solver
from solvers.waves.sources import turned_strengths

FILES = ("sources", "stations")


class Simulated(NamedTuple):
    source: PointSource
    source_m: Array
    traces_m_s: Array  # By station; true east, true north and up; and sample.
    snapshots: Any  # An xarray.Dataset, or None.


class Simulation(NamedTuple):
    site: Site
    shots: list[Simulated]

    def streams(self) -> dict[str, Any]:
        rate_hz = 1 / self.site.simulator.recording.interval_s
        return {
            origin.event_id: as_stream(shot.traces_m_s, self.site.names, origin.time_s, rate_hz)
            for shot in self.shots
            for origin in [shot.source.origin]
        }


def simulate_study(study: Study, solver: Solver | None, workers: int | None, address: str | None) -> Simulation:
    settings = wave_settings(study)
    if not settings.sources:
        raise study.inputs.missing("waveforms.sources", 'sources = "sources.csv"')
    sources = read_point_sources(study.inputs.open("waveforms.sources", settings.sources))
    refuse_repeats(origins := [source.origin for source in sources])
    sources_m = study.frame.positions_m(origins)
    named = [(own.where, f"source {quoted(own.event_id)}") for own in origins]
    site = read_site(study, listed_station_phases(study, sources_m), sources_m, named, solver)
    samples = _snapshot_samples(study, site)
    to_map = np.swapaxes(study.frame.to_true(sources_m), 1, 2)
    shot_bytes = largest_shot_bytes(
        study, [(site.simulator, np.vstack([own_m, site.sensors_m])) for own_m in sources_m]
    )
    items = list(
        zip(sources_m, turned_strengths(np.array([source.strength for source in sources]), to_map), strict=True)
    )
    to_components = study.frame.to_true(site.sensors_m) * [1, 1, -1]
    results = share_out(_simulate, (site, samples), items, shot_bytes, workers, address)
    study.notes.with_counts()
    return Simulation(
        site,
        [
            Simulated(source, source_m, to_components @ traces, snapshots)
            for source, source_m, (traces, snapshots) in zip(sources, sources_m, results, strict=True)
        ],
    )


def _snapshot_samples(study: Study, site: Site) -> tuple[int, ...]:
    recording = site.simulator.recording
    where = study.inputs.where("waveforms.snapshot_times_s")
    samples = tuple(sorted({round(time_s / recording.interval_s) for time_s in wave_settings(study).snapshot_times_s}))
    if samples and samples[-1] >= recording.samples:
        raise where.error("a snapshot lies at or after the record's end. Remove it, or raise duration_s.")
    if samples and site.simulator.solver == "wavenumber":
        study.notes.warn(
            "no_snapshots",
            f"{where}: only finite differences have a wavefield, so there are no snapshots.",
            severity="note",
        )
    return samples


def _simulate(shared: tuple[tuple[Site, tuple[int, ...]], int], source: tuple[Array, Array]) -> tuple[Array, Any]:
    import xarray

    (site, samples), processes = shared
    if not samples or site.simulator.solver == "wavenumber":
        return site.simulator.seismograms(*source, site.sensors_m, processes), None
    shot = replace(site.simulator.shot(*source, site.sensors_m), snapshot_samples=samples)
    result = run_shot(shot, processes)
    axes = ("east_m", "north_m", "depth_m")
    snapshots = xarray.Dataset(
        {
            "section_m_s": (("time_s", "east_m", "component", "depth_m"), result.sections_m_s.astype(np.float32)),
            "surface_m_s": (("time_s", "east_m", "north_m", "component"), result.surfaces_m_s.astype(np.float32)),
        },
        {"time_s": np.multiply(samples, shot.recording.interval_s), "component": ["east", "north", "down"]}
        | {name: shot.layout.lattice.axis_m(axis) for axis, name in enumerate(axes)},
    )
    return result.traces.reshape(len(site.sensors_m), 3, -1), snapshots


def simulation_files(simulation: Simulation) -> tuple[dict[str, Columns], dict[str, str | bytes]]:
    """Ids become file names only after losing what a path could misread."""

    site, shots = simulation
    streams = simulation.streams()
    files = dict[str, str | bytes]()
    stems = distinct_codes(streams, 100, r"[\w+-]")
    for shot, (source_id, stream) in zip(shots, streams.items(), strict=True):
        files[f"{stems[source_id]}.mseed"] = mseed_bytes(stream)
        if shot.snapshots is not None:
            files[f"{stems[source_id]}.snapshots.nc"] = bytes(shot.snapshots.to_netcdf(engine="scipy"))
    tables = {
        "sources": {"source_id": list(streams), "file": [f"{stems[source_id]}.mseed" for source_id in streams]}
        | position_columns(np.array([shot.source_m for shot in shots])),
        "stations": {"station": site.names, "code": list(station_codes(site.names).values())}
        | position_columns(site.sensors_m),
    }
    return tables, files
