"""Do the ellipsoids mean what they say? Simulate the study in true Earths, run its own method, and count."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble.cloud.estimate import estimate_run
from ensemble.cloud.learned_method import ensemble_in
from ensemble.cloud.learning import Learner, corrector_of, known_sources
from ensemble.cloud.method import PriorEnsemble, member_cloud
from ensemble.cloud.setup import RunSetup
from ensemble.cloud.true_earths import Simulated, TrueEarths, true_earths
from ensemble.location.audit import audited_recipe
from ensemble.location.linking import link_and_relocate
from ensemble.location.model_tables import TableRecipe
from ensemble.location.reference import locate_in_reference
from ensemble.location.relocators import starting_places
from ensemble.records.columns import Columns
from ensemble.records.progress import progress
from ensemble.runtime.pool import Pool, open_pool
from ensemble.study.constraints import constraints_of
from ensemble.study.overrides import with_method
from ensemble.study.settings import Ensemble
from solvers import moments
from solvers.compiled import Array
from solvers.ellipsoid import CHI2_68, CHI2_95, distances2, principal_axes
from solvers.errors import HypocloudError
from solvers.learning.state import KnownSources
from solvers.location.locate import Locations, Search, locate
from solvers.parallel import local_threads
from solvers.traveltime.tables import Tables

_GROUPS = 10  # Each group of Earths gets its own models, so that one unlucky set of models cannot bias all.
_SINGLE_MODEL_DRAWS = 500


class Calibration(NamedTuple):
    recipes: tuple[str, ...]
    distances2: Array  # By recipe, Earth and event: the truth's squared Mahalanobis distance.
    errors_m: Array  # Likewise: its distance from the mean...
    axes_m: Array  # ...and the ellipsoid's longest half-axis.
    is_realistic: bool
    models: int
    bootstraps: int
    warnings: list[str]

    def coverage(self, chi2: float) -> tuple[Array, Array]:
        """By recipe: the share inside, and its standard error. Earths are independent; their events are not."""
        by_earth = np.mean(self.distances2 <= chi2, axis=2)
        return by_earth.mean(axis=1), by_earth.std(axis=1, ddof=1) / np.sqrt(by_earth.shape[1])

    def columns(self) -> Columns:
        columns: Columns = {"recipe": self.recipes}
        for level, chi2 in ((68, CHI2_68), (95, CHI2_95)):
            share, error = self.coverage(chi2)
            columns |= {f"coverage_{level}": share.round(4), f"standard_error_{level}": error.round(4)}
        _, earths, events = self.distances2.shape
        sizes = {"earths": earths, "events": events, "models": self.models, "bootstraps": self.bootstraps}
        columns |= {name: [size] * len(self.recipes) for name, size in sizes.items()}
        return columns | {
            "truth": ["realistic" if self.is_realistic else "prior"] * len(self.recipes),
            "median_error_m": np.nanmedian(self.errors_m, axis=(1, 2)).round(1),
            "median_semi_major_m": np.nanmedian(self.axes_m, axis=(1, 2)).round(1),
        }


class _Trial(NamedTuple):
    """What every Earth's trial shares."""

    earths: TrueEarths
    reference_tables: Tables
    search: Search
    ensemble: Ensemble


def calibrate_study(
    setup: RunSetup, earths: int, is_realistic: bool, workers: int | None, address: str | None
) -> Calibration:
    """Every event that can be located counts, whatever its status. Known sources do not."""
    survey = setup.survey
    settings = setup.settings
    if (constraints := constraints_of(survey, settings.location)) and constraints.rows.size:
        raise HypocloudError("`calibrate` simulates neither back-azimuths nor S less P. Leave them out for it.")
    threads = local_threads(workers)
    reference = locate_in_reference(survey, settings.location, settings.ensemble.seed, threads)
    relocation = with_method(settings.relocation, "double-difference" if setup.is_learned else None)
    truth = true_earths(setup, relocation, reference, link_and_relocate(survey, relocation, reference), is_realistic)
    search = Search(reference.plan.search, settings.location.likelihood, _SINGLE_MODEL_DRAWS, settings.ensemble.seed)
    trial = _Trial(truth, reference.tables, search, settings.ensemble)
    recipe = audited_recipe(reference, survey, setup.prior, settings.ensemble, threads)[0]

    shared_bytes = 3 * estimate_run(survey, settings, workers or threads).shared_bytes
    with open_pool(workers, address, shared_bytes=shared_bytes) as pool:
        if setup.is_learned:
            known = known_sources(survey.shots, reference)
            shared = (
                trial,
                Learner.of(setup.survey, setup.settings, setup.background, reference, 1),
                recipe,
                known._replace(places=np.nan_to_num(truth.places)),
            )
            recipes: tuple[str, ...] = ("learned", "single_model")
            sums = np.stack(list(pool.shown("Earths", _in_learned_earth, shared, range(earths))), axis=1)
        else:
            recipes = ("posterior", "maximum", "single_model")
            sums = _in_prior_models(pool, trial, recipe, earths)

    scored = reference.placed.copy()
    scored[survey.shots.events] = False
    errors_m = moments.normalised(sums[:, :, scored])[..., moments.MEAN]
    covariances_m2 = moments.covariance_of(sums[:, :, scored])
    return Calibration(
        recipes,
        distances2(errors_m, covariances_m2),
        np.linalg.norm(errors_m, axis=-1),
        principal_axes(covariances_m2).half_axes_m[..., 0],
        is_realistic,
        settings.ensemble.models,
        settings.ensemble.bootstraps,
        survey.notes.warnings,
    )


def _error_moments(places: Array, truth: Array) -> Array:
    """By event, of hypocentres that are by number and event."""
    sums = np.zeros((1, len(truth), moments.SIZE))
    moments.add_moments(np.ascontiguousarray(np.moveaxis(places - truth, 2, 0)), np.zeros(len(places), int), sums)
    return sums[0]


def _in_reference(trial: _Trial, earth: int) -> tuple[Simulated, Locations, Array]:
    """One Earth's data, their locations in the reference model, and those locations' moments."""
    data = trial.earths.simulate(earth)
    found = locate(trial.reference_tables, data.picks, trial.search._replace(model=earth))
    sums = _error_moments(starting_places(found, np.arange(_SINGLE_MODEL_DRAWS)), trial.earths.places)
    return data, found._replace(draws=found.draws[:, :0]), sums


def _in_learned_earth(shared: tuple[_Trial, Learner, TableRecipe, KnownSources], number: int) -> Array:
    """Moments of the errors, by recipe and event."""
    trial, learner, recipe, known = shared
    data, found, single = _in_reference(trial, number)
    learner = replace(learner, search=learner.search._replace(draws=0, seed=recipe.seed + 1 + number))
    corrector = corrector_of(data.picks, data.relocator, known)
    earth = learner.learn(corrector, found.hypocentres)[0]
    mean = learner.in_mean_earth(earth, corrector, found.hypocentres)
    method = ensemble_in(earth, mean, replace(recipe, prior=earth, seed=learner.search.seed), np.zeros((0, 3)))
    sums = np.zeros(single.shape)
    for model in range(trial.ensemble.models):
        places = member_cloud(method, model, trial.ensemble.bootstraps, trial.ensemble.start == "posterior")
        sums += _error_moments(places, trial.earths.places)
    return np.array([sums, single])


def _in_prior_models(pool: Pool, trial: _Trial, recipe: TableRecipe, earths: int) -> Array:
    """Moments of the errors, by recipe, Earth and event. A model's tables serve a whole group of Earths."""
    models = trial.ensemble.models
    groups = np.array_split(np.arange(earths), min(_GROUPS, earths))
    parts = []
    with progress("Models", len(groups) * models) as advance:
        for number, group in enumerate(groups):
            simulated = list(pool.map(_in_reference, trial, group.tolist()))
            methods = [
                PriorEnsemble(
                    recipe, data.picks, trial.search.likelihood, found.modes[..., :3], data.relocator, np.zeros((0, 3))
                )
                for data, found, _ in simulated
            ]
            sums = np.zeros((2, len(group), 1, 1))
            best = np.full((len(group), 1, 1), -np.inf)
            for own, log_evidence in pool.map(
                _in_model, (trial, methods), range(number * models, (number + 1) * models)
            ):
                log_weight = log_evidence[:, None, None] * (trial.ensemble.weighting == "picks")
                sums = sums * np.exp(np.minimum(best - log_weight, 0)) + own * np.exp(np.minimum(log_weight - best, 0))
                best = np.maximum(best, log_weight)
                advance()
            parts.append(np.concatenate([sums, [[single for _, _, single in simulated]]]))
    return np.concatenate(parts, axis=1)


def _in_model(shared: tuple[_Trial, list[PriorEnsemble]], model: int) -> tuple[Array, Array]:
    """Moments by recipe, Earth and event; and the model's evidence in each Earth."""
    trial, methods = shared
    solved = methods[0].solve(model)
    numbers = np.arange(trial.ensemble.bootstraps)
    sums = []
    log_evidence = []
    for method in methods:
        found = method.locate(solved, len(numbers))
        starts = (found, found._replace(draws=found.draws[:, :0]))
        sums.append(
            [_error_moments(method.bootstrap(solved, start, numbers).places, trial.earths.places) for start in starts]
        )
        log_evidence.append(np.nansum(found.log_evidence))
    return np.swapaxes(sums, 0, 1), np.array(log_evidence)
