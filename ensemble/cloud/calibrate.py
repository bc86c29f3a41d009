"""Do the ellipsoids mean what they say? Draw true Earths from the prior, simulate data, and count.

Each Earth keeps the study's own stations, pick pattern and pairs, with the events where the reference
model relocates them. Picks get normal noise of their stated errors; differential times get noise drawn
from the study's own residuals, cycle skips included.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ensemble.cloud.estimate import estimate_run
from ensemble.cloud.method import PriorEnsemble
from ensemble.cloud.setup import RunSetup
from ensemble.location.audit import audited_recipe
from ensemble.location.linking import link_and_relocate, make_relocator, predicted_dt_s
from ensemble.location.reference import locate_in_reference
from ensemble.location.relocators import Relocator
from ensemble.records.columns import Columns
from ensemble.records.notes import Notes
from ensemble.records.progress import progress
from ensemble.runtime.pool import Pool, open_pool
from ensemble.study.differential_times import MeasuredTimes
from ensemble.study.settings import Relocation
from solvers import moments
from solvers.compiled import Array
from solvers.ellipsoid import CHI2_68, CHI2_95, covariances, distances2
from solvers.errors import HypocloudError
from solvers.location.locate import Picks, Search, fixed_at, locate
from solvers.location.quality import LOCATED
from solvers.parallel import local_threads
from solvers.relocation.pairs import DifferentialTimes
from solvers.traveltime.tables import Tables
from solvers.velocity.perturbation import FIRST_TRUE_MODEL

RECIPES = ("posterior", "maximum", "single_model")
_GROUPS = 10  # Each group of Earths gets its own models, so that one unlucky set of models cannot bias all.
_SINGLE_MODEL_DRAWS = 500


class Calibration(NamedTuple):
    distances2: Array  # By recipe, Earth and scored event: the truth's squared Mahalanobis distance.
    models: int
    bootstraps: int
    warnings: list[str]

    def coverage(self, chi2: float) -> tuple[Array, Array]:
        """By recipe: the share inside, and its standard error. Earths are independent; their events are not."""
        by_earth = np.mean(self.distances2 <= chi2, axis=2)
        return by_earth.mean(axis=1), by_earth.std(axis=1, ddof=1) / np.sqrt(by_earth.shape[1])

    def columns(self) -> Columns:
        inner, inner_error = self.coverage(CHI2_68)
        outer, outer_error = self.coverage(CHI2_95)
        sizes = dict(zip(("earths", "events"), self.distances2.shape[1:], strict=True)) | {
            "models": self.models,
            "bootstraps": self.bootstraps,
        }
        shares = {
            "coverage_68": inner,
            "standard_error_68": inner_error,
            "coverage_95": outer,
            "standard_error_95": outer_error,
        }
        return (
            {"recipe": RECIPES}
            | {name: values.round(4) for name, values in shares.items()}
            | {name: [size] * len(RECIPES) for name, size in sizes.items()}
        )


@dataclass(frozen=True)
class _Template:
    method: PriorEnsemble
    reference_tables: Tables
    truth: Array  # By event: east, north, depth, and zero.
    times: DifferentialTimes
    measured: MeasuredTimes
    relocation: Relocation
    noise_s: tuple[Array, Array]  # The measured differential times' residuals, of P and of S.


class _Earth(NamedTuple):
    picks: Picks
    modes_m: Array
    relocator: Relocator | None
    single_model_distances2: Array


class _Group(NamedTuple):
    earths: list[PriorEnsemble]
    truth: Array
    bootstraps: int


def calibrate_study(setup: RunSetup, earths: int, workers: int | None, address: str | None) -> Calibration:
    models = setup.settings.ensemble.models
    bootstraps = setup.settings.ensemble.bootstraps
    threads = local_threads(workers)
    shared_bytes = estimate_run(setup.survey, setup.settings, workers or threads).shared_bytes
    template, scored = _template(setup, threads)
    groups = np.array_split(np.arange(earths), min(_GROUPS, earths))
    with (
        open_pool(workers, address, shared_bytes=3 * shared_bytes) as pool,
        progress("Models", len(groups) * models) as advance,
    ):
        parts = []
        for number, group in enumerate(groups):
            parts.append(
                _score(pool, template, group, range(number * models, (number + 1) * models), bootstraps, advance)
            )
    return Calibration(np.concatenate(parts, axis=1)[..., scored], models, bootstraps, setup.survey.notes.warnings)


def _template(setup: RunSetup, threads: int) -> tuple[_Template, Array]:
    """Also returns the events that count: those whose status is plainly located."""
    survey = setup.survey
    settings = setup.settings
    reference = locate_in_reference(survey, settings.location, settings.ensemble.seed, threads)
    if not np.any(reference.statuses == LOCATED):
        raise HypocloudError(
            'No event has the status "located", so none can be scored. See `hypocloud locate` for the reasons.'
        )
    linked = link_and_relocate(survey, settings.relocation, reference)
    recipe = audited_recipe(reference, survey, setup.prior, settings.ensemble, threads)[0]
    method = PriorEnsemble(
        recipe,
        reference.picks,
        settings.location.likelihood,
        reference.found.modes[..., :3],
        linked.relocator,
        np.zeros((0, 3)),
    )
    times = linked.times
    from_picks = linked.measured.from_picks
    residual_s = times.dt_s - predicted_dt_s(reference.tables, times, linked.places)
    correlated = ~from_picks & (linked.labels[times.first] == linked.labels[times.second])
    p_noise_s, s_noise_s = (
        residual_s[own] if own.any() else np.zeros(1)
        for phase in (0, 1)
        for own in [correlated & (linked.measured.station_phases % 2 == phase)]
    )
    truth = fixed_at(np.clip(linked.places[:, :3], *reference.plan.search)).hypocentres
    return _Template(
        method, reference.tables, truth, times, linked.measured, settings.relocation, (p_noise_s, s_noise_s)
    ), reference.statuses == LOCATED


def _simulate(template: _Template, earth: int) -> _Earth:
    method = template.method
    truth = template.truth
    times = template.times
    recipe = method.recipe
    picks = method.picks
    rng = np.random.default_rng([recipe.seed, FIRST_TRUE_MODEL + earth, 1])
    tables = next(
        c for c in recipe.widening(recipe.solve(FIRST_TRUE_MODEL + earth)) if not c.is_left_by(truth).any()
    ).tables
    pick_noise_s = np.full((len(truth), len(tables.sensors)), np.median(picks.sigma_s))
    pick_noise_s[picks.events, picks.station_phases] = picks.sigma_s
    pick_noise_s *= rng.standard_normal(pick_noise_s.shape)
    picks = picks._replace(
        time_s=tables.times_s(truth[picks.events, :3], picks.station_phases)
        + pick_noise_s[picks.events, picks.station_phases]
    )
    measured_s = np.choose(
        recipe.plan.phases[times.station_phases], [rng.choice(pool, len(times.first)) for pool in template.noise_s]
    )
    picked_s = pick_noise_s[times.first, times.station_phases] - pick_noise_s[times.second, times.station_phases]
    dt_s = predicted_dt_s(tables, times, truth) + np.where(
        template.measured.from_picks, picked_s, measured_s * rng.choice([-1, 1], len(times.first))
    )
    found = locate(
        template.reference_tables,
        picks,
        Search(recipe.plan.search, method.likelihood, _SINGLE_MODEL_DRAWS, recipe.seed, earth),
    )
    single = distances2((found.hypocentres - truth)[:, :3], covariances(found.draws[..., :3]))
    return _Earth(
        picks,
        found.modes[..., :3],
        make_relocator(
            times._replace(dt_s=dt_s), template.measured, picks, template.relocation, recipe.plan.search, Notes()
        ),
        single,
    )


def _score(
    pool: Pool, template: _Template, earths: Array, models: range, bootstraps: int, advance: Callable[[], None]
) -> Array:
    simulated = list(pool.map(_simulate, template, earths.tolist()))
    group = _Group(
        [
            replace(template.method, picks=earth.picks, modes_m=earth.modes_m, relocator=earth.relocator)
            for earth in simulated
        ],
        template.truth,
        bootstraps,
    )
    sums = np.zeros(1)
    for part in pool.map(_errors_in_model, group, models):
        sums = sums + part
        advance()
    ensembles = distances2(moments.normalised(sums)[..., moments.MEAN], moments.covariance_of(sums))
    return np.concatenate([ensembles, [[earth.single_model_distances2 for earth in simulated]]])


def _errors_in_model(group: _Group, model: int) -> Array:
    """Moments of the hypocentres less the truth, by recipe, Earth and event."""
    solved = group.earths[0].recipe.solve(model)
    numbers = np.arange(group.bootstraps)
    sums = np.zeros((2, len(group.earths), 1, len(group.truth), moments.SIZE))
    for index, method in enumerate(group.earths):
        found = method.locate(solved, group.bootstraps)
        for recipe, start in enumerate((found, found._replace(draws=found.draws[:, :0]))):
            errors = method.bootstrap(solved, start, numbers).places - group.truth
            moments.add_moments(np.ascontiguousarray(np.moveaxis(errors, 2, 0)), 0 * numbers, sums[recipe, index])
    return sums[:, :, 0]
