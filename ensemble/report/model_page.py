"""The report on velocity models."""

import math
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from ensemble.experiments.model_check import ModelView
from ensemble.records.bulletin import positions_of
from ensemble.records.columns import Columns, chosen
from ensemble.records.notes import Notice
from ensemble.report import look
from ensemble.report.page import Page, Section, table_of
from solvers.compiled import Array
from solvers.velocity.horizons import HorizonModel
from solvers.velocity.model import PHASES

_MOST_HORIZONS = 12
_PROFILE_LABELS = ("P velocity (km/s)", "S velocity (km/s)", "Vp/Vs")
_LAYER_TITLES = {
    "model": "Model",
    "layer": "Layer",
    "least_thickness_m": "Least thickness (m)",
    "median_thickness_m": "Median thickness (m)",
}


def model_page(views: list[ModelView], tables: dict[str, Columns], warnings: list[Notice]) -> Page:
    findings = [
        f"{view.name} reaches from {view.box.low_m[2]:,.0f} to {view.box.high_m[2]:,.0f} m in depth." for view in views
    ]
    sections = [
        Section(f"Sections: {view.name}", "Through the middle, with wells projected.", _sections(view))
        for view in views
    ]
    sections += [
        Section(f"Horizons: {view.name}", "The depth of each bed's top, with the wells.", _horizons(view, view.model))
        for view in views
        if isinstance(view.model, HorizonModel)
    ]
    logs = tables.get("sonic_logs")
    text = "At 1,681 places over the whole area." + (" Dots are the sonic logs." if logs else "")
    sections.append(Section("Depth profiles", text, _profiles(views, logs)))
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
    findings += _about_logs(logs) if logs else []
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


def _about_logs(logs: Columns) -> list[str]:
    findings = []
    for name in dict.fromkeys(logs["model"]):
        for wave in ("vp", "vs"):
            ratios = (logs[f"model_{wave}_m_s"] / logs[f"log_{wave}_m_s"])[logs["model"] == name]
            if np.isfinite(ratios).any():
                excess = np.nanmedian(ratios) - 1
                side = "above" if excess > 0 else "below"
                findings.append(f"In {name}, {wave.capitalize()} is typically {abs(excess):.1%} {side} the logs'.")
    return findings


def _horizons(view: ModelView, model: HorizonModel) -> Figure:
    count = min(len(model.names), _MOST_HORIZONS)
    rows = math.ceil(count / 3)
    with look.figure(rows, 3, 2.4 * rows, squeeze=False, sharex=True, sharey=True) as (figure, panels):
        for axes, name, depth_m in zip(panels.flat, model.names[:count], model.depth_m.T, strict=False):
            image = axes.pcolormesh(model.east_m / 1e3, model.north_m / 1e3, depth_m, cmap="viridis_r", rasterized=True)
            look.draw_wells(axes, view.wells_m, 0, 1)
            axes.set(title=name[:30], aspect="equal")
            figure.colorbar(image, ax=axes, label="Depth (m)").ax.invert_yaxis()
        for axes in panels.flat[count:]:
            axes.axis("off")
        figure.supxlabel(look.AXIS_LABELS[0], fontsize=9)
        figure.supylabel(look.AXIS_LABELS[1], fontsize=9)
    return figure


def _with_ratio(vp_m_s: Array, vs_m_s: Array) -> list[Array]:
    return [vp_m_s / 1e3, vs_m_s / 1e3, vp_m_s / vs_m_s]


def _profiles(views: list[ModelView], logs: Columns | None) -> Figure:
    """Figures 5, 7 and 8 of Azzola and Gaucher (2024)."""
    with look.figure(1, 3, 5, sharey=True) as (figure, panels):
        for view, colour in zip(views, cycle(look.SERIES), strict=False):
            depth_m = np.linspace(view.box.low_m[2], view.box.high_m[2], 400)
            columns_m = view.columns_m()
            points_m = np.stack(np.broadcast_arrays(columns_m[:, :1], columns_m[:, 1:], depth_m), axis=-1)
            quantities = _with_ratio(*(view.model.velocity_m_s(phase, points_m) for phase in PHASES))
            for axes, values in zip(panels, quantities, strict=True):
                profiles = np.unique(values.round(4), axis=0)
                opacity = max(1 / len(profiles), 0.01)
                axes.plot(profiles.T, depth_m / 1e3, color=colour, linewidth=0.8, alpha=opacity, rasterized=True)
            panels[0].plot([], [], color=colour, label=view.name)
        for axes, label in zip(panels, _PROFILE_LABELS, strict=True):
            axes.set_xlabel(label)
        if logs:
            for axes, values in zip(panels, _with_ratio(logs["log_vp_m_s"], logs["log_vs_m_s"]), strict=True):
                axes.plot(values, logs["depth_m"] / 1e3, ".", color="black", markersize=1.5, rasterized=True)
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
