"""The figures of a run."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ensemble.catalog import AXES, Catalog, covariances_of, positions_of
from ensemble.formats.delimited import Columns
from ensemble.report import look
from ensemble.workflows.results import Results
from solvers.geometry import Box
from solvers.velocity.model import PHASES

_MOST_PROFILES, _MOST_STATIONS = 1000, 60


def _around_events(catalog: Catalog) -> Box:
    points_m = positions_of(catalog.events)
    return Box.around(
        points_m, max(1.5 * np.nanmedian(catalog.events["semi_major_m"]), 0.05 * Box.around(points_m).size_m.max(), 10)
    )


def maps(catalog: Catalog) -> Figure:
    events_m, close = positions_of(catalog.events), _around_events(catalog)
    with look.figure(1, 2, 4.6) as (figure, panels):
        for axes, title in zip(panels, ("The network", "The events"), strict=True):
            axes.plot(*events_m[:, :2].T / 1e3, ".", color=look.BLUE, markersize=3, label="Events")
            look.draw_stations(axes, catalog.stations["station"], positions_of(catalog.stations), 0, 1)
            look.true_scale(axes, 0, 1)
            axes.set_title(title)
        look.draw_ellipses(panels[1], events_m, covariances_of(catalog.events), 0, 1)
        panels[1].set(xlim=np.transpose(close)[0] / 1e3, ylim=np.transpose(close)[1] / 1e3)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def sections(catalog: Catalog, boundaries: Columns) -> Figure:
    events_m, sensors_m, close = positions_of(catalog.events), positions_of(catalog.stations), _around_events(catalog)
    top_km, bottom_km = min(close.low_m[2], sensors_m[:, 2].min() - 0.03 * close.high_m[2]) / 1e3, close.high_m[2] / 1e3
    height_in = float(np.clip(8.5 * 1e3 * (bottom_km - top_km) / close.size_m[:2].sum() + 0.9, 2.2, 7))
    with look.figure(1, 2, height_in, sharey=True, width_ratios=close.size_m[:2]) as (figure, panels):
        for across, axes in enumerate(panels):
            for name in dict.fromkeys(boundaries["name"]):
                own = (boundaries["along"] == AXES[across]) & (boundaries["name"] == name)
                axes.plot(
                    boundaries["position_m"][own] / 1e3,
                    boundaries["depth_m"][own] / 1e3,
                    color="#bbbbbb",
                    linewidth=0.7,
                )
            axes.plot(*events_m[:, [across, 2]].T / 1e3, ".", color=look.BLUE, markersize=3)
            look.draw_ellipses(axes, events_m, covariances_of(catalog.events), across, 2)
            look.draw_stations(axes, catalog.stations["station"], sensors_m, across, 2)
            axes.set(xlim=np.transpose(close)[across] / 1e3, ylim=(bottom_km, top_km))
            look.true_scale(axes, across, 2)
        panels[1].set_ylabel("")
    return figure


def velocity_profiles(results: Results) -> Figure:
    """Figure 14 of Azzola and Gaucher (2024)."""
    models, reference = results.models, results.store.table("profile")
    best = int(np.argmax(models["log_evidence"][1:]))
    shown = np.union1d(np.arange(min(len(results.done), _MOST_PROFILES)), [best])
    profiles_m_s, depth_km = results.store.read_all("profile_m_s", results.done[shown]), reference["depth_m"] / 1e3
    with look.figure(1, 2, 5, sharey=True) as (figure, panels):
        for index, (axes, phase) in enumerate(zip(panels, PHASES, strict=True)):
            rms_ms = 1e3 * np.nan_to_num(models[f"{phase.lower()}_rms_s"][1:][shown])
            order = np.argsort(-rms_ms)
            curves = [np.column_stack([profile / 1e3, depth_km]) for profile in profiles_m_s[order, index]]
            lines = axes.add_collection(LineCollection(curves, array=rms_ms[order], cmap="viridis", linewidths=0.7))
            if rms_ms.any():
                figure.colorbar(lines, ax=axes, label=f"RMS of the {phase} residuals (ms)")
            axes.plot(reference[f"v{phase.lower()}_m_s"] / 1e3, depth_km, color=look.VERMILION, label="Reference")
            axes.plot(
                profiles_m_s[np.searchsorted(shown, best), index] / 1e3,
                depth_km,
                "--",
                color=look.SKY,
                label="Best drawn model",
            )
            axes.set_xlabel(f"{phase} velocity (km/s)")
        panels[0].set(ylabel="Depth (km)", ylim=(depth_km[-1], depth_km[0]))
        panels[0].legend(loc="lower left")
    return figure


def station_residuals(catalog: Catalog) -> Figure:
    arrivals = catalog.arrivals
    names, counts = np.unique(arrivals["station"].astype(str), return_counts=True)
    names = np.sort(names[np.argsort(-counts, kind="stable")[:_MOST_STATIONS]])
    with look.figure(1, 1, 3.2) as (figure, axes):
        axes.axhline(0, color=look.GREY, linewidth=0.6)
        for phase, shift, colour in zip(PHASES, (-0.15, 0.15), look.SERIES, strict=False):
            of_phase = arrivals["phase"] == phase
            groups = [1e3 * arrivals["residual_s"][of_phase & (arrivals["station"] == name)] for name in names]
            low, middle, high = np.transpose(
                [np.quantile(group, [0.16, 0.5, 0.84]) if len(group) else [np.nan] * 3 for group in groups]
            )
            axes.errorbar(
                np.arange(len(names)) + shift,
                middle,
                [middle - low, high - middle],
                fmt="o",
                markersize=3,
                color=colour,
                label=phase,
            )
        axes.set_xticks(np.arange(len(names)), names, rotation=90 if len(names) > 14 else 0, fontsize=7)
        axes.set_ylabel("Observed − predicted (ms)")
        axes.legend(ncols=2)
    return figure


def convergence(results: Results) -> Figure:
    with look.figure(1, 2, 3, sharey=True) as (figure, panels):
        for axes, (counts, ratios), what in zip(
            panels, (results.summary.by_models, results.summary.by_bootstraps), ("Models", "Bootstraps"), strict=True
        ):
            axes.fill_between(
                np.log2(counts),
                ratios[:, 0],
                ratios[:, 2],
                color=look.BLUE,
                alpha=0.2,
                linewidth=0,
                label="80% of the events",
            )
            axes.plot(np.log2(counts), ratios[:, 1], "o-", color=look.BLUE, markersize=3, label="Median")
            axes.axhline(1, color=look.GREY, linewidth=0.6)
            ticks = [count for count in counts[:-1] if count < 0.7 * counts[-1]] + counts[-1:]
            axes.set_xticks(np.log2(ticks), list(map(str, ticks)))
            axes.set_xlabel(f"{what} used")
        panels[0].set_ylabel("Longest half-axis / final value")
        panels[1].legend()
    return figure
