"""Looking into a run folder: its progress and its integrity."""

import numpy as np

from ensemble.cloud.ledger import damaged_parts, ledger_is_damaged, recorded_checksums
from ensemble.store.additions import additions_of
from ensemble.store.cloud import NOT_DONE, CloudStore
from ensemble.store.folder import Folder
from ensemble.store.lock import is_locked
from ensemble.store.replacement import STAGE
from ensemble.store.run_files import RUN_FILES, VERDICT_FILE
from solvers.errors import HypocloudError
from solvers.parallel import in_this_process

_MOST_LISTED = 20


def status_lines(folder: Folder) -> list[str]:
    running = bool(folder.names()) and is_locked(folder)
    if STAGE in folder.names() and (begun := CloudStore.find(folder / STAGE)) is not None:
        done = int(np.all(recorded_checksums(begun) != NOT_DONE, axis=1).sum())
        return [
            f"{'Running' if running else 'Stopped'}: the replacement of this run has {done:,} of {begun.models:,} "
            "models.",
            "The old run stays until it is whole. The same command, with --overwrite, resumes it.",
        ]
    if running and CloudStore.find(folder) is None:
        return ["Running: the reference model is being prepared."]
    store = CloudStore.open(folder)
    done = int(np.all(recorded_checksums(store) != NOT_DONE, axis=1).sum())
    summarised = set(RUN_FILES) - {"residuals.csv", VERDICT_FILE} <= set(folder.names())  # Not every run has those.
    state = "Running" if running else "Finished" if done == store.models and summarised else "Stopped"
    lines = [
        f"{state}: {done:,} of {store.models:,} models ({done / store.models:.0%}), "
        f"with {store.bootstraps:,} bootstraps of {store.events:,} events each."
    ]
    if added := {event_id for addition in additions_of(folder) for event_id in addition.digests}:
        lines.append(f"{len(added):,} more events have been added.")
    if state == "Stopped":
        lines.append("The same `hypocloud run` command resumes it; `hypocloud summarise` reports on what is done.")
    if running:
        lines += (folder.read("run.log") or b"").decode(errors="replace").splitlines()[-1:]
    return lines


def verify_run(folder: Folder) -> str:
    """Changes nothing. Raises if anything is damaged."""
    store = CloudStore.open(folder)
    parts = damaged_parts(store, in_this_process)
    damaged = [
        f"model {model}, {f'bootstrap block {part - 1}' if part else 'locations'}" for model, part in parts
    ] + store.damaged_references()
    for addition in additions_of(folder):
        own = addition.store
        if damaged_parts(own, in_this_process) or own.damaged_references() or ledger_is_damaged(own):
            damaged.append(f"the events that were added in {addition.folder}")
    damaged += ["checksum, the record of all finished work"] * ledger_is_damaged(store)
    if damaged:
        listed = "\n  ".join(damaged[:_MOST_LISTED] + ["..."] * (len(damaged) > _MOST_LISTED))
        raise HypocloudError(
            f"{len(damaged)} parts of {store.place} are damaged or missing:\n  {listed}\nThe same `hypocloud run` "
            "command computes only these again."
        )
    done = recorded_checksums(store) != NOT_DONE
    return f"All {done.sum():,} stored parts match their checksums." + (
        f" {np.sum(~done):,} are not computed yet." if not done.all() else ""
    )
