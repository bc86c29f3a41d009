"""The report of a simulation: record sections and snapshots."""

import math

import numpy as np
from matplotlib.figure import Figure

from ensemble.records.notes import Notice
from ensemble.report import look
from ensemble.report.page import Page, Section
from ensemble.waveforms.simulate import Simulated, Simulation
from ensemble.waveforms.site import Site

_MOST_SOURCES = 12
_MOST_STATIONS = 40
_MOST_SNAPSHOTS = 4


def simulation_page(simulation: Simulation, warnings: list[Notice]) -> Page:
    site, shots = simulation
    sections = []
    for shot in shots[:_MOST_SOURCES]:
        name = shot.source.origin.event_id
        sections.append(
            Section(
                f"Records: {name}",
                "Nearest station first. Each is scaled to its own peak, which is given beside it.",
                _records(site, shot),
            )
        )
        if shot.snapshots is not None:
            sections.append(
                Section(
                    f"Wavefield: {name}",
                    "Ground speed in a west–east section through the source, each scaled to its peak.",
                    _snapshots(shot),
                )
            )
    method = "finite differences" if site.simulator.solver == "finite-difference" else "wavenumber integration"
    finding = (
        f"{len(shots):,} sources were simulated at {len(site.names):,} stations by {method}, with waves up to "
        f"{site.simulator.recording.wavelet.highest_hz:.3g} Hz."
    )
    return Page("Synthetic seismograms", [finding], warnings, sections)


def _records(site: Site, shot: Simulated) -> Figure:
    distance_km = np.linalg.norm(site.sensors_m - shot.source_m, axis=1) / 1e3
    order = np.argsort(distance_km)[:: math.ceil(len(distance_km) / _MOST_STATIONS)]
    peaks_m_s = np.abs(shot.traces_m_s[order]).max(axis=(1, 2))
    time_s = np.arange(shot.traces_m_s.shape[2]) * site.simulator.recording.interval_s
    with look.figure(1, 3, 1.5 + 0.3 * len(order), sharey=True) as (figure, panels):
        for component, (axes, title) in enumerate(zip(panels, ("East", "North", "Up"), strict=True)):
            scaled = shot.traces_m_s[order, component].T / np.maximum(peaks_m_s, 1e-300)
            axes.plot(time_s, 0.6 * scaled - np.arange(len(order)), color=look.BLUE, linewidth=0.7)
            axes.set(title=title, xlabel="Time from the origin (s)")
        labels = [
            f"{site.names[index]}, {distance_km[index]:.1f} km, {peak:.1e} m/s"
            for index, peak in zip(order, peaks_m_s, strict=True)
        ]
        panels[0].set_yticks(-np.arange(len(order)), labels, fontsize=7)
    return figure


def _snapshots(shot: Simulated) -> Figure:
    shown = shot.snapshots.isel(time_s=slice(None, None, math.ceil(shot.snapshots.sizes["time_s"] / _MOST_SNAPSHOTS)))
    with look.figure(1, shown.sizes["time_s"], 3.2, squeeze=False, sharey=True) as (figure, panels):
        for axes, time_s, section in zip(panels[0], shown["time_s"].values, shown["section_m_s"].values, strict=True):
            axes.pcolormesh(
                shown["east_m"] / 1e3, shown["depth_m"] / 1e3, np.linalg.norm(section, axis=1).T, rasterized=True
            )
            look.true_scale(axes, 0, 2)
            axes.set_title(f"{time_s:.3g} s")
    return figure
