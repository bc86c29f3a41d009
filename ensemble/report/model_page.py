"""The report on velocity models."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from ensemble.experiments.model_check import ModelView
from ensemble.records.bulletin import positions_of
from ensemble.records.columns import Columns, chosen
from ensemble.report import look
from ensemble.report.page import Page, Section, table_of
from solvers.velocity.model import PHASES

_LAYER_TITLES = {
    "model": "Model",
    "layer": "Layer",
    "least_thickness_m": "Least thickness (m)",
    "median_thickness_m": "Median thickness (m)",
}


def model_page(views: list[ModelView], tables: dict[str, Columns], warnings: list[str]) -> Page:
    findings = [
        f"{view.name} reaches from {view.box.low_m[2]:,.0f} to {view.box.high_m[2]:,.0f} m in depth." for view in views
    ]
    sections = [
        Section(f"Sections: {view.name}", "Through the middle, with wells projected.", _sections(view))
        for view in views
    ]
    sections.append(Section("Depth profiles", "At 1,681 places over the whole area.", _profiles(views)))
    if "check_shots" in tables:
        findings = [
            f"In {name}, the measured {phase} times are {1e3 * abs(mean_s):.1f} ms "
            f"{'later' if mean_s > 0 else 'earlier'} on average; "
            f"they differ by {1e3 * rms_s:.1f} ms RMS and {1e3 * largest_s:.1f} ms at most."
            for name, phase, mean_s, rms_s, largest_s in zip(*tables["check_shot_fit"].values(), strict=True)
        ]
        sections.insert(
            0, Section("Check shots", "Along the receivers. Dashed lines are S.", _check_shots(tables["check_shots"]))
        )
    if len(tables["layers"]["layer"]):
        sections.append(Section("Layers", table=table_of(tables["layers"], _LAYER_TITLES)))
    return Page("Velocity models", findings, warnings, sections)


def _sections(view: ModelView) -> Figure:
    axes_m = np.linspace(*view.box, 300).T
    with look.figure(2, 2, 5.5, sharey=True, sharex="col") as (figure, panels):
        for row, phase in zip(panels, PHASES, strict=True):
            points_m = np.tile(np.mean(view.box, axis=0), (2, 300, 300, 1))
            points_m[0, ..., 0] = axes_m[0]
            points_m[1, ..., 1] = axes_m[1]
            points_m[..., 2] = axes_m[2][:, None]
            velocity_km_s = view.model.velocity_m_s(phase, points_m) / 1e3
            for across, axes in enumerate(row):
                limits = {"vmin": velocity_km_s.min(), "vmax": velocity_km_s.max()}
                image = axes.pcolormesh(
                    axes_m[across] / 1e3, axes_m[2] / 1e3, velocity_km_s[across], rasterized=True, **limits
                )
                look.draw_wells(axes, view.wells_m, across, 2)
                axes.set(
                    xlabel=look.AXIS_LABELS[across],
                    ylabel="" if across else "Depth (km)",
                    ylim=axes_m[2, [-1, 0]] / 1e3,
                )
            figure.colorbar(image, ax=row, label=f"{phase} velocity (km/s)")
    return figure


def _profiles(views: list[ModelView]) -> Figure:
    with look.figure(1, 2, 5, sharey=True) as (figure, panels):
        for view, colour in zip(views, cycle(look.SERIES), strict=False):
            depth_m = np.linspace(view.box.low_m[2], view.box.high_m[2], 400)
            columns_m = view.columns_m()
            points_m = np.stack(np.broadcast_arrays(columns_m[:, :1], columns_m[:, 1:], depth_m), axis=-1)
            for axes, phase in zip(panels, PHASES, strict=True):
                profiles = np.unique(view.model.velocity_m_s(phase, points_m), axis=0) / 1e3
                axes.plot(
                    profiles.T,
                    depth_m / 1e3,
                    color=colour,
                    linewidth=0.8,
                    alpha=max(1 / len(profiles), 0.01),
                    rasterized=True,
                )
                axes.set_xlabel(f"{phase} velocity (km/s)")
            panels[0].plot([], [], color=colour, label=view.name)
        panels[0].set_ylabel("Depth (km)")
        panels[0].invert_yaxis()
        panels[0].legend(loc="lower left")
    return figure


def _check_shots(shots: Columns) -> Figure:
    """Figures 12 and 13 of Azzola and Gaucher (2024)."""
    sources = np.unique(
        np.column_stack([positions_of(shots, "source_"), shots["phase"] == "S"]), axis=0, return_inverse=True
    )[1]
    with look.figure(1, 3, 4.5, sharey=True) as (figure, panels):
        panels[2].plot(shots["measured_s"], shots["depth_m"] / 1e3, ".", color="black", markersize=3, label="Measured")
        panels[1].axvline(0, color=look.GREY, linewidth=0.6)
        for name, colour in zip(dict.fromkeys(shots["model"]), cycle(look.SERIES), strict=False):
            for source in np.unique(sources):
                own = chosen(shots, (shots["model"] == name) & (sources == source))
                own = chosen(own, np.argsort(own["depth_m"]))
                for axes, values in zip(
                    panels, (own["velocity_m_s"] / 1e3, 1e3 * own["residual_s"], own["model_s"]), strict=True
                ):
                    axes.plot(
                        values,
                        own["depth_m"] / 1e3,
                        "--" if own["phase"][0] == "S" else "-",
                        color=colour,
                        label="" if source else name,
                    )
        for axes, label in zip(panels, ("Velocity (km/s)", "Measured − model (ms)", "Time (s)"), strict=True):
            axes.set_xlabel(label)
        panels[0].set_ylabel("Depth (km)")
        panels[0].invert_yaxis()
        panels[2].legend(loc="lower left")
    return figure
