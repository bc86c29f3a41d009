"""Relative relocation in the reference model."""

from dataclasses import replace

import numpy as np

from ensemble.catalog import Catalog
from ensemble.notes import log
from ensemble.study.study import Study
from ensemble.workflows.linking import link_and_relocate, no_links
from ensemble.workflows.locate import reference_catalog
from ensemble.workflows.reference import NOT_LINKED, RELOCATED, locate_in_reference, start_from_catalogue
from solvers.compiled import Array
from solvers.parallel import in_threads
from solvers.relocation.growing import relocate


def relocate_study(study: Study, bootstraps: int, threads: int) -> Catalog:
    """Covariances come from the bootstrap, so they are relative: a cluster's centroid does not move."""
    if not (study.settings.data.differential_times or study.settings.relocation.use_picks):
        raise study.inputs.missing(
            "data.differential_times", 'differential_times = "dt.cc", or set relocation.use_picks'
        )
    start = locate_in_reference if study.has_picks and np.isnan(study.catalogue_m).all() else start_from_catalogue
    reference = start(study, study.channels(with_delays=True), threads)
    linked, starts = link_and_relocate(study, reference), reference.found.hypocentres
    if (network := linked.network) is None:
        raise no_links(study)
    log.info(f"Relocated with {len(linked.times.first):,} differential times; running {bootstraps:,} bootstraps")

    def offsets(numbers: Array) -> Array:
        again = np.broadcast_to(starts, (len(numbers), *starts.shape))
        places = relocate(reference.tables, network, linked.rules, again, numbers, study.settings.ensemble.seed).places
        return np.swapaxes(places - linked.places, 0, 1).astype(np.float32)

    draws: Array = np.concatenate(
        in_threads(offsets, np.array_split(np.arange(bootstraps), 4 * threads), threads), axis=1
    )
    in_cluster = linked.columns["cluster_size"] > 1
    draws[~in_cluster] = np.nan
    catalog = reference_catalog(study, reference, reference.found._replace(hypocentres=linked.places, draws=draws))
    status = np.where(in_cluster, RELOCATED, np.where(reference.placed, NOT_LINKED, reference.statuses))
    return replace(catalog, events=catalog.events | linked.columns | {"status": status.astype(object)})
