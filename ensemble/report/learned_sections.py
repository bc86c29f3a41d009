"""The report's part on a learned Earth."""

import numpy as np

from ensemble.cloud.results import Results
from ensemble.records.columns import Columns
from ensemble.report.learned_figures import (
    LEAST_RESOLVED,
    profile_bands,
    residual_histograms,
    station_term_bars,
    structure_maps,
)
from ensemble.report.page import Section, table_of

NAMES = {
    "profile": "Changes with depth",
    "tilt": "A change across the network",
    "structure": "3D structure",
    "dip": "Dipping beds",
    "anisotropy": "Anisotropy",
    "delay": "Station delays",
    "path": "Source-specific station terms",
    "background": "The study's velocities and boundaries",
    "picks": "The picks' noise",
    "relief": "The rock in the relief",
    "rivals": "Rival Earths",
    "bending": "Bending rays, and the fit's last move",  # In run format 2.
}


def learned_findings(results: Results) -> list[str]:
    about = results.store.table("learning")
    noise = results.store.table("learned_noise")
    state = "converged" if about["has_settled"][0] else "did not converge"
    changes = [
        f"from {1e3 * before_s:.3g} to {1e3 * after_s:.3g} ms for {name[0]}"
        for name, before_s, after_s in zip(
            noise["observations"], noise["residual_before_s"], noise["residual_after_s"], strict=True
        )
        if np.isfinite(before_s)
    ]
    return [
        f"The Earth was learned from the picks of {about['events'][0]:,} events, and the fit {state}. "
        f"Typical residuals went {' and '.join(changes)}.",
        *_rival_findings(results),
    ]


def _rival_findings(results: Results) -> list[str]:
    if not results.store.has_table("rivals") or len((rivals := results.store.table("rivals"))["name"]) == 1:
        return []
    shares = "; ".join(f"{name}: {share:.0%}" for name, share in zip(rivals["name"], rivals["share"], strict=True))
    return [f"Several Earths explain the picks, and share the members ({shares})."]


def learned_sections(results: Results) -> list[Section]:
    store = results.store
    causes = store.table("variance_by_cause")
    sizes = store.table("learned_sizes")
    noise = store.table("learned_noise")
    noise |= {
        f"{name}_ms": 1e3 * noise[f"{name}_s"]
        for name in ("stated_sigma", "learned_sigma", "residual_before", "residual_after")
    }
    smooth = " The picks favour a smooth profile over steps." if store.table("learning")["is_smooth"][0] else ""
    return [
        *_shot_sections(store.table("shots")),
        Section(
            "Learned profile",
            f"Under the centre of the seismicity, with its 3D structure. Each band holds 95%.{smooth}",
            profile_bands(results.learned_profile()),
        ),
        Section(
            "Learned structure",
            f"The change from the profile, where the picks resolve over {LEAST_RESOLVED:.0%} of its variance. "
            "Elsewhere it is unknown, and the ellipsoids allow for that.",
            structure_maps(store.table("structure"), results.catalog),
        ),
        Section(
            "Station terms",
            "What the best model lacks at each station, positive where arrivals are late. "
            "The folder learned/ has both for other programs.",
            station_term_bars(store.table("station_terms")),
        ),
        Section(
            "Residuals before and after",
            "In the reference model, and in the learned Earth. The learned noise is the scale of Student's t, "
            "about 0.8 of a normal error's σ.",
            residual_histograms(results.catalog.arrivals),
            table_of(
                noise,
                {
                    "observations": "Observations",
                    "count": "Count",
                    "stated_sigma_ms": "Stated error (ms)",
                    "learned_sigma_ms": "Learned noise (ms)",
                    "residual_before_ms": "Residual before (ms)",
                    "residual_after_ms": "Residual after (ms)",
                },
            ),
        ),
        Section(
            "Variance by cause",
            "For a typical event located from its picks alone. In a cluster, "
            "differential times average the picks' noise away, and the other causes remain.",
            table=table_of(
                causes
                | {
                    "cause": [NAMES[name] for name in causes["cause"]],
                    "percent": (100 * causes["variance_share"]).round(1),
                },
                {
                    "cause": "Cause",
                    "horizontal_sigma_m": "Horizontal σ (m)",
                    "depth_sigma_m": "Depth σ (m)",
                    "percent": "Share (%)",
                },
            ),
        ),
        Section(
            "Sizes of the unknowns",
            "RMS values. Those that the picks cannot show, or that the study states, are not learned.",
            table=_size_rows(sizes),
        ),
    ]


def _shot_sections(shots: Columns) -> list[Section]:
    if not len(shots["event_id"]):
        return []
    verdicts = np.select(
        [shots["inside_68"], shots["inside_95"]], ["the 68% ellipsoid", "the 95% ellipsoid"], "neither"
    )
    titles = {
        "event_id": "Source",
        "error_east_m": "East error (m)",
        "error_north_m": "North error (m)",
        "error_depth_m": "Depth error (m)",
        "semi_major_m": "Longest 68% half-axis (m)",
        "verdict": "Held by",
    }
    text = (
        "Each is located from its picks as if its place and time were unknown, in the Earth that all other data give."
    )
    return [Section("Known sources, located blind", text, table=table_of(shots | {"verdict": verdicts}, titles))]


def _size_rows(sizes: Columns) -> list[list[str]]:
    rows = [["Unknown", "Vp, or P", "Vp/Vs, or S besides", "Learned"]]
    for kind, unit, p, s, is_learned in zip(
        *(sizes[name] for name in ("kind", "unit", "size_p", "size_s_besides", "is_learned")), strict=True
    ):
        rows.append(
            [
                NAMES[kind],
                *(f"{1e3 * size:.3g} ms" if unit else f"{size:.1%}" for size in (p, s)),
                "yes" if is_learned else "no",
            ]
        )
    return rows
