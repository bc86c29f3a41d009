"""NonLinLoc's GTSRCE statements."""

import numpy as np

from ensemble.formats.control import Statement
from ensemble.formats.nlloc_transform import Transform
from ensemble.formats.text import Source
from ensemble.records.notes import quoted
from ensemble.records.observations import Place, Station, geographic
from ensemble.records.where import Where

_KEYWORDS = ("GTSRCE", "LOCSRCE")
_STATION_LAYOUTS = {
    "XYZ": "x y",
    "LATLON": "latitude longitude",
    "LATLONDM": "degrees minutes N|S degrees minutes E|W",
    "LATLONDS": "degrees minutes seconds N|S degrees minutes seconds E|W",
}


def recognises(source: Source) -> bool:
    return any(fields[0] in _KEYWORDS for fields in source.head())


def read_stations(source: Source) -> list[Station]:
    """Without a TRANS, degrees stay degrees, and x and y are east and north."""
    return [
        station_of(Statement(where, fields[0], fields[1:]), Transform("EPSG:4326"))
        for where, fields in source.fields()
        if fields[0] in _KEYWORDS
    ]


def station_of(statement: Statement, transform: Transform) -> Station:
    where = statement.where
    fields = statement.fields
    kind = fields[1] if len(fields) > 1 else ""
    if kind not in _STATION_LAYOUTS:
        raise where.error(f"the kind of position {quoted(kind)} is not known. Use {', '.join(_STATION_LAYOUTS)}.")
    count = len(_STATION_LAYOUTS[kind].split())
    where.need(
        [statement.keyword, *fields], f"{statement.keyword} label {kind} {_STATION_LAYOUTS[kind]} z_km elevation_km"
    )
    z_km, elevation_km = (
        where.number(text, "depth or elevation", -13, 13, "NonLinLoc wants it in km.")
        for text in fields[2 + count : 4 + count]
    )
    first = fields[2 : 2 + count // 2]
    second = fields[2 + count // 2 : 2 + count]
    depth_m = round(1e3 * (z_km - elevation_km), 6)
    if kind != "XYZ" and transform.crs:
        return Station(
            where,
            fields[0],
            geographic(where, repr(_degrees(where, first, "NS")), repr(_degrees(where, second, "EW")), depth_m),
        )
    xy_km = np.array(
        [where.number(first[0], "x"), where.number(second[0], "y")]
        if kind == "XYZ"
        else [_degrees(where, second, "EW"), _degrees(where, first, "NS")]
    )
    east_m, north_m = transform.unrotated(1e3 * xy_km).tolist()
    return Station(where, fields[0], Place(depth_m, east_m=east_m, north_m=north_m))


def _degrees(where: Where, fields: list[str], hemispheres: str) -> float:
    if len(fields) == 1:
        return where.number(fields[0], "coordinate")
    if fields[-1].upper() not in tuple(hemispheres):
        raise where.error(
            f"the hemisphere {quoted(fields[-1])} is neither {hemispheres[0]} nor {hemispheres[1]}. Correct it."
        )
    size = sum(where.number(text, "angle", 0, 360) / 60**power for power, text in enumerate(fields[:-1]))
    return size if fields[-1].upper() == hemispheres[0] else -size
