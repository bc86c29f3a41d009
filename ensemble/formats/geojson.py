"""GeoJSON: a point for each event, and a polygon for the ellipse that holds 68% of its epicentres."""

import json
from typing import Any

import numpy as np
import pyproj

from ensemble.formats.dates import iso_time
from ensemble.formats.event_rows import EventRow, event_rows, need_degrees
from ensemble.records.bulletin import Bulletin

_ELLIPSE_POINTS = 48


def geojson_text(catalog: Bulletin) -> str:
    need_degrees(catalog, "GeoJSON")
    features = []
    for row in event_rows(catalog):
        values = {name: None if value != value else value for name, value in row.values.items()} | {
            "origin_time": iso_time(row.values["origin_time"]) or None
        }
        point = {"type": "Point", "coordinates": [values["longitude"], values["latitude"], -row.values["depth_m"]]}
        features.append(
            {
                "type": "Feature",
                "geometry": point if row.is_placed else None,
                "properties": values | {"kind": "hypocentre"},
            }
        )
        if row.has_ellipsoid:
            features.append(
                {
                    "type": "Feature",
                    "geometry": _ellipse(row),
                    "properties": {"event_id": values["event_id"], "kind": "ellipse_68"},
                }
            )
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False) + "\n"


def _ellipse(row: EventRow) -> dict[str, Any]:
    """Anticlockwise, as RFC 7946 asks."""
    short_m, long_m, azimuth_deg = row.horizontal_ellipse()
    turn = -np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)
    along_m = long_m * np.cos(turn)
    across_m = short_m * np.sin(turn)
    centre = [np.full(len(turn), row.values[name]) for name in ("longitude", "latitude")]
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(
        centre[0], centre[1], azimuth_deg + np.degrees(np.arctan2(across_m, along_m)), np.hypot(along_m, across_m)
    )
    ring = np.column_stack([centre[0] + (longitude - centre[0] + 180) % 360 - 180, latitude]).round(8).tolist()
    return {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
