"""Input that can be read but is unlikely to be meant: wrong units, swapped axes, a reversed sign."""

from collections.abc import Sequence

import numpy as np

from ensemble.records.frame import Frame
from ensemble.records.notes import Notes, quoted
from ensemble.records.observations import Origin, Station
from ensemble.records.where import Where
from ensemble.study.inputs import Inputs
from ensemble.study.settings import Grid, Settings
from ensemble.study.stations import StationList, StationPhases
from ensemble.study.velocity import ReferenceModel
from ensemble.study.wells import Well
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.velocity.horizons import HorizonModel
from solvers.velocity.layers import LayeredModel

_MIXED_UP = "Are east and north, or latitude and longitude, swapped? Are kilometres given as metres?"
_FARTHEST_M = 1_000_000


def checked_frame(frame: Frame, where: Where) -> Frame:
    try:
        frame.system  # noqa: B018 (raises if unusable)
    except HypocloudError as error:
        raise where.error(str(error)) from None
    return frame


def check_geometry(frame: Frame, stations: StationList, origins: Sequence[Origin], origins_m: Array) -> None:
    """The stations against the map projection, and the starting catalogue against the stations."""
    records = stations.records
    positions_m = stations.positions_m
    central = int(np.argmin(np.linalg.norm(positions_m[:, :2] - np.median(positions_m[:, :2], axis=0), axis=1)))
    if not _is_in_area(frame, positions_m[central]):
        raise records[central].where.error(
            f"{_placed(records[central])} is far outside the area of {frame.crs}. {_MIXED_UP}"
        )
    if len(records) > 2 and np.ptp(positions_m[:, :2], axis=0).max() < 100 and np.ptp(positions_m[:, :2]) > 0:
        size_m = np.ptp(positions_m[:, :2], axis=0).max()
        stations.notes.warn(
            "implausible_units",
            f"{records[0].where.file}: the network is only {size_m:.3g} m across. "
            "Are kilometres or degrees given as metres?",
        )
    if np.abs(positions_m[:, 2]).max() < 5 and np.any(
        np.abs(positions_m[:, 2] * 10 - np.round(positions_m[:, 2] * 10)) > 1e-6
    ):
        stations.notes.warn(
            "implausible_units",
            f"{records[0].where.file}: every elevation is under 5 m. Are kilometres given as metres?",
        )
    if frame.crs is None:
        _check_local_origins(records, origins)
    placed = np.flatnonzero(np.isfinite(origins_m[:, 0]))
    if len(placed):
        _check_origins(stations, [origins[index] for index in placed.tolist()], origins_m[placed])


def _check_local_origins(stations: Sequence[Station], origins: Sequence[Origin]) -> None:
    """Where both lists also have degrees, these show whether their metres count from one point."""
    places = [np.array([record.place for record in own]).reshape(-1, 5) for own in (stations, origins)]
    sensors, events = (own[np.isfinite(own).all(axis=1)] for own in places)
    if len(sensors) < 3 or not len(events):
        return
    frame = Frame.around(sensors[:, 1], sensors[:, 2])
    terms = [np.column_stack([frame.to_metres(own[:, 1], own[:, 2]), np.ones(len(own))]) for own in (sensors, events)]
    expected_m = terms[1] @ np.linalg.lstsq(terms[0], sensors[:, 3:])[0]
    apart_m = np.median(np.linalg.norm(expected_m - events[:, 3:], axis=1))
    if apart_m > 50 + 0.002 * np.ptp(sensors[:, 3:], axis=0).max():
        raise Where(origins[0].where.file).error(
            f"by the degrees, its east and north count from a point {apart_m:,.0f} m from that of "
            f"{stations[0].where.file}. Remove these columns from the stations, or leave them out with data.columns."
        )


def _check_origins(stations: StationList, origins: Sequence[Origin], origins_m: Array) -> None:
    centre_m = np.median(stations.positions_m[:, :2], axis=0)
    radius_m = np.linalg.norm(stations.positions_m[:, :2] - centre_m, axis=1).max()
    beyond_m = np.linalg.norm(origins_m[:, :2] - centre_m, axis=1) - radius_m
    for index in np.flatnonzero(beyond_m > max(300_000, 2 * radius_m)).tolist():
        raise origins[index].where.error(
            f"event {quoted(origins[index].event_id)} lies {beyond_m[index] / 1e3:,.0f} km outside the network of "
            f"{stations.records[0].where.file}. {_MIXED_UP}"
        )
    if 0 < np.abs(origins_m[:, 2]).max() < 50 and radius_m > 1000:
        stations.notes.warn(
            "implausible_units",
            f"{origins[0].where.file}: no event is deeper than 50 m. Are kilometres given as metres?",
        )


def _placed(station: Station) -> str:
    place = station.place
    at = (
        f"east {place.east_m:.9g} m, north {place.north_m:.9g} m"
        if np.isnan(place.latitude)
        else f"latitude {place.latitude:g}, longitude {place.longitude:g}"
    )
    return f"station {quoted(station.name)} at {at}"


def _is_in_area(frame: Frame, position_m: Array) -> bool:
    if frame.crs is None:
        return True
    (latitude,), (longitude,), area = *frame.to_degrees(position_m[None]), frame.system.area_of_use
    if area is None:
        return bool(np.isfinite(latitude))
    width = (area.east - area.west) % 360 or 360
    return bool(area.south - 5 < latitude < area.north + 5 and (longitude - area.west + 5) % 360 < width + 10)


def check_network(
    station_phases: StationPhases, frame: Frame, model: ReferenceModel, settings: Settings, inputs: Inputs
) -> None:
    """The stations in use, against each other, the grid and the model."""
    used = np.unique(station_phases.used // 2)
    records = [station_phases.stations.records[index] for index in used]
    sensors_m = station_phases.stations.positions_m[used]
    for index in np.flatnonzero(
        np.linalg.norm(sensors_m[:, :2] - np.median(sensors_m[:, :2], axis=0), axis=1) > _FARTHEST_M
    ):
        raise records[index].where.error(
            f"{_placed(records[index])} is over {_FARTHEST_M // 1000} km from the others, too far for a flat Earth. "
            f"{_MIXED_UP} If it is right, set location.max_distance_m, and relocation.max_distance_m."
        )
    if (error := frame.scale_error(np.median(sensors_m, axis=0))) > 0.005:
        inputs.notes.warn(
            "distorting_projection",
            f"{inputs.where('crs')}: this projection stretches distances here by {error:.1%}. Choose a local one.",
        )
    _check_inside(records, sensors_m, model, settings.grid, inputs.notes)
    _check_heights(records, sensors_m, model, inputs.notes)
    size_m = np.ptp(sensors_m[:, :2], axis=0).max()
    if 0 < model.depth_range_m[1] - model.depth_range_m[0] < min(100, size_m / 30):
        file = settings.model and (settings.model.horizons or settings.model.file)
        inputs.notes.warn(
            "implausible_units",
            f"{file}: the whole model lies within {np.ptp(model.depth_range_m):g} m of depth. "
            "Are kilometres given as metres?",
        )


def _check_inside(records: list[Station], sensors_m: Array, model: ReferenceModel, grid: Grid, notes: Notes) -> None:
    areas = {"the grid": (grid.east_m, grid.north_m)}
    if not isinstance(model, LayeredModel):
        areas["the velocity model"] = (model.east_m[[0, -1]].tolist(), model.north_m[[0, -1]].tolist())
    for name, ranges in areas.items():
        low, high = np.transpose([bounds or (-np.inf, np.inf) for bounds in ranges])
        outside_m = np.maximum(low - sensors_m[:, :2], sensors_m[:, :2] - high).max(axis=1)
        for index in np.argsort(-outside_m)[: np.sum(outside_m > 0)]:
            message = f"{_placed(records[index])} lies {outside_m[index]:,.0f} m outside {name}."
            if outside_m.min() > np.min(high - low) or (
                outside_m[index] > 3 * np.max(high - low) and not isinstance(model, LayeredModel)
            ):
                raise records[index].where.error(f"{message} {_MIXED_UP}")
            if not isinstance(model, LayeredModel):
                notes.warn(
                    "station_outside_model",
                    f"{records[index].where}: {message} The model's edge is continued to it.",
                    "stations outside the model",
                )


def _check_heights(records: list[Station], sensors_m: Array, model: ReferenceModel, notes: Notes) -> None:
    """A sensor far above its nearest neighbours, and above any mapped ground, may be in a borehole instead."""
    if len(records) < 4:
        return
    distances_m = np.linalg.norm(sensors_m[:, None, :2] - sensors_m[:, :2], axis=-1) + np.diag(
        np.full(len(records), np.inf)
    )
    above_m = np.sort(sensors_m[np.argsort(distances_m)[:, :3], 2], axis=1)[:, 0] - sensors_m[:, 2]
    higher = sensors_m[:, 2] <= np.median(sensors_m[:, 2])  # Its nearest neighbours may all be in boreholes.
    above_m = np.minimum(above_m, sensors_m[np.where(higher, distances_m, np.inf).argmin(axis=1), 2] - sensors_m[:, 2])
    odd = above_m > 200 + 0.1 * np.sort(distances_m)[:, 0]
    if isinstance(model, HorizonModel):
        over_ground_m = model.horizons_at(sensors_m[:, 0], sensors_m[:, 1])[:, 0] - sensors_m[:, 2]
        if abs(np.median(over_ground_m)) < 50:
            odd = over_ground_m > 100
            above_m = over_ground_m
    for index in np.flatnonzero(odd):
        notes.warn(
            "implausible_elevation",
            f"{records[index].where}: station {quoted(records[index].name)} at {-sensors_m[index, 2]:g} m stands "
            f"{above_m[index]:.0f} m above "
            "its surroundings. If that is a borehole's depth, give the sensor's elevation, negative below sea level.",
            "implausible elevations",
        )


def check_in_model(
    points_m: Array, named: Sequence[tuple[Where, str]], sensors_m: Array, model: ReferenceModel, settings: Settings
) -> None:
    """Invented sources must lie where the model and the search are, under the ground and near the network."""
    reach_m = max(300_000, 2 * np.ptp(sensors_m[:, :2], axis=0).max())
    top_m = min(model.depth_range_m[0], sensors_m[:, 2].min())
    limits: dict[str, list[list[float] | None]] = {"the model": [None, None, [top_m, 800_000]]}
    if not isinstance(model, LayeredModel):
        limits["the model"][:2] = model.east_m[[0, -1]].tolist(), model.north_m[[0, -1]].tolist()
    limits["the network's reach"] = [[along.min() - reach_m, along.max() + reach_m] for along in sensors_m.T]
    for name, section in (("[grid]", settings.grid), ("the search of [location]", settings.location)):
        limits[name] = [section.east_m, section.north_m, section.depth_m]
    for name, ranges in limits.items():
        for axis, bounds, values_m in zip(("east", "north", "depth"), ranges, points_m.T, strict=True):
            if bounds and (outside := (values_m < bounds[0]) | (values_m > bounds[1])).any():
                where, what = named[int(outside.argmax())]
                raise where.error(
                    f"{what} at {axis} {values_m[outside][0]:.0f} m lies outside {name}, "
                    f"from {bounds[0]:.0f} to {bounds[1]:.0f} m. Move it."
                )


def check_wells(wells: dict[str, Well], sensors_m: Array, where: Where) -> None:
    """A well far from every station is most likely in another frame or other units."""
    reach_m = 2 * np.linalg.norm(np.ptp(sensors_m[:, :2], axis=0)) + 10_000
    for name, (path_m, *_) in wells.items():
        away_m = np.linalg.norm(sensors_m[:, :2] - path_m[0, :2], axis=1).min()
        if away_m > reach_m:
            raise where.error(
                f"the well {quoted(name)} starts {away_m / 1e3:,.0f} km from the nearest station. {_MIXED_UP}"
            )
