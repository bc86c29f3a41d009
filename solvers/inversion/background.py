"""The part of the Earth that the study itself describes: its prior's velocities, and the depths of its boundaries.

Travel times are solved in full in this background. Its coordinates are independent standard normal numbers, from
which the logarithms of the velocities and the boundaries' shifts follow linearly.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solvers.compiled import Array
from solvers.velocity.grid import GridModel
from solvers.velocity.horizons import HorizonModel
from solvers.velocity.layers import LayeredModel
from solvers.velocity.model import PHASES, VelocityModel, cell_slowness
from solvers.velocity.perturbation import GaussianPrior, Prior
from solvers.velocity.scaling import DepthRangePrior, FieldPrior

_PRIOR_DRAWS = 300
_PRIOR_STREAM = 7
_THINNEST_SHARE = 0.05  # Of a layer's thickness in the reference.
_THICKNESS_SHARE = 0.25  # The default error of an interface, of the thinner layer beside it...
_LAYER_DEPTH_SHARE = 0.1  # ...but at most this share of its depth below the model's top.
_HORIZON_DEPTH_SHARE = 0.02  # Horizons come from reflection surveys and wells, and are better known.
_VELOCITY_STEP = 0.015
_DEPTH_STEP = 0.3  # Of a boundary's error.

Beds = LayeredModel | HorizonModel | GridModel


@dataclass(frozen=True)
class Background:
    """A model's parameters are the prior's, then the shift of each boundary but the first, in metres downward."""

    prior: Prior
    reference: Beds
    boundary_sigma_m: Array
    mean: Array  # Of the prior's logarithms and the shifts.
    factor: Array  # By parameter and coordinate.
    is_graded: bool = False  # Whether a layered model's steps give way to a smooth profile.

    @staticmethod
    def of(prior: Prior, reference: Beds, boundary_sigma_m: Array) -> "Background":
        """The prior as the normal density with its mean and covariance. A random field is left to the structure."""
        count = _velocities(prior)
        mean = np.zeros(count + len(boundary_sigma_m))
        factor = np.diag(np.append(np.zeros(count), boundary_sigma_m))
        if isinstance(prior, GaussianPrior | DepthRangePrior) and not getattr(prior, "keep_order", False):
            mean[:count] = np.log(prior.reference_parameters)
            factor[:count, :count] = prior.sigma * np.eye(count)
        elif count:
            rng = np.random.default_rng(_PRIOR_STREAM)
            draws = np.log([prior.draw(rng) for _ in range(_PRIOR_DRAWS)])
            mean[:count] = draws.mean(axis=0)
            factor[:count, :count] = np.linalg.cholesky(np.cov(draws.T) + 1e-14 * np.eye(count))
        return Background(prior, reference, boundary_sigma_m, mean, factor)

    @property
    def velocities(self) -> int:
        return _velocities(self.prior)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        shifts = (f"shift_{name}_m" for name in self.reference.names[1:])
        return (*self.prior.parameter_names[: self.velocities], *shifts)

    @property
    def reference_parameters(self) -> Array:
        return np.append(self.prior.reference_parameters[: self.velocities], np.zeros(len(self.boundary_sigma_m)))

    def parameters(self, coordinates: Array) -> Array:
        values = self.mean + np.sum(self.factor * coordinates, axis=1)
        return np.append(np.exp(values[: self.velocities]), values[self.velocities :])

    def beds(self, parameters: Array) -> Beds:
        """The reference with its boundaries shifted."""
        return shifted(self.reference, parameters[self.velocities :])

    def sharp_model(self, parameters: Array) -> VelocityModel:
        beds = self.beds(parameters)
        if not self.velocities:
            return beds
        prior: Any = self.prior
        return replace(prior, reference=beds).model(parameters[: self.velocities])

    def model(self, parameters: Array) -> VelocityModel:
        model = self.sharp_model(parameters)
        if self.is_graded and isinstance(model, LayeredModel) and isinstance(self.reference, LayeredModel):
            return graded(model, self.reference.top_m)
        return model

    def finite_steps(self, parameters: Array) -> Iterator[tuple[Array, tuple[int, int], float]]:
        """For finite differences: other parameters, the one that changed for P and for S, and by how much."""
        rows = self.velocities // 2
        for row in range(rows):
            stepped = parameters.copy()
            stepped[[row, rows + row]] *= np.exp(_VELOCITY_STEP)
            yield stepped, (row, rows + row), _VELOCITY_STEP
        for index, sigma_m in enumerate(self.boundary_sigma_m, self.velocities):
            if sigma_m:
                stepped = parameters.copy()
                stepped[index] += _DEPTH_STEP * sigma_m
                yield stepped, (index, index), _DEPTH_STEP * sigma_m


def _velocities(prior: Prior) -> int:
    return 0 if isinstance(prior, FieldPrior) else len(prior.parameter_names)


def default_boundary_sigma_m(reference: Beds) -> Array:
    if isinstance(reference, GridModel):
        return np.zeros(0)
    if isinstance(reference, HorizonModel):
        depth_m = reference.depth_m.mean(axis=(0, 1))
        return _HORIZON_DEPTH_SHARE * (depth_m[1:] - depth_m[0])
    below_top_m = reference.top_m[1:] - reference.top_m[0]
    return np.minimum(_THICKNESS_SHARE * _thinner_layer_m(reference.top_m), _LAYER_DEPTH_SHARE * below_top_m)


def _thinner_layer_m(top_m: Array) -> Array:
    """For each interface."""
    thickness_m = np.append(np.diff(top_m), np.inf)
    return np.minimum(thickness_m[:-1], thickness_m[1:])


def shifted(reference: Beds, shifts_m: Array) -> Beds:
    """No boundary passes the one above it."""
    if isinstance(reference, GridModel) or not len(shifts_m):
        return reference
    depth_m = reference.top_m if isinstance(reference, LayeredModel) else reference.depth_m
    least_m = _THINNEST_SHARE * depth_m
    moved_m = least_m + np.maximum.accumulate(depth_m + np.append(0, shifts_m) - least_m, axis=-1)
    return (
        replace(reference, top_m=moved_m)
        if isinstance(reference, LayeredModel)
        else replace(reference, depth_m=moved_m)
    )


def graded(model: LayeredModel, reference_top_m: Array) -> LayeredModel:
    """The smooth profile that the layers stand for: their running mean, linear between levels that do not move.

    Steps would pin events to depths that mean nothing, and so would a profile that zigzags from layer to layer.
    """
    reach_m = _thinner_layer_m(reference_top_m)
    levels_m = np.append(
        reference_top_m[0], np.column_stack([reference_top_m[1:] - reach_m / 2, reference_top_m[1:] + reach_m / 2])
    )
    windows_m = np.append(reach_m[0], np.repeat(reach_m, 2))
    is_apart = np.diff(levels_m, prepend=-np.inf) > windows_m / 3
    levels_m = np.append(levels_m[is_apart], levels_m[-1] + reach_m[-1])
    windows_m = np.append(windows_m[is_apart], reach_m[-1] / 2)
    columns = []
    for phase in PHASES:
        layers = model.profile(phase)
        speed_m_s = np.array(
            [1 / _mean_slowness_s_m(layers, *level) for level in zip(levels_m, windows_m, strict=True)]
        )
        columns += [speed_m_s, np.append(np.diff(speed_m_s) / np.diff(levels_m), layers[2, -1])]
    return LayeredModel(levels_m, columns[0], columns[2], columns[1], columns[3])


def _mean_slowness_s_m(layers: Array, depth_m: float, reach_m: float) -> float:
    """Over one and a half times the reach on each side, with weights that fall off."""
    weights = np.array([1, 2, 3, 3, 2, 1]) / 12
    cell_m = reach_m / 2
    top_m, speed_m_s, gradient_per_s = layers[:, None]
    return float(
        np.sum(
            weights * cell_slowness(top_m, speed_m_s, gradient_per_s, depth_m - 2.5 * cell_m, cell_m, len(weights))[0]
        )
    )


def best_model(background: Background, coordinates: Array) -> Beds:
    """The background as a model of the study's own kind. Mapped horizons stay where they are, and a grid as it is."""
    parameters = background.parameters(coordinates)
    model = background.model(parameters)
    if isinstance(model, HorizonModel) and isinstance(background.reference, HorizonModel):
        return replace(model, depth_m=background.reference.depth_m)
    return model if isinstance(model, LayeredModel) else background.reference
