"""Relative relocation in the reference model."""

from dataclasses import replace

import numpy as np

from ensemble.location.linking import link_and_relocate, no_links
from ensemble.location.locate import reference_bulletin
from ensemble.location.reference import NOT_LINKED, RELOCATED, locate_in_reference, start_from_catalogue
from ensemble.records.bulletin import Bulletin
from ensemble.records.notes import log
from ensemble.study.settings import Location, Relocation
from ensemble.study.survey import Survey
from solvers.compiled import Array
from solvers.parallel import in_threads
from solvers.relocation.growing import relocate


def relocate_survey(
    survey: Survey, location: Location, settings: Relocation, bootstraps: int, seed: int, threads: int
) -> Bulletin:
    """Covariances come from the bootstrap, so they are relative: a cluster's centroid does not move."""
    if survey.has_picks and np.isnan(survey.catalogue_m).all():
        reference = locate_in_reference(survey, location, seed, threads)
    else:
        reference = start_from_catalogue(survey, settings, threads)
    linked = link_and_relocate(survey, settings, reference)
    starts = reference.found.hypocentres
    if (graph := linked.graph) is None:
        raise no_links(survey.notes)
    log.info(f"Relocated with {len(linked.times.first):,} differential times; running {bootstraps:,} bootstraps")

    def offsets(numbers: Array) -> Array:
        again = np.broadcast_to(starts, (len(numbers), *starts.shape))
        places = relocate(reference.tables, graph, linked.rules, again, numbers, seed).places
        return np.swapaxes(places - linked.places, 0, 1).astype(np.float32)

    draws: Array = np.concatenate(
        in_threads(offsets, np.array_split(np.arange(bootstraps), 4 * threads), threads), axis=1
    )
    in_cluster = linked.columns["cluster_size"] > 1
    draws[~in_cluster] = np.nan
    catalog = reference_bulletin(survey, reference, reference.found._replace(hypocentres=linked.places, draws=draws))
    status = np.where(in_cluster, RELOCATED, np.where(reference.placed, NOT_LINKED, reference.statuses))
    return replace(catalog, events=catalog.events | linked.columns | {"status": status.astype(object)})
