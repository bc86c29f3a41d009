"""Warnings that a learned Earth should not be trusted, or that the study's assumptions were wrong."""

import numpy as np

from ensemble.records.bulletin import positions_of
from ensemble.records.columns import Columns
from ensemble.records.notes import Notes, quoted
from ensemble.study.survey import Survey
from solvers.ellipsoid import distances2
from solvers.inversion.diagnosis import prior_deviations
from solvers.inversion.linear import event_covariances
from solvers.inversion.state import Fitted
from solvers.inversion.structure import PROFILE
from solvers.inversion.unknowns import STRUCTURE
from solvers.velocity.model import PHASES

_MOST_DEVIATION = 4.0
_MOST_STRUCTURE = 0.12
_MOST_PICK_FACTOR = 2.0
_CHI2_99 = 11.34
_COMPARED_EVENTS = 40


def warn_of_inversion(survey: Survey, fitted: Fitted, tables: dict[str, Columns]) -> None:
    notes = survey.notes
    state = fitted.last.state
    if not fitted.has_settled:
        notes.warn(
            "not_converged",
            "Learning the Earth has not converged: its last step still moved a typical event by "
            f"{fitted.last_move_sigmas:.1f} of its errors. The ellipsoids may be too small. Start from a better model, "
            "such as this run's learned/velocity.csv.",
            severity="serious",
        )
    warn_of_other_solution(notes, fitted)
    pulls = np.abs(prior_deviations(fitted.last))
    if pulls.max(initial=0) > _MOST_DEVIATION:
        name = state.problem.forward.background.parameter_names[pulls.argmax()]
        notes.warn(
            "prior_contradicted",
            f"The picks contradict the prior: they pull {name} by {pulls.max():.0f} standard deviations. "
            "Correct the model, or widen [perturbation] or learning.boundary_sigma_m.",
            severity="serious",
        )
    if (largest := max(state.sizes[2 * PROFILE], state.sizes[STRUCTURE])) > _MOST_STRUCTURE:
        notes.warn(
            "large_structure",
            f"The picks need velocities that differ from the model's by {largest:.0%} RMS. "
            "Delays are summed along unbent rays, which is poor at that size, so the ellipsoids may be too small. "
            "Give a model nearer the truth.",
            severity="serious",
        )
    for phase, factor in zip(PHASES, state.pick_factors, strict=True):
        if factor > _MOST_PICK_FACTOR:
            notes.warn(
                "picks_noisier",
                f"The {phase} picks scatter {factor:.1f} times as much as their stated errors. "
                "The ellipsoids use the larger noise.",
                severity="note",
            )
    shots = tables["shots"]
    for row in np.flatnonzero(shots["mahalanobis_squared"] > _CHI2_99):
        notes.warn(
            "shot_missed",
            f"The shot {quoted(shots['event_id'][row])}, located blind, "
            f"lands {np.linalg.norm(positions_of(shots, 'error_')[row]):,.0f} m from its stated place, "
            "outside its 99% ellipsoid. Either that place or its picks are wrong, or the ellipsoids are too small.",
            "shots outside their ellipsoids",
            severity="serious",
        )


def warn_of_other_solution(notes: Notes, fitted: Fitted) -> None:
    """The members scatter about one fit, so they know nothing of a second one far away."""
    if fitted.alternative_places is None:
        return
    places = fitted.after.places
    some = np.arange(len(places))[:: max(len(places) // _COMPARED_EVENTS, 1)]
    apart_m = (fitted.alternative_places - places)[some, :3]
    if np.median(distances2(apart_m, event_covariances(fitted.last.solution, some)[:, :3, :3])) > _CHI2_99:
        notes.warn(
            "second_solution",
            "Layers with steps and a smooth profile explain the picks nearly equally well, "
            f"yet put the events {np.median(np.linalg.norm(apart_m, axis=1)):,.0f} m apart. "
            "The ellipsoids cover only the better of the two, and may be too small. "
            "Add a shot or a closer station, or set learning.layers if you know which is true.",
            severity="serious",
        )
