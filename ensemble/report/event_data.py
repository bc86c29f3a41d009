"""The numbers behind the report's event table and its views of one event."""

from typing import Any

import numpy as np

from ensemble.catalog import covariances_of, positions_of
from ensemble.formats.dates import iso_time
from ensemble.workflows.results import Results
from solvers.compiled import Array
from solvers.ellipsoid import principal_axes

_MOST_CLOUDS, _MOST_SHAPES, _MOST_POINTS = 1000, 15_000, 250_000  # They keep the page small for any catalogue.


def _listed(values: Array, digits: int) -> Any:
    rounded = np.round(np.nan_to_num(values).astype(float), digits)
    return np.where(
        np.isnan(values), None, rounded.astype(object) if digits else rounded.astype(int).astype(object)
    ).tolist()  # type: ignore[call-overload]


def _axes_m(covariances_m2: Array) -> Array:
    axes = principal_axes(covariances_m2)
    return axes.directions * axes.sigmas_m[..., None]


def event_data(results: Results) -> dict[str, Any]:
    events = results.catalog.events
    on_earth = results.catalog.frame.crs is not None
    columns = {
        "Event": events["event_id"].tolist(),
        "Status": [status.replace("_", " ") for status in events["status"]],
        "Origin time (UTC)": [iso_time(time_s)[:22].replace("T", " ") for time_s in events["origin_time"]],
        **(
            {"Latitude": _listed(events["latitude"], 4), "Longitude": _listed(events["longitude"], 4)}
            if on_earth
            else {"East (m)": _listed(events["east_m"], 0), "North (m)": _listed(events["north_m"], 0)}
        ),
        "Depth (m)": _listed(events["depth_m"], 0),
        "Depth σ (m)": _listed(np.sqrt(np.abs(events["cov_dd_m2"])), 0),
        "Longest half-axis (m)": _listed(events["semi_major_m"], 0),
        "Model's share (%)": _listed(100 * events["model_variance_share"], 0),
        "Picks": _listed(events["picks_used"], 0),
        "Gap (°)": _listed(events["azimuthal_gap_deg"], 0),
        "Cluster": _listed(events["cluster_id"], 0),
    }
    return {"titles": list(columns), "rows": list(zip(*columns.values(), strict=True)), "shapes": _shapes(results)}


def _shapes(results: Results) -> list[dict[str, Any] | None]:
    """Offsets count from the cloud's mean. Of a large catalogue, the strongest events get the most detail."""
    events, summary, mean_m = results.catalog.events, results.summary, positions_of(results.catalog.events)
    plain = {
        "axes": _axes_m(covariances_of(events)),
        "single_axes": _axes_m(covariances_of(results.reference.events)),
        "located": positions_of(results.reference.events) - mean_m,
        "relocated": positions_of(results.store.table("relocated")) - mean_m,
    }
    order = np.argsort(-np.nan_to_num(events["magnitude"], nan=-99), kind="stable")
    placed = order[np.isfinite(events["semi_major_m"][order])][:_MOST_SHAPES]
    points = _MOST_POINTS // min(len(placed), _MOST_CLOUDS)
    shapes: list[dict[str, Any] | None] = [None] * len(mean_m)
    for rank, event in enumerate(placed):
        shape = shapes[event] = {name: _listed(values[event], 1) for name, values in plain.items()}
        if rank < _MOST_CLOUDS:
            shape["points"] = _listed(summary.samples_m[event, :: -(-summary.samples_m.shape[1] // points)].T, 0)
            shape["marginals"] = _listed(1e3 * summary.marginal_densities_per_m[event], 3)
            shape["bin_widths"] = _listed(np.diff(summary.marginal_offsets_m[event, :, :2])[:, 0], 3)
    return shapes
