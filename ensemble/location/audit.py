"""Checking the fast tables against fine solves at the events, and refining them until they pass."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ensemble.location.model_tables import TableRecipe
from ensemble.location.reference import Reference
from ensemble.records.notes import Notes, log
from ensemble.study.settings import Ensemble
from solvers.compiled import Array
from solvers.geometry import Box, as_point
from solvers.traveltime.plan import TablePlan
from solvers.velocity.model import VelocityModel
from solvers.velocity.perturbation import Prior, draw_parameters

_STATION_PHASES_PER_MODEL = 8
_MOST_NODES = 12_000_000  # For one solve at half the fine spacing.
_HALF_SPACING_EVENTS = 20


class Audit(NamedTuple):
    """Errors are NaN where they were not measured."""

    models: int
    station_phases: int
    rms_s: float
    largest_s: float
    fine_rms_s: float  # The fine solve's own error, against one at half its spacing.
    tolerance_s: float
    coarse_spacing_m: tuple[float, float]
    fine_spacing_m: tuple[float, float]

    def as_json(self) -> dict[str, Any]:
        """JSON has no NaN, so that becomes None."""
        values = self._asdict()
        values["channels"] = values.pop("station_phases")  # Its name in stored runs.
        return {key: None if np.isnan(value).any() else value for key, value in values.items()}


class _Sample(NamedTuple):
    model: VelocityModel
    station_phases: Array
    fine_s: Array


def audited_recipe(
    reference: Reference, model: VelocityModel, prior: Prior, settings: Ensemble, notes: Notes, threads: int
) -> tuple[TableRecipe, Audit]:
    plan = reference.plan
    region = reference.region
    events_m = reference.found.hypocentres[reference.placed, :3]
    log.info("Checking the fast tables against fine solves")
    samples = [
        _sample(reference, prior, settings.seed, events_m, index, threads) for index in range(settings.audit_models)
    ]
    while True:
        patch = plan.patch(reference.fine, plan.coarse(model, region, threads))
        recipe = TableRecipe(prior, settings.seed, plan, region, patch)
        errors_s = np.concatenate(
            [_errors_s(recipe, sample, events_m, threads) for sample in samples] or [np.array([np.nan])]
        )
        rms_s = float(np.sqrt(np.mean(errors_s**2)))
        finer = plan.refined()
        if not rms_s > settings.audit_tolerance_s or finer is None:
            break
        log.info(f"Their error is {1e3 * rms_s:.1f} ms RMS; refining them")
        plan = finer
    fine_rms_s = _fine_error_s(reference, model, events_m, threads) if samples else np.nan
    station_phases = len({station_phase for sample in samples for station_phase in sample.station_phases})
    audit = Audit(
        len(samples),
        station_phases,
        rms_s,
        float(np.abs(errors_s).max()),
        fine_rms_s,
        settings.audit_tolerance_s,
        plan.coarse_m[1:],
        plan.fine_m[1:],
    )
    if max(np.nan_to_num([rms_s, fine_rms_s])) > settings.audit_tolerance_s:
        notes.warn(
            f"The travel-time tables are off by about {1e3 * np.nanmax([rms_s, fine_rms_s]):.1f} ms RMS, "
            "more than the tolerance of "
            f"{1e3 * settings.audit_tolerance_s:g} ms. Set a smaller grid.spacing_m."
        )
    return recipe, audit


def fine_times_s(plan: TablePlan, model: VelocityModel, events_m: Array, threads: int) -> Array:
    tables = plan.tables(plan.fine(model, Box.around(events_m), threads))
    return tables.times_s(events_m[:, None], np.arange(len(plan.phases)))


def _sample(reference: Reference, prior: Prior, seed: int, events_m: Array, index: int, threads: int) -> _Sample:
    """Each audited model takes other station phases."""
    count = len(reference.plan.phases)
    order = np.random.default_rng(0).permutation(count)
    station_phases = np.unique(
        order[(index * _STATION_PHASES_PER_MODEL + np.arange(_STATION_PHASES_PER_MODEL)) % count]
    )
    model = prior.model(draw_parameters(prior, seed, index))
    return _Sample(
        model, station_phases, fine_times_s(reference.plan.for_station_phases(station_phases), model, events_m, threads)
    )


def _errors_s(recipe: TableRecipe, sample: _Sample, events_m: Array, threads: int) -> Array:
    tables = recipe.plan.tables(recipe.plan.coarse(sample.model, recipe.region, threads), recipe.patch)
    return (tables.times_s(events_m[:, None], sample.station_phases) - sample.fine_s).ravel()


def _fine_error_s(reference: Reference, model: VelocityModel, events_m: Array, threads: int) -> float:
    """For two station phases at a middling distance, and the events nearest the centre."""
    centre_m = np.median(events_m, axis=0)
    plan = reference.plan
    events_m = events_m[np.argsort(np.linalg.norm(events_m - centre_m, axis=1))[:_HALF_SPACING_EVENTS]]
    by_distance = np.argsort(np.linalg.norm(plan.sensors_m - centre_m, axis=1), kind="stable")
    station_phases = by_distance[len(by_distance) // 4 * 2 :][:2]
    finer = replace(plan.for_station_phases(station_phases), fine_m=as_point(np.divide(plan.fine_m, 2)))
    if max(finer.solved_nodes(finer.fine_m, finer.fine_lattice(Box.around(events_m)))) > _MOST_NODES:
        return np.nan
    errors_s = reference.tables.times_s(events_m[:, None], station_phases) - fine_times_s(
        finer, model, events_m, threads
    )
    return float(np.sqrt(np.mean(errors_s**2)))
