"""Velocity grids in NetCDF, over metres or over degrees."""

import io
import re
from typing import Any

import numpy as np
import pyproj

from ensemble.formats.text import Source
from ensemble.records.notes import quoted
from ensemble.records.observations import VelocityGrid

MOST_GRID_NODES = 500_000_000
_LENGTHS = {
    "m": 1.0,
    "meter": 1.0,
    "meters": 1.0,
    "metre": 1.0,
    "metres": 1.0,
    "km": 1e3,
    "kilometer": 1e3,
    "kilometers": 1e3,
}
_UPSIDE_DOWN = 1.1
_SPEEDS = {"ms": 1.0, "kms": 1e3}
_AXES = (
    ("east", "easting", "x", "longitude", "lon"),
    ("north", "northing", "y", "latitude", "lat"),
    ("depth", "z", "elevation", "altitude", "height"),
)


def recognises(source: Source) -> bool:
    return source.content.startswith((b"CDF", b"\x89HDF"))


def read_grids(source: Source) -> tuple[VelocityGrid, VelocityGrid | None]:
    """`vp` and, if it is there, `vs`. Units come from the attribute `units` or from the name, as in `vp_m_s`."""
    import xarray

    try:
        engine = "scipy" if source.content.startswith(b"CDF") else "h5netcdf"
        with xarray.open_dataset(io.BytesIO(source.content), engine=engine, decode_times=False) as dataset:
            vp, vs = (_grid(source, dataset, wave) for wave in ("vp", "vs"))
    except (OSError, ValueError, TypeError, KeyError, IndexError) as error:
        raise source.at().error(f"this NetCDF file cannot be read: {error}. Write it again.") from None
    if vp is None:
        raise source.at().error(
            f"there is no variable vp, only {quoted(', '.join(map(str, dataset.data_vars)))}. Rename it."
        )
    return vp, vs


def _stem(name: Any) -> str:
    return str(name).lower().split("_")[0]


def _scale(source: Source, variable: Any, units: dict[str, float]) -> float:
    unit = str(variable.attrs.get("units") or str(variable.name).partition("_")[2])
    if (plain := re.sub(r"[^a-z]", "", unit.lower().replace("sec", "s"))) not in units:
        example = "m/s or km/s" if units is _SPEEDS else "m or km"
        raise source.at().error(
            f"{quoted(variable.name)} has the unit {quoted(unit)}. Give it the attribute units, as {example}."
        )
    return units[plain]


def _counts_up(source: Source, axis: Any) -> bool:
    stated = str(axis.attrs.get("positive", "")).strip().lower()
    words = f"{_stem(axis.name)} {axis.attrs.get('standard_name', '')}".lower()
    is_height = bool(re.search("elevation|altitude|height", words))
    if stated not in ("", "up", "down") or (stated == "down" and is_height):
        raise source.at().error(
            f'{quoted(axis.name)} has positive = {quoted(stated)}. Make it "down" for depths, or "up" for heights.'
        )
    return stated == "up" or is_height


def _crs(source: Source, dataset: Any, variable: Any) -> str | None:
    """From the CF conventions' grid mapping, or else from the file's attribute `crs`."""
    name = str(variable.attrs.get("grid_mapping", "")).partition(":")[0].strip()
    if not name:
        return dataset.attrs.get("crs")
    try:
        return str(pyproj.CRS.from_cf(dict(dataset[name].attrs)).to_wkt())
    except (KeyError, pyproj.exceptions.CRSError):
        raise source.at().error(
            f"its grid_mapping {quoted(name)} gives no known system. Give that a crs_wkt."
        ) from None


def _grid(source: Source, dataset: Any, wave: str) -> VelocityGrid | None:
    variable = next(
        (dataset[name] for name in dataset.data_vars if re.fullmatch(f"{wave}(_k?m_s)?", str(name).lower())), None
    )
    if variable is None:
        return None
    names = [
        next((name for name in variable.dims if _stem(name) in choices and name in dataset.coords), None)
        for choices in _AXES
    ]
    if None in names or variable.ndim != 3:
        raise source.at().error(
            f"{wave} lies over {quoted(', '.join(variable.dims))}. "
            "It needs the coordinates east, north and depth, or longitude, latitude and depth."
        )
    if variable.size > MOST_GRID_NODES or min(variable.shape) < 2:
        raise source.at().error(
            f"{wave} has the shape {variable.shape}. It needs 2 nodes along each axis, "
            f"and at most {MOST_GRID_NODES:,} in all."
        )
    in_degrees = _stem(names[0]).startswith("lon")
    scales = [
        1.0 if in_degrees and axis < 2 else _scale(source, dataset[name], _LENGTHS) for axis, name in enumerate(names)
    ]
    scales[2] *= -1 if _counts_up(source, dataset[names[2]]) else 1
    axes = [scale * dataset[name].to_numpy().astype(float) for name, scale in zip(names, scales, strict=True)]
    orders = [np.argsort(axis) for axis in axes]
    if not all(np.all(np.diff(axis[order]) > 0) for axis, order in zip(axes, orders, strict=True)):
        raise source.at().error("a coordinate has a repeated or missing value. Correct it.")
    values = variable.transpose(*names).to_numpy()[np.ix_(*orders)].astype(np.float32) * np.float32(
        _scale(source, variable, _SPEEDS)
    )
    crs = "EPSG:4326" if in_degrees else _crs(source, dataset, variable)
    if any("rot" in str(name).lower().split("_") or "rotation" in str(name).lower() for name in dataset.attrs):
        source.notes.warn(
            "rotation_not_used",
            f"{source.name}: it has an attribute on rotation, which is not used. Its axes must point east and north.",
        )
    if np.nanmean(values[..., 0]) > _UPSIDE_DOWN * np.nanmean(values[..., -1]):
        source.notes.warn(
            "axis_may_be_upward",
            f"{source.name}: {wave} is faster at the top than at the bottom. If {names[2]} counts upward, "
            'give it the attribute positive = "up".',
        )
    return VelocityGrid(
        source.at(), [axis[order] for axis, order in zip(axes, orders, strict=True)], values, crs and str(crs)
    )
