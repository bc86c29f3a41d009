"""Warnings that follow from a run's members and clouds. They are not in the store, since more models change them."""

import numpy as np

from ensemble.records.bulletin import Bulletin
from ensemble.records.columns import Columns
from ensemble.records.notes import Notes
from solvers.location.quality import DEPTH_UNRESOLVED, NORMAL_MEDIAN, UNRESOLVED_SHARE

_MOST_MISFIT = 1.5  # In the picks' errors.
_RULED_OUT = 50.0  # A log-likelihood.
_FEW_MODELS = 10  # With fewer effective ones, a covariance between models means little.
_ENOUGH_MODELS = 30


def warn_of_model_count(done: int, planned: int, effective: float, notes: Notes) -> None:
    """Weighting by the picks leaves fewer effective models than are done."""
    if done < planned:
        notes.warn("partial_run", f"This is a partial result, from {done:,} of {planned:,} models.")
    if effective < min(max(_FEW_MODELS, 0.01 * done), done / 2):
        notes.warn(
            "weights_collapsed",
            f"Weighting by the picks has collapsed onto {effective:.1f} effective models of {done:,}, so the "
            "ellipsoids leave out most of the velocity model's error. Narrow the prior around the best models, "
            'set location.model_sigma_s, or use weighting = "equal".',
            severity="serious",
        )
    elif round(effective) < _ENOUGH_MODELS:
        notes.warn(
            "too_few_models",
            f"Too few models ({effective:.0f}) to show the velocity model's error: it takes {_ENOUGH_MODELS}. "
            f"Raise --models to {max(100, round(_ENOUGH_MODELS * done / effective)):,} or more.",
            severity="serious",
        )


def warn_of_unresolved_depths(events: Columns, searched_m: float, notes: Notes) -> None:
    """A status names only an event's gravest condition, and knows one Earth alone. So the cloud counts too."""
    spans_m = events["depth_p975_m"] - events["depth_p025_m"]
    unresolved = np.sum((events["status"] == DEPTH_UNRESOLVED) | (spans_m > UNRESOLVED_SHARE * searched_m))
    placed = np.isfinite(events["depth_m"]).sum()
    if 2 * unresolved > placed:
        notes.warn(
            "depths_unresolved",
            f"The depths of {unresolved:,} of {placed:,} events are not resolved, so the search's limits shape their "
            "ellipsoids. Add S picks or a nearer station, widen location.depth_m if it is narrow, "
            "or set location.fixed_depth_m if the depth is known.",
            severity="serious",
        )


def warn_of_misfit(reference: Bulletin, models: Columns, notes: Notes) -> None:
    """The prior's models count equally. That misleads if none explains the picks, and wastes them if only a few do."""
    picks = [np.sum(reference.arrivals["phase"] == phase) for phase in "PS"]
    rms_s = np.sqrt(picks @ np.nan_to_num([models["p_rms_s"], models["s_rms_s"]]) ** 2 / max(sum(picks), 1))
    if not (reference.has_arrivals and rms_s[0]):
        return
    typical = np.median(np.abs(reference.arrivals["residual_s"] / reference.arrivals["sigma_s"])) / NORMAL_MEDIAN
    log_evidence = models["log_evidence"][1:]
    if (ratio := typical * rms_s.min() / rms_s[0]) > _MOST_MISFIT:
        notes.warn(
            "outside_prior",
            f"Even in the best-fitting model, residuals are about {ratio:.1f} times the picks' errors. "
            "The true Earth lies outside the prior, and the ellipsoids probably miss it. "
            'Set ensemble.earth = "learned".',
            severity="serious",
        )
    elif len(log_evidence) >= _FEW_MODELS and np.median(log_evidence) < log_evidence.max() - _RULED_OUT:
        notes.warn(
            "prior_too_wide",
            "The picks rule out most of the prior's models, so the ellipsoids are longer than they need be. "
            'They also leave out lateral structure and station delays. ensemble.earth = "learned" mends both.',
        )
