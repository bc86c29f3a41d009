"""Focal mechanisms of a study's events."""

from typing import NamedTuple

import numpy as np

from ensemble.formats.polarities import FirstMotion
from ensemble.mechanisms.measured import measure_motions, measured_columns
from ensemble.mechanisms.motions import motions_by_event
from ensemble.mechanisms.rays import USUAL_SIGMAS_DEG, computed_angles_deg, perturbed_rays
from ensemble.records.columns import Columns, stacked
from ensemble.store.cloud import CloudStore
from ensemble.study.study import Study
from ensemble.study.wave_settings import Mechanism
from solvers.compiled import Array
from solvers.mechanism.couples import plane_angles_deg
from solvers.mechanism.search import Allowances, RayObservations, acceptable_frames
from solvers.mechanism.solutions import Solution, central_rays, gaps_deg, solutions_of
from solvers.parallel import in_threads

FILES = ("mechanisms", "measured_polarities")
SOLVED = "solved"
TOO_FEW_POLARITIES = "too_few_polarities"
GAP_TOO_LARGE = "gap_too_large"
_KEPT_FRAMES = 200
_ANGLE_STREAM = 31


class Inversion(NamedTuple):
    status: str
    observed: RayObservations
    gaps_deg: tuple[float, float]
    solutions: list[Solution]
    acceptable: int
    frames: Array  # A sample of the acceptable set.


def invert(observed: RayObservations, settings: Mechanism) -> Inversion:
    rays = central_rays(observed)[observed.polarities != 0]
    gaps = gaps_deg(rays) if len(rays) else (np.nan, np.nan)
    if (
        len(rays) < settings.min_polarities
        or gaps[0] > settings.max_azimuthal_gap_deg
        or gaps[1] > settings.max_takeoff_gap_deg
    ):
        status = TOO_FEW_POLARITIES if len(rays) < settings.min_polarities else GAP_TOO_LARGE
        return Inversion(status, observed, gaps, [], 0, np.zeros((0, 3, 3)))
    frames = acceptable_frames(observed, Allowances(**settings.model_dump(include=set(Allowances._fields))))
    solutions = solutions_of(frames, observed, settings.cutoff_deg, settings.min_probability, settings.vp_vs)
    sample = np.random.default_rng(0).permutation(len(frames))[:_KEPT_FRAMES]
    return Inversion(SOLVED, observed, gaps, solutions, len(frames), frames[sample])


def invert_study(
    study: Study, by_event: dict[str, list[FirstMotion]], store: CloudStore | None, threads: int
) -> dict[str, Inversion]:
    settings = study.settings.mechanism
    motions = [motion for own in by_event.values() for motion in own]
    given_deg = np.reshape([motion.angles_deg for motion in motions], (-1, 2))
    angles_deg = np.tile(given_deg, (settings.trials, 1, 1))
    traced = np.isnan(given_deg).any(axis=1) | (store is not None)
    if store is not None and np.isfinite(given_deg).any():
        study.notes.warn(
            "angles_not_used",
            "With a run, each trial traces its own rays, so the angles in data.polarities are not used.",
            severity="note",
        )
    if traced.any():
        angles_deg[:, traced] = computed_angles_deg(
            study, [motions[row] for row in np.flatnonzero(traced)], store, threads
        )
    starts = np.cumsum([0, *map(len, by_event.values())])

    def invert_event(index: int) -> Inversion:
        rows = starts[index] + np.flatnonzero(np.isfinite(angles_deg[0, starts[index] : starts[index + 1], 0]))
        rng = np.random.default_rng([study.settings.ensemble.seed, 0, _ANGLE_STREAM])
        return invert(
            _observations([motions[row] for row in rows], angles_deg[:, rows], settings, store is not None, rng),
            settings,
        )

    return dict(zip(by_event, in_threads(invert_event, range(len(by_event)), threads), strict=True))


def _observations(
    motions: list[FirstMotion], angles_deg: Array, settings: Mechanism, of_run: bool, rng: np.random.Generator
) -> RayObservations:
    sigmas_deg = np.reshape([motion.sigmas_deg for motion in motions], (-1, 2)) + (np.nan if of_run else 0)
    rays = perturbed_rays(angles_deg, sigmas_deg, settings, (0.0, 0.0) if of_run else USUAL_SIGMAS_DEG, rng)
    return RayObservations(
        rays, np.array([motion.polarity for motion in motions]), np.array([motion.log_ratio for motion in motions])
    )


def solution_columns(inversion: Inversion, solution: Solution | None) -> Columns:
    """One row. The steeper plane comes first: the data cannot tell which one slipped."""
    names = [f"{plane}{angle}_deg" for plane in ("", "auxiliary_") for angle in ("strike", "dip", "rake")]
    names += [
        "plane_sigma_deg",
        "auxiliary_sigma_deg",
        "probability",
        "polarity_misfit",
        "station_distribution_ratio",
        "ratio_misfit_log10",
    ]
    values = np.full(len(names), np.nan)
    if solution is not None:
        angles_deg = plane_angles_deg(solution.frame)
        order = np.argsort(-angles_deg[:, 1])
        values = np.array(
            [
                *angles_deg[order].ravel().round(1),
                *solution.plane_sigmas_deg[order].round(1),
                *np.round([solution[index] for index in (1, 3, 4, 5)], 3),
            ]
        )
    row = dict(zip(names, values.tolist(), strict=True)) | {
        "status": inversion.status,
        "quality": solution.quality if solution else "",
        "polarities": int(np.count_nonzero(inversion.observed.polarities)),
        "ratios": int(np.isfinite(inversion.observed.log_ratios).sum()),
        "azimuthal_gap_deg": round(inversion.gaps_deg[0], 1),
        "takeoff_gap_deg": round(inversion.gaps_deg[1], 1),
        "acceptable": inversion.acceptable,
    }
    return {name: [value] for name, value in row.items()}


def solve_mechanisms(
    study: Study, store: CloudStore | None, threads: int
) -> tuple[dict[str, Inversion], dict[str, Columns]]:
    """Each event's inversion, and the tables of `FILES`."""
    measured = measure_motions(study) if study.settings.mechanism.from_waveforms else None
    inversions = invert_study(study, motions_by_event(study, measured), store, threads)
    if not any(len(inversion.observed.polarities) for inversion in inversions.values()):
        reasons = "".join(f" {line}." for line in study.notes.counts())
        raise study.inputs.where("data").error(
            f"there is no usable polarity. Give picks with first motions, or data.polarities.{reasons}"
        )
    columns = stacked(
        [
            {"event_id": np.array([event_id], object)} | solution_columns(inversion, solution) | {"solution": [rank]}
            for event_id, inversion in inversions.items()
            for rank, solution in enumerate(inversion.solutions or [None], 1)
        ]
    )
    return inversions, {"mechanisms": columns} | (
        {"measured_polarities": measured_columns(measured)} if measured else {}
    )
