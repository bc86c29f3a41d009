"""A gridded velocity model from its files, in the study's frame."""

import numpy as np
import pyproj

from ensemble.formats import netcdf, nlloc_grid
from ensemble.formats.nlloc_transform import Transform
from ensemble.formats.velocity_table import FASTEST_M_S, SLOWEST_M_S
from ensemble.records.frame import Frame
from ensemble.records.observations import VelocityGrid
from ensemble.study.inputs import Inputs
from ensemble.study.keys import Model
from solvers.compiled import Array
from solvers.maps import bilinear
from solvers.velocity.grid import GridModel
from solvers.velocity.model import LEAST_VP_VS


def read_grid_model(settings: Model, inputs: Inputs, frame: Frame) -> GridModel:
    if not settings.file:
        raise inputs.missing("model.file", 'file = "model.P.mod.hdr"')
    vp, vs = _read(inputs, "model.file", settings.file)
    if settings.vs_file:
        vs = _read(inputs, "model.vs_file", settings.vs_file)[0]
    if settings.vp_vs:
        vs = vp._replace(values_m_s=vp.values_m_s / np.float32(settings.vp_vs))
    if vs is None or (settings.vs_file and settings.vp_vs):
        raise inputs.where("model").error(
            "give the S velocities in one way: model.vs_file, model.vp_vs, or a NetCDF variable vs."
        )
    if vs.values_m_s.shape != vp.values_m_s.shape or not all(map(np.allclose, vs.axes, vp.axes)):
        raise vs.where.error(f"its nodes differ from those of {vp.where}. Write both on one grid.")
    for grid in (vp, vs):
        _refuse(
            grid,
            ~((grid.values_m_s >= SLOWEST_M_S) & (grid.values_m_s <= FASTEST_M_S)),
            "is impossible. Check the unit and the byte order, and fill any gaps",
        )
    _refuse(vs, vp.values_m_s <= LEAST_VP_VS * vs.values_m_s, "gives a Vp/Vs under 1.155. Are the files swapped")
    if frame.crs is None and (vp.crs or "").startswith("PROJCRS"):
        inputs.notes.warn(
            "crs_assumed",
            f"{vp.where}: the stations are taken to be in the system of its grid_mapping. Name it with the key crs.",
            severity="note",
        )
        vp = vp._replace(crs=None)
    east_m, north_m, own_xy = _nodes_in_frame(vp, frame)
    values = [
        grid.values_m_s if own_xy is None else bilinear(grid.values_m_s, *vp.axes[:2], *own_xy).astype(np.float32)
        for grid in (vp, vs)
    ]
    return GridModel(east_m, north_m, vp.axes[2], *values)


def _read(inputs: Inputs, key: str, name: str) -> tuple[VelocityGrid, VelocityGrid | None]:
    if name.endswith((".hdr", ".buf")):
        return nlloc_grid.read_grid(inputs.open(key, f"{name[:-4]}.hdr"), inputs.open(key, f"{name[:-4]}.buf")), None
    source = inputs.open(key, name)
    if not netcdf.recognises(source) or key != "model.file":
        raise source.at().error("this is not a grid. Name a NonLinLoc .hdr file or, as model.file, a NetCDF file.")
    return netcdf.read_grids(source)


def _refuse(grid: VelocityGrid, wrong: Array, why: str) -> None:
    if wrong.any():
        node = np.unravel_index(wrong.argmax(), wrong.shape)
        raise grid.where.error(f"the velocity {grid.values_m_s[node]:g} m/s at node {tuple(map(int, node))} {why}.")


def _nodes_in_frame(grid: VelocityGrid, frame: Frame) -> tuple[Array, Array, Array | None]:
    """East and north axes and, unless they are the grid's own, its x and y at each of their nodes."""
    same_system = grid.crs in (None, frame.crs) or bool(
        frame.crs and frame.system.equals(grid.crs, ignore_axis_order=True)
    )
    if same_system and not grid.rotation_deg:
        return grid.axes[0], grid.axes[1], None
    if not (same_system or frame.crs):
        raise grid.where.error(
            "this grid is placed on Earth, but the stations are in metres of no known system. Name it with the key crs."
        )
    try:
        to_frame = (
            pyproj.Transformer.from_pipeline("+proj=noop")
            if same_system
            else pyproj.Transformer.from_crs(grid.crs, frame.system, always_xy=True)
        )
    except pyproj.exceptions.ProjError:
        raise grid.where.error("its coordinate system is not known. Correct it.") from None
    turn = Transform(grid.crs, grid.rotation_deg)
    nodes_m = np.array(
        to_frame.transform(
            *np.moveaxis(turn.unrotated(np.stack(np.meshgrid(*grid.axes[:2], indexing="ij"), -1)), -1, 0)
        )
    )
    if not np.isfinite(nodes_m).all():
        raise grid.where.error(f"this grid cannot be shown in {frame.crs}. Are latitude and longitude swapped?")
    step_m = min(np.median(np.linalg.norm(np.diff(nodes_m, axis=axis), axis=0)) for axis in (1, 2))
    most = 2 * max(nodes_m.shape[1:])
    east_m, north_m = (
        np.linspace(along.min(), along.max(), min(int(np.ptp(along) / step_m) + 2, most)) for along in nodes_m
    )
    own = np.stack(to_frame.transform(*np.meshgrid(east_m, north_m, indexing="ij"), direction="INVERSE"), -1)
    if grid.crs == "EPSG:4326":
        own[..., 0] = grid.axes[0].mean() + (own[..., 0] - grid.axes[0].mean() + 180) % 360 - 180
    return east_m, north_m, np.moveaxis(turn.rotated(own), -1, 0)
