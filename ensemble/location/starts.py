"""Starting places for a relocation, where the catalogue leaves some open."""

from dataclasses import replace

import numpy as np

from ensemble.location.accuracy import ray_length_m
from ensemble.location.linking import find_links
from ensemble.location.reference import Reference, locate_in_reference, start_from_catalogue
from ensemble.location.relocators import DoubleDifference
from ensemble.records.notes import Notes
from ensemble.study.overrides import with_method
from ensemble.study.settings import Location, Relocation
from ensemble.study.survey import Survey
from solvers.compiled import Array

_USUAL_DEPTH_SHARE = 0.3  # Of the typical distance to a station.


def starting_reference(
    survey: Survey, location: Location, settings: Relocation, seed: int, threads: int
) -> tuple[Survey, Reference]:
    """Events start where the catalogue has them. One without a place, or at the depth 0, starts from its data."""
    at_zero = (survey.catalogue_m[:, 2] == 0) & (survey.fixed_depth_m is None)
    is_open = at_zero | np.isnan(survey.catalogue_m[:, 0])
    if survey.has_picks and np.isnan(survey.catalogue_m).all():
        return survey, locate_in_reference(survey, location, seed, threads)
    locatable = is_open & (np.bincount(survey.arrivals.events, minlength=len(is_open)) >= location.min_picks)
    origins_s = np.zeros(len(is_open))
    if locatable.any():
        located = locate_in_reference(survey, location, seed, threads, only=locatable)
        origins_s = np.where(locatable, located.found.hypocentres[:, 3], 0)
        places_m = np.where(locatable[:, None], located.found.hypocentres[:, :3], survey.catalogue_m)
        survey = replace(survey, catalogue_m=places_m)
        survey.notes.warn(
            "starts_from_picks",
            f"{locatable.sum():,} events have no starting place or the depth 0, "
            "so they start where their picks put them.",
            severity="note",
        )
    if (unknown := at_zero & ~locatable).any():
        survey = _with_fitted_depths(survey, unknown, settings, threads)
    reference = start_from_catalogue(survey, settings, threads)
    found = reference.found._replace(hypocentres=reference.found.hypocentres + np.outer(origins_s, [0, 0, 0, 1]))
    zero_s = np.where(locatable, located.zero_s, reference.zero_s) if locatable.any() else reference.zero_s
    return survey, replace(reference, found=found, zero_s=zero_s)


def _with_fitted_depths(survey: Survey, unknown: Array, settings: Relocation, threads: int) -> Survey:
    """Catalogues write 0 for a depth that they lack.

    The differential times give one: its neighbours', or the cluster's.
    """
    known_m = survey.catalogue_m[~unknown & np.isfinite(survey.catalogue_m[:, 2]), 2]
    guess_m = np.median(known_m) if len(known_m) else _USUAL_DEPTH_SHARE * ray_length_m(survey.plan, survey.catalogue_m)
    starts_m = survey.catalogue_m.copy()
    starts_m[unknown, 2] = np.clip(guess_m, *survey.plan.search.depth_range_m)
    trial = replace(survey, catalogue_m=starts_m, notes=Notes(is_quiet=True))
    reference = start_from_catalogue(trial, settings, threads)
    relocator = find_links(trial, with_method(settings, "double-difference"), reference).relocator
    if not isinstance(relocator, DoubleDifference):
        return survey
    events = relocator.system.events
    anchors = np.ones((len(events), 4))
    anchors[unknown[events], 2] = 0
    free = relocator.with_options(anchors=anchors)
    depths_m = free.fit(reference.tables, reference.found.hypocentres).places[:, 2]
    fitted_m = survey.catalogue_m.copy()
    fitted_m[events[unknown[events]], 2] = depths_m[unknown[events]]
    survey.notes.warn(
        "depths_fitted",
        f"{unknown[events].sum():,} events have the starting depth 0, which is taken as unknown, "
        "so they start at depths "
        "fitted to their differential times. Those are poorly known if a whole cluster lacks depths: "
        "give picks or depths.",
    )
    return replace(survey, catalogue_m=fitted_m)
