"""An error experiment from its study to its tables."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble.cloud.earths import Earths
from ensemble.experiments.scenario import compare
from ensemble.experiments.scenario.design import Design, read_design
from ensemble.experiments.scenario.mechanisms import Trial, mechanism_columns, mechanism_trials, read_true_waves
from ensemble.experiments.scenario.networks import Networks
from ensemble.experiments.scenario.relative import relocated_errors_m
from ensemble.experiments.scenario.trials import Experiment, Located, locate_trials
from ensemble.experiments.scenario.truth import delays_s
from ensemble.location.accuracy import accurate_times, warn_if_inaccurate
from ensemble.records.columns import Columns, stacked
from ensemble.records.notes import log
from ensemble.runtime.executor import Executor, open_executor
from ensemble.study.scenario_settings import ScenarioPicks
from ensemble.study.study import Study
from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.parallel import local_threads
from solvers.velocity.model import PHASES

FILES = (
    "errors",
    "networks",
    "residuals",
    "planes",
    "candidates",
    "corrections",
    "trials",
    "depth_histogram",
    "depth_modes",
    "mechanisms",
)
_NOISE_STREAM = 2


class ScenarioResults(NamedTuple):
    design: Design
    tables: dict[str, Columns]
    trials: list[Trial]  # Of focal mechanisms.


def run_scenario(study: Study, workers: int | None, address: str | None) -> ScenarioResults:
    design = read_design(study)
    waves = read_true_waves(study, design) if design.settings.mechanisms_deg else None
    trials = []
    with open_executor(workers, address, shared_bytes=2_000_000_000) as executor:
        experiment, true_s = simulate(study, design, executor, local_threads(workers))
        located, residuals_s = locate_trials(experiment, executor)
        tables = _compared(study, design, located, _relocated_m(study, design, experiment, true_s, located, executor))
    tables["residuals"] = compare.residual_columns(design.sources, design.networks, residuals_s)
    if experiment.shot is not None:
        tables["corrections"] = _correction_columns(design.networks, experiment)
    if waves is not None:
        trials = mechanism_trials(
            study, design, waves, experiment.tables, true_s[0], tables["errors"], workers, address
        )
        tables["mechanisms"] = mechanism_columns(trials)
    return ScenarioResults(design, tables, trials)


def simulate(study: Study, design: Design, executor: Executor, threads: int) -> tuple[Experiment, Array]:
    """Also returns the true times, before noise and rounding."""
    settings = design.settings
    plan = design.plan
    points_m = design.earth.points_m
    count = len(design.sources.ids)
    model = design.earth.assumed
    seed = study.settings.ensemble.seed
    sigma_s = design.networks.sigma_s
    log.info(f"Simulating picks for {count:,} sources")
    times = accurate_times(plan, model, points_m, study.tolerance_s(sigma_s), threads)
    warn_if_inaccurate(times, study.tolerance_s(sigma_s), study.notes)
    plan = times.plan
    tables = times.reference_tables()
    true_s = tables.times_s(points_m[:, None], np.arange(len(sigma_s))) + delays_s(design.earth, executor)
    experiment = Experiment(
        tables,
        Earths(study.prior, seed, replace(times, region=plan.search)) if settings.summed_models else None,
        max(settings.summed_models, 1),
        plan.search,
        study.settings.location,
        seed,
        points_m[:count],
        _picked_s(true_s[:, :count], sigma_s, settings.picks, seed),
        sigma_s,
        design.networks.members,
        (points_m[-1], true_s[:, -1]) if settings.calibration_shot_m else None,
    )
    return experiment, true_s[:, :count]


def _picked_s(true_s: Array, sigma_s: Array, settings: ScenarioPicks, seed: int) -> Array:
    picks_s = np.random.default_rng([seed, 0, _NOISE_STREAM]).normal(true_s, sigma_s) if settings.noise else true_s
    return np.round(picks_s / settings.round_s) * settings.round_s if settings.round_s else picks_s


def _relocated_m(
    study: Study, design: Design, experiment: Experiment, true_s: Array, located: Located, executor: Executor
) -> Array | None:
    if not design.settings.relocate:
        return None
    noise_s = design.settings.picks.differential_sigma_s * design.settings.picks.noise
    where = study.inputs.where("scenario.relocate")
    return relocated_errors_m(
        study.settings.relocation, where, experiment, true_s, located.maxima[: design.networks.named], noise_s, executor
    )


def _compared(study: Study, design: Design, located: Located, relocated_m: Array | None) -> dict[str, Columns]:
    sources = design.sources
    names = design.networks.names
    named = design.networks.named
    if np.isnan(located.rms_s[:named]).all():
        raise HypocloudError('Every source is in a shadow at some station. Use scenario.truth.arrivals = "first".')
    if shadowed := int(np.isnan(located.rms_s[:named]).sum()):
        study.notes.warn(
            "shadowed_sources",
            f"{shadowed:,} of {located.rms_s[:named].size:,} locations are left out, since a direct ray is shadowed.",
        )
    errors = [
        compare.error_columns(sources, name, Located(*(values[index] for values in located)), study.frame)
        for index, name in enumerate(names)
    ]
    for own, errors_m in zip(errors, [] if relocated_m is None else relocated_m, strict=False):
        own |= compare.shift_columns(compare.over_trials(errors_m), "relocated_bias")
    rows = [compare.summary_row(own) for own in errors]
    tables = {"errors": stacked(errors[:named]), "networks": {"network": names[:named]} | stacked(rows[:named])}
    if names[named:]:
        tables["candidates"] = compare.candidate_columns(names[named:], stacked(rows[named:]), rows[0])
    if planes := [
        row
        for plane in design.settings.planes
        for own in errors[:named]
        for row in compare.plane_rows(plane, own, study.frame)
    ]:
        tables["planes"] = stacked(planes)
    if located.rms_s[0, ..., 0].size > 1:
        tables |= compare.trial_tables(
            sources, names[:named], located.maxima[:named, ..., :3], located.covariances_m2[:named]
        )
    return tables


def _correction_columns(networks: Networks, experiment: Experiment) -> Columns:
    """As `data.station_corrections` reads them. Of several true Earths, the mean."""
    corrections_s = compare.over_trials(experiment.corrections_s(experiment.tables)[None])
    own = networks.members[: networks.named].any(axis=0) & np.isfinite(corrections_s)
    phases = np.array(PHASES, object)[networks.station_phases.phases]
    return {
        "station": networks.station_phases.station_names[own],
        "phase": phases[own],
        "correction_s": corrections_s[own].round(6),
    }
