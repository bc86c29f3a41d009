"""The ensemble: draw velocity models; in each, locate, relocate and bootstrap; then summarise the clouds.

The method is section 3.3 of Azzola and Gaucher (2024), with the picking error added.
"""

import numpy as np

from ensemble.notes import log
from ensemble.progress import progress, spoken_duration
from ensemble.runtime.pool import Pool, open_pool
from ensemble.runtime.scheduler import Scheduler
from ensemble.runtime.session import cluster_address
from ensemble.store.cloud import NAME, NOT_DONE, CloudStore, block_size
from ensemble.store.folder import Folder
from ensemble.store.lock import locked
from ensemble.study.study import Study
from ensemble.workflows import outputs, resume
from ensemble.workflows.check import read_for_run
from ensemble.workflows.cloud_job import CloudJob
from ensemble.workflows.estimate import refuse_if_too_big
from ensemble.workflows.prepare import prepare
from ensemble.workflows.provenance import recorded
from ensemble.workflows.results import Results, results_of
from solvers.parallel import local_threads


def run_ensemble(study: Study, folder: Folder, workers: int | None, address: str | None, overwrite: bool) -> Results:
    """Start the run in the folder, or carry on with the one that is there."""
    threads = local_threads(workers)
    estimate = read_for_run(study, workers or threads)
    refuse_if_too_big(
        estimate, folder, cluster_address(address) is not None, 1.0 if overwrite else _share_left(study, folder)
    )
    with locked(folder):
        store = _existing_store(study, folder, overwrite)
        with recorded(study, folder), open_pool(workers, address, folder, estimate.shared_bytes) as pool:
            if store is None:
                log.info(
                    f"Expect about {spoken_duration(estimate.seconds * threads / len(pool.slots()))} on "
                    f"{len(pool.slots())} cores"
                )
            store = _complete(study, folder, store, pool, threads)
            results = results_of(store, pool.map)
            outputs.write_run(folder, results)
    return results


def _share_left(study: Study, folder: Folder) -> float:
    store = CloudStore.find(folder)
    done = np.mean(resume.recorded_checksums(store) != NOT_DONE) * store.models if store else 0
    return max(1 - float(done) / study.settings.ensemble.models, 0)


def _existing_store(study: Study, folder: Folder, overwrite: bool) -> CloudStore | None:
    folder.spare(study.named_paths(), outputs.RUN_FILES)
    store = CloudStore.find(folder)
    if store is not None and not overwrite:
        resume.refuse_changes(store, study)
    else:
        folder.claim(outputs.RUN_FILES, overwrite)
        outputs.remove_run(folder)  # Now, or old results would stand beside the new provenance.
    if store is not None and overwrite:
        store.clear()
    folder.sweep()
    return None if overwrite else store


def _complete(study: Study, folder: Folder, store: CloudStore | None, pool: Pool, threads: int) -> CloudStore:
    ensemble, events, prepared = study.settings.ensemble, len(study.events), None
    if store is None:
        prepared = prepare(study, threads)
        store = CloudStore(
            folder / NAME, ensemble.models, ensemble.bootstraps, events, block_size(events, ensemble.bootstraps)
        )
        prepared.create(store, study)
    if ensemble.models > store.models:
        resume.refuse_other_method(store)
    store = store.resized(ensemble.models, resume.changeable(study))
    if resume.ledger_is_damaged(store):
        log.warning("The record of finished work is damaged, so all models are computed again.")
    damaged, references = resume.damaged_parts(store, pool.map), [] if prepared else store.damaged_references()
    if damaged or references:
        log.warning(f"{len(damaged) + len(references)} stored parts are damaged and are computed again.")
    ledger = resume.Ledger(store, damaged)
    if ledger.work() or references:
        resume.refuse_other_method(store)
        outputs.remove_run(folder)
        prepared = prepared or prepare(study, threads)
        if references:
            store.write_reference(prepared.catalog, study.velocities.reference, prepared.tables)
        _compute(prepared.job(store, study), ledger, pool)
    return store


def _compute(job: CloudJob, ledger: resume.Ledger, pool: Pool) -> None:
    work, models = ledger.work(), job.store.models
    log.info(f"Computing {len(work):,} of {models:,} models with {job.store.bootstraps:,} bootstraps each")
    with progress("Models", models, models - len(work)) as advance:

        def on_done(model: int, part: int, checksum: int) -> None:
            if ledger.record(model, part, checksum):
                advance()

        try:
            Scheduler(pool, job, on_done).run(work)
        finally:
            ledger.flush()
