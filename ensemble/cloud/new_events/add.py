"""Adding events to a finished run: each is located in every member's Earth, into a store of its own."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ensemble.cloud.ledger import Ledger, damaged_parts
from ensemble.cloud.master_events import MasterEvents, with_cluster_numbers
from ensemble.cloud.new_events.drift import warn_of_drift
from ensemble.cloud.new_events.identification import StoredEvents, digests_of, identified, master_rows, to_add
from ensemble.cloud.new_events.stored_run import SHARED_BYTES, StoredRun
from ensemble.cloud.prepare import Prepared, prepare_events
from ensemble.cloud.results import Results, results_of
from ensemble.cloud.tasks import compute
from ensemble.formats.dt import read_differential_times
from ensemble.formats.text import Source
from ensemble.location.reference import locate_in_reference, usable_picks
from ensemble.records.columns import chosen
from ensemble.records.names import UNKNOWN, EventIds
from ensemble.records.notes import Notes, log
from ensemble.records.observations import DifferentialTimeFile, PickedEvent
from ensemble.runtime.executor import Executor, open_executor
from ensemble.store import resume
from ensemble.store.additions import Addition, additions_of, next_folder
from ensemble.store.cloud import CloudStore
from ensemble.store.folder import Folder
from ensemble.store.lock import locked
from ensemble.store.replacement import STAGE
from ensemble.store.run_files import warn_of_exports
from solvers.errors import HypocloudError
from solvers.parallel import local_threads


@contextmanager
def run_with(
    folder: Folder,
    picks: Sequence[Source],
    times: Sequence[Source],
    notes: Notes,
    workers: int | None,
    address: str | None,
) -> Iterator[Results]:
    """The caller writes while the lock holds. With nothing new, it still can: a kill may have come before that."""
    if STAGE not in folder.names():
        CloudStore.open(folder)  # Before the lock makes a folder.
    threads = local_threads(workers)
    with locked(folder):
        stored = StoredEvents(StoredRun.open(folder), additions_of(folder))
        _refuse_unfinished(stored)
        events, time_files = _read(stored, picks, times, notes)
        digests = to_add(digests_of(events, time_files), stored, notes)
        names = [[source.name for source in sources] for sources in (picks, times)]
        addition = Addition(next_folder(folder, stored.additions), digests, *names)
        prepared = _prepared(stored, addition, events, time_files, notes, threads) if digests else None
        with open_executor(workers, address, folder, SHARED_BYTES) as executor:
            if prepared is not None:
                addition.folder.remove_tree()
                addition.keep_inputs([source.content for source in (*picks, *times)])
                store = _created(stored.run, addition, prepared)
                compute(executor, executor.share(prepared.job(store, stored.run.settings)), Ledger(store, []))
                addition.finish()
                warn_of_exports(folder)
            results = results_of(stored.run.store, executor.map, keep=True)
            log.info(f"Added or revised {len(digests):,} events")
            yield results


def complete_additions(folder: Folder, executor: Executor, threads: int) -> None:
    """Give the additions the models that their run has gained, and mend their damaged parts."""
    additions = additions_of(folder)
    if not additions:
        return
    run = StoredRun.open(folder)
    for number, addition in enumerate(additions):
        store = addition.store.resized(run.store.models, {})
        ledger = Ledger(store, damaged_parts(store, executor.map))
        is_damaged = bool(store.damaged_references())
        if not (ledger.work() or is_damaged):
            continue
        resume.refuse_other_method(store)
        notes = Notes(is_quiet=True)
        names = addition.pick_files + addition.time_files
        sources = [Source(name, content, notes) for name, content in zip(names, addition.inputs(), strict=True)]
        stored = StoredEvents(run, additions[:number])
        read = _read(stored, sources[: len(addition.pick_files)], sources[len(addition.pick_files) :], notes)
        prepared = _prepared(stored, addition, *read, notes, threads)
        if is_damaged:
            store.write_reference(prepared.catalog, None, prepared.tables)
        compute(executor, executor.share(prepared.job(store, run.settings)), ledger)


def _refuse_unfinished(stored: StoredEvents) -> None:
    for addition in stored.additions:
        if len(addition.store.done_models()) < stored.run.store.models:
            raise HypocloudError(
                f"{addition.folder} lacks some of the run's models. Give the `hypocloud run` command again first."
            )


def _read(
    stored: StoredEvents, picks: Sequence[Source], times: Sequence[Source], notes: Notes
) -> tuple[list[PickedEvent], list[DifferentialTimeFile]]:
    data = stored.run.settings.data
    events = identified([event for source in picks for event in stored.run.read_picks(source)], stored, notes)
    return events, [
        read_differential_times(source, data.differential_time_sign == "t2-t1", data.origin_time_corrections)
        for source in times
    ]


def _prepared(
    stored: StoredEvents,
    addition: Addition,
    offered: Sequence[PickedEvent],
    time_files: Sequence[DifferentialTimeFile],
    notes: Notes,
    threads: int,
) -> Prepared:
    run = stored.run
    settings = run.settings
    rows = master_rows(list(addition.digests), time_files, stored)
    events = [event for event in offered if event.origin.event_id in addition.digests]
    _refuse_unlocatable(run, events, notes)
    survey = run.survey(
        events + stored.with_picks(rows), [_of_new(listed, addition, notes) for listed in time_files], notes
    )
    reference = locate_in_reference(survey, settings.location, settings.ensemble.seed, threads)
    earths, inversion, audit = run.earths_around(survey, reference, threads)
    masters = MasterEvents.of(stored.bulletin, stored.parts, rows, reference.zero_s)
    prepared, _ = prepare_events(survey, settings, reference, earths, inversion, threads, masters)
    arrivals = prepared.catalog.arrivals
    is_new = np.array([event_id in addition.digests for event_id in arrivals["event_id"]], bool)
    warn_of_drift(run.reference.arrivals, chosen(arrivals, is_new), notes)
    catalog = with_cluster_numbers(prepared.catalog, stored.bulletin.events["cluster_id"], rows)
    tables = prepared.tables | {"profile": run.store.table("profile")}
    return replace(prepared, catalog=catalog, tables=tables, audit=audit)


def _refuse_unlocatable(run: StoredRun, events: Sequence[PickedEvent], notes: Notes) -> None:
    """The neighbours must not hide that no new event can be located. What is left out is counted later."""
    usable_picks(run.survey(events, [], replace(notes, left_out=dict(notes.left_out))), run.settings.location)


def _of_new(listed: DifferentialTimeFile, addition: Addition, notes: Notes) -> DifferentialTimeFile:
    """Without the pairs of two earlier events, which do not move."""
    new = EventIds(list(addition.digests))
    is_wanted = np.array([max(map(new.find, pair)) != UNKNOWN for pair in listed.pairs], bool)
    own = listed.chosen(is_wanted)
    notes.leave_out("differential times", "between events that are not new", len(listed.label) - len(own.label))
    return own


def _created(run: StoredRun, addition: Addition, prepared: Prepared) -> CloudStore:
    main = run.store
    store = CloudStore.planned(addition.folder, main.models, main.bootstraps, len(prepared.catalog))
    prepared.create(store, None, {name: main.attributes[name] for name in ("settings", "formations")})
    return store
