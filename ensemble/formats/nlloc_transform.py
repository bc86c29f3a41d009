"""NonLinLoc's map transforms, as PROJ strings and a rotation."""

import math
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ensemble.formats.text import is_number
from ensemble.records.notes import nearest, quoted
from ensemble.records.where import Where
from solvers.compiled import Array

_SPHERE_M = 6_371_008.7714
# Radius and inverse flattening as NonLinLoc has them, so that its x and y come out the same.
_ELLIPSOIDS = {
    "WGS-84": (6378137.0, 298.254),
    "GRS-80": (6378137.0, 298.257),
    "WGS-72": (6378135.0, 298.26),
    "Australian": (6378160.0, 298.25),
    "Krasovsky": (6378245.0, 298.3),
    "International": (6378388.0, 297.0),
    "Hayford-1909": (6378388.0, 297.0),
    "Clarke-1880": (6378249.1, 293.46),
    "Clarke-1866": (6378206.4, 294.98),
    "NAD-27": (6378206.4, 294.98),
    "NAD-83": (6378137.4, 294.26),
    "Airy": (6377563.4, 299.32),
    "Bessel": (6377397.2, 299.15),
    "Hayford-1830": (6377276.3, 300.80),
    "Sphere": (_SPHERE_M, 0.0),
}
_LAYOUTS = {
    "SIMPLE": "SIMPLE latitude longitude rotation",
    "SDC": "SDC latitude longitude rotation",
    "LAMBERT": "LAMBERT ellipsoid latitude longitude parallel1 parallel2 rotation",
    "TRANS_MERC": "TRANS_MERC ellipsoid latitude longitude rotation [use_false_easting false_easting scale]",
    "AZIMUTHAL_EQUIDIST": "AZIMUTHAL_EQUIDIST ellipsoid latitude longitude rotation",
}

_LABELS = {
    "ellipsoid": "RefEllipsoid",
    "latitude": "LatOrig",
    "longitude": "LongOrig",
    "parallel1": "FirstStdParal",
    "parallel2": "SecondStdParal",
    "rotation": "RotCW",
    "use_false_easting": "UseFalseEasting",
    "false_easting": "FalseEasting",
    "scale": "ScaleFactor",
}


class Transform(NamedTuple):
    crs: str | None = None
    rotation_deg: float = 0.0  # North is this far clockwise from the y axis.

    def unrotated(self, xy: Array) -> Array:
        """East and north from x and y, along the last axis."""
        cos = math.cos(math.radians(self.rotation_deg))
        sin = math.sin(math.radians(self.rotation_deg))
        return np.stack([xy[..., 0] * cos - xy[..., 1] * sin, xy[..., 0] * sin + xy[..., 1] * cos], axis=-1)

    def rotated(self, east_north: Array) -> Array:
        return Transform(self.crs, -self.rotation_deg).unrotated(east_north)


def read_transform(where: Where, fields: list[str]) -> Transform:
    """From the fields after TRANS."""
    kind = fields[0] if fields else ""
    if kind == "NONE":
        return Transform()
    if kind not in _LAYOUTS:
        raise where.error(f"the transform {quoted(kind)} is not supported. Use NONE, {', '.join(_LAYOUTS)}.")
    where.need(fields, _LAYOUTS[kind])
    values = fields[1:] if kind in ("SIMPLE", "SDC") else fields[2:]
    latitude = where.number(values[0], "latitude", -89.9, 89.9)
    longitude = where.number(values[1], "longitude", -360, 360)
    rotation_deg = where.number(values[4 if kind == "LAMBERT" else 2], "rotation", -360, 360)
    if kind == "SDC":  # It approximates true distances and azimuths, to within 10 m at 10 km.
        return Transform(f"+proj=aeqd +lat_0={latitude} +lon_0={longitude} +ellps=WGS84 +units=m", rotation_deg)
    if kind == "SIMPLE":
        return Transform(
            f"+proj=sinu +lon_0={longitude} +y_0={-_SPHERE_M * math.radians(latitude):.3f} +R={_SPHERE_M} +units=m",
            rotation_deg,
        )
    if fields[1] not in _ELLIPSOIDS:
        raise where.error(
            f"the ellipsoid {quoted(fields[1])} is not known{nearest(fields[1], _ELLIPSOIDS)}. Correct it."
        )
    radius_m, inverse_flattening = _ELLIPSOIDS[fields[1]]
    shape = (
        f"+a={radius_m} +rf={inverse_flattening}"
        if inverse_flattening and kind != "AZIMUTHAL_EQUIDIST"
        else f"+R={radius_m}"
    )
    return Transform(
        f"{_projection(where, kind, values)} +lat_0={latitude} +lon_0={longitude} {shape} +units=m", rotation_deg
    )


def header_line(fields: list[str]) -> str:
    """The fields after TRANS, as a grid's header has them."""
    labels = [word.strip("[]") for word in _LAYOUTS.get(fields[0], "").split()[1:]]
    return " ".join(
        ["TRANSFORM", fields[0], *(f"{_LABELS[label]} {text}" for label, text in zip(labels, fields[1:], strict=False))]
    )


def _projection(where: Where, kind: str, values: list[str]) -> str:
    if kind == "LAMBERT":
        return "+proj=lcc +lat_1={} +lat_2={}".format(
            *(where.number(text, "standard parallel", -89.9, 89.9) for text in values[2:4])
        )
    if kind == "AZIMUTHAL_EQUIDIST":
        return "+proj=aeqd"
    given = [where.number(text, "value") for text in takewhile(is_number, values[3:6])]
    shifted, false_easting_m, scale = [*given, *(0.0, 500_000.0, 1.0)[len(given) :]]
    return f"+proj=tmerc +x_0={false_easting_m if shifted else 0.0} +k_0={scale}"
