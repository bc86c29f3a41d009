"""Figures on a learned Earth."""

import numpy as np
from matplotlib.figure import Figure

from ensemble.records.bulletin import Bulletin, positions_of
from ensemble.records.columns import Columns, chosen
from ensemble.report import look
from solvers.velocity.model import PHASES

LEAST_RESOLVED = 0.3


_MOST_STATIONS = 60


def profile_bands(profile: Columns) -> Figure:
    depth_km = profile["depth_m"] / 1e3
    with look.figure(1, 2, 5, sharey=True) as (figure, panels):
        for axes, wave in zip(panels, ("vp", "vs"), strict=True):
            for prefix, colour, label in (("prior_", look.GREY, "Prior"), ("", look.BLUE, "Learned")):
                low, high = (profile[f"{prefix}{wave}_{name}_m_s"] / 1e3 for name in ("p025", "p975"))
                axes.fill_betweenx(depth_km, low, high, color=colour, alpha=0.25, linewidth=0, label=label)
            axes.plot(
                profile[f"reference_{wave}_m_s"] / 1e3, depth_km, color=look.VERMILION, linewidth=1, label="Reference"
            )
            axes.plot(profile[f"{wave}_p50_m_s"] / 1e3, depth_km, color=look.BLUE, label="Learned median")
            axes.set_xlabel(f"{wave.capitalize()} (km/s)")
        panels[0].set(ylabel="Depth (km)", ylim=(depth_km[-1], depth_km[0]))
        panels[0].legend(loc="lower left")
    return figure


def structure_maps(structure: Columns, catalog: Bulletin) -> Figure:
    depths_m = np.unique(structure["depth_m"])
    events_km = positions_of(catalog.events)[:: max(len(catalog) // 2000, 1)] / 1e3
    with look.figure(len(depths_m), 2, 4.2 * len(depths_m), squeeze=False) as (figure, rows):
        for panels, depth_m in zip(rows, depths_m, strict=True):
            own = chosen(structure, structure["depth_m"] == depth_m)
            east_km, north_km = (np.unique(own[name]) / 1e3 for name in ("east_m", "north_m"))
            for axes, name, title in zip(panels, ("vp", "vp_vs"), ("Vp", "Vp/Vs"), strict=True):
                percent = np.where(own[f"{name}_resolved"] > LEAST_RESOLVED, 100 * own[f"{name}_change"], np.nan)
                limit = max(100 * np.abs(structure[f"{name}_change"]).max(), 0.1)
                cells = axes.pcolormesh(
                    east_km,
                    north_km,
                    percent.reshape(len(north_km), len(east_km)),
                    cmap="RdBu",
                    vmin=-limit,
                    vmax=limit,
                )
                figure.colorbar(cells, ax=axes, label=f"Change of {title} (%)", shrink=0.8)
                axes.plot(*events_km[:, :2].T, ".", color="black", markersize=1)
                look.draw_stations(axes, catalog.stations["station"], positions_of(catalog.stations), 0, 1)
                axes.set(title=f"{title} at {depth_m:,.0f} m depth", facecolor="#DDDDDD")
                look.true_scale(axes, 0, 1)
    return figure


def station_term_bars(terms: Columns) -> Figure:
    stations = terms["station"].astype(str)
    names = np.sort(list(dict.fromkeys(stations[np.argsort(-terms["picks"], kind="stable")]))[:_MOST_STATIONS])
    with look.figure(1, 1, 3.2) as (figure, axes):
        axes.axhline(0, color=look.GREY, linewidth=0.6)
        for phase, shift, colour in zip(PHASES, (-0.2, 0.2), look.SERIES, strict=False):
            own = (terms["phase"] == phase) & np.isin(stations, names)
            axes.bar(
                np.searchsorted(names, stations[own]) + shift,
                1e3 * terms["correction_s"][own],
                0.4,
                color=colour,
                label=phase,
            )
        look.name_stations(axes, names)
        axes.set_ylabel("Station term (ms)")
    return figure


def residual_histograms(arrivals: Columns) -> Figure:
    phases = np.unique(arrivals["phase"])
    with look.figure(1, len(phases), 2.8, squeeze=False) as (figure, (panels,)):
        for axes, phase in zip(panels, phases, strict=True):
            before_ms, after_ms = (
                1e3 * arrivals[name][arrivals["phase"] == phase] for name in ("residual_s", "learned_residual_s")
            )
            edges_ms = np.linspace(-1, 1, 61) * max(np.quantile(np.abs(before_ms), 0.97), 1e-3)
            axes.hist(before_ms, edges_ms, color=look.GREY, alpha=0.5, label="Reference model")
            axes.hist(after_ms, edges_ms, color=look.BLUE, histtype="step", label="Learned Earth")
            axes.set(xlabel=f"{phase} residual (ms)", ylabel="Picks")
        panels[0].legend()
    return figure
