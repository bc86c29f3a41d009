"""The study's map frame, and the way between it and latitude and longitude on WGS 84."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyproj

from ensemble.records.notes import quoted
from ensemble.records.observations import Origin, Station
from solvers.compiled import Array
from solvers.errors import HypocloudError

_MOST_DISAGREEMENT_M = 50.0


@dataclass(frozen=True)
class Frame:
    crs: str | None  # None is a plain local frame, with no place on Earth.
    is_stated: bool = field(default=True, compare=False)  # If not, no file's metres can be in it.

    @staticmethod
    def around(latitudes: Array, longitudes: Array) -> "Frame":
        """An azimuthal equidistant projection on the points' median."""
        turns = (longitudes - longitudes[0] + 180) % 360 - 180
        longitude = (longitudes[0] + np.median(turns) + 180) % 360 - 180
        return Frame(
            f"+proj=aeqd +lat_0={np.median(latitudes):.3f} +lon_0={longitude:.3f} +datum=WGS84 +units=m", False
        )

    @cached_property
    def system(self) -> pyproj.CRS:
        try:
            system = pyproj.CRS(self.crs)
        except pyproj.exceptions.CRSError:
            raise HypocloudError(f'crs = {quoted(self.crs)} is not known. Give a code such as "EPSG:32632".') from None
        axes = system.axis_info[:2]
        if not system.is_projected or any(axis.unit_name != "metre" or axis.direction == "west" for axis in axes):
            raise HypocloudError(
                f"crs = {quoted(self.crs)} does not count east and north in metres. "
                "Name a projection that does, or remove the key."
            )
        return system

    @cached_property
    def _transformer(self) -> Any:
        pyproj.network.set_network_enabled(False)  # No datum grid is ever fetched.
        return pyproj.Transformer.from_crs("EPSG:4326", self.system, always_xy=True)

    def to_metres(self, latitude: Array, longitude: Array) -> Array:
        """Rows of east and north."""
        return np.column_stack(self._transformer.transform(np.ravel(longitude).tolist(), np.ravel(latitude).tolist()))

    def to_degrees(self, points_m: Array) -> tuple[Array, Array]:
        """Latitude and longitude; NaN in a plain local frame."""
        degrees = np.full((2, len(points_m)), np.nan)
        if self.crs:
            degrees[:] = self._transformer.transform(*points_m[:, :2].T.tolist(), direction="INVERSE")
        degrees[~np.isfinite(degrees)] = np.nan
        return degrees[1], degrees[0]

    def carried_from(self, other: "Frame", points_m: Array) -> Array:
        """Points of another frame in this one. A plain local frame is taken to be the same."""
        rows_m = points_m.reshape(-1, 3).copy()
        if self.crs and other.crs and self.crs != other.crs:
            known = np.isfinite(rows_m[:, 0])
            rows_m[known, :2] = self.to_metres(*other.to_degrees(rows_m[known]))
        return rows_m.reshape(points_m.shape)

    def grid_north_deg(self, points_m: Array) -> Array:
        """The true azimuth of grid north: add it to an azimuth on the map to get a true one."""
        if not self.crs:
            return np.zeros(len(points_m))
        here = self.to_degrees(points_m[:, :2])
        there = self.to_degrees(points_m[:, :2] + [0, 100])
        return np.array(pyproj.Geod(ellps="WGS84").inv(*(part.tolist() for part in (*here[::-1], *there[::-1])))[0])

    def to_true(self, points_m: Array) -> Array:
        """For each point, the matrix that turns a vector from the map's axes to true east, true north and depth."""
        turn = np.radians(self.grid_north_deg(points_m))
        cos = np.cos(turn)
        sin = np.sin(turn)
        zero = np.zeros(len(turn))
        return np.moveaxis(np.array([[cos, sin, zero], [-sin, cos, zero], [zero, zero, zero + 1]]), 2, 0)

    def scale_error(self, point_m: Array) -> float:
        """How far a metre on the map is from a metre on the ground, in the worse direction."""
        if not self.crs:
            return 0.0
        latitude, longitude = self.to_degrees(point_m[:2] + np.array([[0, 0], [1000, 0], [0, 1000]]))
        lengths_m = pyproj.Geod(ellps="WGS84").inv(longitude[[0, 0]], latitude[[0, 0]], longitude[1:], latitude[1:])[2]
        return float(np.abs(lengths_m / 1000 - 1).max())

    def positions_m(self, records: Sequence[Station | Origin]) -> Array:
        """Rows of east, north and depth; NaN for a record without a place."""
        places = np.array([record.place for record in records], float).reshape(-1, 5)
        positions_m = places[:, [3, 4, 0]]
        in_degrees = np.isfinite(places[:, 1])
        if self.is_stated and (has_both := in_degrees & np.isfinite(places[:, 3])).any():
            self._check_both([record for record, both in zip(records, has_both, strict=True) if both], places[has_both])
            in_degrees &= ~has_both
        if in_degrees.any():
            if not self.crs:
                raise records[int(in_degrees.argmax())].where.error(
                    "this place is in degrees, but the stations are in metres of no known system. "
                    "Name it with the key crs."
                )
            positions_m[in_degrees, :2] = self.to_metres(places[in_degrees, 1], places[in_degrees, 2])
        for index in np.flatnonzero(np.isinf(positions_m).any(axis=1)).tolist():
            raise records[index].where.error(
                f"this place cannot be shown in {self.crs}. Are latitude and longitude swapped?"
            )
        return positions_m

    def _check_both(self, records: Sequence[Station | Origin], places: Array) -> None:
        if not self.crs:
            return
        apart_m = np.linalg.norm(self.to_metres(places[:, 1], places[:, 2]) - places[:, 3:], axis=1)
        if apart_m.max() > _MOST_DISAGREEMENT_M:
            raise records[int(apart_m.argmax())].where.error(
                f"east and north lie {apart_m.max():,.0f} m from the latitude and longitude in {self.crs}. "
                "Remove the pair of columns that is wrong, or leave it out with data.columns."
            )
