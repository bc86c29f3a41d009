"""The free surface of a simulation, and where it leaves the sensors."""

from typing import NamedTuple

import numpy as np

from ensemble.records.notes import Notes, quoted
from ensemble.study.ground import read_ground
from ensemble.study.study import Study
from ensemble.study.velocity import ReferenceModel
from ensemble.study.wave_settings import Waveforms
from solvers.compiled import Array
from solvers.velocity.horizons import HorizonModel
from solvers.waves.topography import Topography

_MOST_BURIAL_M = 50.0


class Surface(NamedTuple):
    top_m: float
    topography: Topography | None = None

    def depths_m(self, points_m: Array) -> Array:
        if self.topography is None:
            return np.full(len(points_m), self.top_m)
        return self.topography.depths_m(points_m[:, 0], points_m[:, 1])


def free_surface(
    study: Study, model: ReferenceModel, settings: Waveforms, names: list[str], sensors_m: Array
) -> tuple[Surface, Array]:
    """With the sensors as they are simulated."""
    if settings.topography:
        topography = _topography(study, model, settings, sensors_m)
        surface = Surface(float(topography.depth_m.min()), topography)
        depths_m = np.maximum(sensors_m[:, 2], surface.depths_m(sensors_m))
        _warn_of_moves(depths_m - sensors_m[:, 2], names, "No sensor can stand above the ground", "", study.notes)
    else:
        surface, depths_m = _flattened(model, settings, sensors_m)
        reason = f"The free surface is flat, at {surface.top_m:.0f} m"
        _warn_of_moves(depths_m - sensors_m[:, 2], names, reason, " See waveforms.topography.", study.notes)
        if settings.surface_depth_m is None and (burial_m := depths_m.min() - surface.top_m) > _MOST_BURIAL_M:
            study.notes.warn(
                "buried_sensors",
                f"The free surface is the model's top, {burial_m:.0f} m above the highest sensor. "
                "If the sensors are on the ground, set waveforms.surface_depth_m.",
            )
    return surface, np.column_stack([sensors_m[:, :2], depths_m])


def _topography(study: Study, model: ReferenceModel, settings: Waveforms, sensors_m: Array) -> Topography:
    where = study.inputs.where("waveforms.topography")
    if settings.surface_depth_m is not None:
        raise where.error("surface_depth_m is that of a flat surface. Remove it, or topography.")
    if name := study.settings.location.ground:
        ground = read_ground(study.inputs, name, sensors_m)
        east_m, north_m = (
            ground.origin_m[axis] + ground.spacing_m[axis] * np.arange(ground.depth_m.shape[axis]) for axis in (0, 1)
        )
        return Topography(east_m, north_m, ground.depth_m)
    if isinstance(model, HorizonModel):
        return Topography(model.east_m, model.north_m, model.depth_m[..., 0])
    raise where.error('this model has no mapped ground. Give it as location.ground, such as ground = "ground.xyz".')


def _flattened(model: ReferenceModel, settings: Waveforms, sensors_m: Array) -> tuple[Surface, Array]:
    """Under mapped ground the surface is the ground's median height, and sensors keep their burial."""
    is_mapped = isinstance(model, HorizonModel)
    ground_m = model.horizons_at(*sensors_m[:, :2].T)[:, 0] if is_mapped else model.depth_range_m[0]
    top_m = float(np.median(ground_m)) if settings.surface_depth_m is None else settings.surface_depth_m
    depths_m = sensors_m[:, 2] - ground_m + top_m if is_mapped else sensors_m[:, 2]
    return Surface(top_m), np.maximum(depths_m, top_m)


def _warn_of_moves(moves_m: Array, names: list[str], reason: str, advice: str, notes: Notes) -> None:
    sizes_m = np.abs(moves_m)
    if sizes_m.max() > 0.5:
        notes.warn(
            "sensors_moved",
            f"{reason}, so {np.sum(sizes_m > 0.5)} sensors are moved in depth: "
            f"{quoted(names[sizes_m.argmax()])} the most, by {sizes_m.max():.0f} m.{advice}",
        )
