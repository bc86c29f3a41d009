"""Checking the fast tables against fine solves at the events, and refining them until they pass."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble.notes import log
from ensemble.study.study import Study
from ensemble.workflows.member import TableRecipe
from ensemble.workflows.reference import Reference
from solvers.compiled import Array
from solvers.geometry import Box, as_point
from solvers.traveltime.plan import TablePlan
from solvers.velocity.model import VelocityModel
from solvers.velocity.perturbation import draw_parameters

_CHANNELS_PER_MODEL = 8
_MOST_NODES = 12_000_000  # For one solve at half the fine spacing.
_HALF_SPACING_EVENTS = 20


class Audit(NamedTuple):
    """Errors are NaN where they were not measured."""

    models: int
    channels: int
    rms_s: float
    largest_s: float
    fine_rms_s: float  # The fine solve's own error, against one at half its spacing.
    tolerance_s: float
    coarse_spacing_m: tuple[float, float]
    fine_spacing_m: tuple[float, float]


class _Sample(NamedTuple):
    model: VelocityModel
    channels: Array
    fine_s: Array


def audited_recipe(study: Study, reference: Reference, threads: int) -> tuple[TableRecipe, Audit]:
    settings, plan, region = study.settings.ensemble, reference.plan, reference.region
    events_m = reference.found.hypocentres[reference.placed, :3]
    log.info("Checking the fast tables against fine solves")
    samples = [_sample(study, reference, events_m, model, threads) for model in range(settings.audit_models)]
    while True:
        patch = plan.patch(reference.fine, plan.coarse(study.velocities.reference, region, threads))
        recipe = TableRecipe(study.prior, settings.seed, plan, region, patch)
        errors_s = np.concatenate(
            [_errors_s(recipe, sample, events_m, threads) for sample in samples] or [np.array([np.nan])]
        )
        rms_s, finer = float(np.sqrt(np.mean(errors_s**2))), plan.refined()
        if not rms_s > settings.audit_tolerance_s or finer is None:
            break
        log.info(f"Their error is {1e3 * rms_s:.1f} ms RMS; refining them")
        plan = finer
    fine_rms_s = _fine_error_s(study, reference, events_m, threads) if samples else np.nan
    channels = len({channel for sample in samples for channel in sample.channels})
    audit = Audit(
        len(samples),
        channels,
        rms_s,
        float(np.abs(errors_s).max()),
        fine_rms_s,
        settings.audit_tolerance_s,
        plan.coarse_m[1:],
        plan.fine_m[1:],
    )
    if max(np.nan_to_num([rms_s, fine_rms_s])) > settings.audit_tolerance_s:
        study.notes.warn(
            f"The travel-time tables are off by about {1e3 * np.nanmax([rms_s, fine_rms_s]):.1f} ms RMS, "
            "more than the tolerance of "
            f"{1e3 * settings.audit_tolerance_s:g} ms. Set a smaller grid.spacing_m."
        )
    return recipe, audit


def fine_times_s(plan: TablePlan, model: VelocityModel, events_m: Array, threads: int) -> Array:
    tables = plan.tables(plan.fine(model, Box.around(events_m), threads))
    return tables.times_s(events_m[:, None], np.arange(len(plan.phases)))


def _sample(study: Study, reference: Reference, events_m: Array, index: int, threads: int) -> _Sample:
    """Each audited model takes other channels."""
    count, settings = len(reference.plan.phases), study.settings.ensemble
    order = np.random.default_rng(0).permutation(count)
    channels = np.unique(order[(index * _CHANNELS_PER_MODEL + np.arange(_CHANNELS_PER_MODEL)) % count])
    model = study.prior.model(draw_parameters(study.prior, settings.seed, index))
    return _Sample(model, channels, fine_times_s(reference.plan.for_channels(channels), model, events_m, threads))


def _errors_s(recipe: TableRecipe, sample: _Sample, events_m: Array, threads: int) -> Array:
    tables = recipe.plan.tables(recipe.plan.coarse(sample.model, recipe.region, threads), recipe.patch)
    return (tables.times_s(events_m[:, None], sample.channels) - sample.fine_s).ravel()


def _fine_error_s(study: Study, reference: Reference, events_m: Array, threads: int) -> float:
    """For two channels at a middling distance, and the events nearest the centre."""
    centre_m, plan = np.median(events_m, axis=0), reference.plan
    events_m = events_m[np.argsort(np.linalg.norm(events_m - centre_m, axis=1))[:_HALF_SPACING_EVENTS]]
    by_distance = np.argsort(np.linalg.norm(plan.sensors_m - centre_m, axis=1), kind="stable")
    channels = by_distance[len(by_distance) // 4 * 2 :][:2]
    finer = replace(plan.for_channels(channels), fine_m=as_point(np.divide(plan.fine_m, 2)))
    if max(finer.solved_nodes(finer.fine_m, finer.fine_lattice(Box.around(events_m)))) > _MOST_NODES:
        return np.nan
    errors_s = reference.tables.times_s(events_m[:, None], channels) - fine_times_s(
        finer, study.velocities.reference, events_m, threads
    )
    return float(np.sqrt(np.mean(errors_s**2)))
