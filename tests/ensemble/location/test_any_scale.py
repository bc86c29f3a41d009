"""Exact picks give the true place, or an honest status, whatever the box, spacing, likelihood and model."""

import numpy as np
import pytest
import xarray

import ensemble
from tests.solvers.test_eikonal import gradient_time_s
from tests.studies import FIRST_ORIGIN_S, positions_m, stamp

LIKELIHOODS = ("l2", "edt", "edt_ot_wt", "student_t")


def write_model(folder, kind, size_m, gradient):
    """Vp rises linearly from 4000 m/s at the top."""
    side_m, bottom_m = 400 * size_m, 3 * size_m
    deep_m_s = 4000 + gradient * bottom_m
    if kind == "layers":
        rows = f"0,4000,2000,{gradient},{gradient / 2}\n{bottom_m},{deep_m_s},{deep_m_s / 2},0,0"
        (folder / "velocity.csv").write_text(f"top_m,vp_m_s,vs_m_s,vp_gradient_per_s,vs_gradient_per_s\n{rows}\n")
        return 'file = "velocity.csv"'
    if kind == "horizons":
        (folder / "velocity.csv").write_text(f"name,vp_m_s,vs_m_s\ntop,4000,2000\nbase,{deep_m_s},{deep_m_s / 2}\n")
        for name, depth_m in (("top", 0), ("base", bottom_m)):
            (folder / f"{name}.xyz").write_text(
                "".join(f"{x} {y} {depth_m}\n" for x in (-side_m, side_m) for y in (-side_m, side_m))
            )
        return 'file = "velocity.csv"\nhorizons = "."'
    axes = {
        name: (name, values, {"units": "m"})
        for name, values in {"x": [-side_m, side_m], "y": [-side_m, side_m], "depth": [0, bottom_m]}.items()
    }
    vp = (("x", "y", "depth"), np.broadcast_to([4000.0, deep_m_s], (2, 2, 2)), {"units": "m/s"})
    xarray.Dataset({"vp": vp}, axes).to_netcdf(folder / "model.nc", engine="scipy")
    return 'file = "model.nc"\nvp_vs = 2.0'


@pytest.mark.parametrize(
    "seed", [*range(17), 20, *(pytest.param(seed, marks=pytest.mark.release) for seed in (17, 18, 19, 21, 22, 23))]
)
def test_exact_picks_give_the_true_place(tmp_path, seed):
    rng = np.random.default_rng(seed)
    kind = ("layers", "layers", "layers", "layers", "grid", "horizons")[seed // 4]
    size_m = float(rng.choice([20, 3000, 150_000] if kind == "layers" else [20, 3000]))
    gradient = 1000 / size_m
    box_m = min(size_m * rng.choice([2, 20, 250]), 800_000)
    sigma_s = size_m / 4000 / 100
    turns = np.arange(6) + rng.uniform(0, 0.5, 6)
    sensors_m = size_m * np.column_stack([np.sin(turns), np.cos(turns), 0 * turns]) * np.c_[[1, 1, 0.3, 1, 0.8, 1]]
    events_m = size_m * rng.uniform([-0.5, -0.5, 0.3], [0.5, 0.5, 0.8], (3, 3))

    stations = (f"S{n},{x},{y},0\n" for n, (x, y, _) in enumerate(sensors_m))
    (tmp_path / "stations.csv").write_text("station,east_m,north_m,elevation_m\n" + "".join(stations))
    picks = (
        f"{event},S{n},{phase},{stamp(FIRST_ORIGIN_S + 1000 * event + factor * time_s)},{sigma_s}\n"
        for n, sensor_m in enumerate(sensors_m)
        for event, time_s in enumerate(gradient_time_s(events_m, sensor_m, 4000, gradient))
        for phase, factor in (("P", 1), ("S", 2))
    )
    (tmp_path / "picks.csv").write_text("event_id,station,phase,time,sigma_s\n" + "".join(picks))
    spacing = f"spacing_m = {min(size_m / rng.choice([5, 20]), 1e4)}" if seed % 3 else ""
    (tmp_path / "study.toml").write_text(
        f'[data]\nstations = "stations.csv"\npicks = "picks.csv"\n[model]\nkind = "{kind}"\n'
        f"{write_model(tmp_path, kind, size_m, gradient)}\n[grid]\n{spacing}\n"
        f'[location]\nlikelihood = "{LIKELIHOODS[seed % 4]}"\nsamples = 300\n'
        f"east_m = [{-box_m}, {0.9 * box_m}]\nnorth_m = [{-0.8 * box_m}, {box_m}]\ndepth_m = [0, {box_m / 2}]\n"
    )
    catalog = ensemble.locate(tmp_path / "study.toml", workers=1)
    table = catalog.to_dataframe()
    assert set(table["status"]) == {"located"}
    assert np.all(np.linalg.norm(positions_m(catalog) - events_m, axis=1) < 0.3 * table["semi_major_m"])
    assert table["semi_major_m"].max() < size_m / 10
