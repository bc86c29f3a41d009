"""Replacing a stored result. The old one stays whole until the new one is.

The new one is made in `.replacement/`, where it can be resumed. Once it is marked as ready, its files are moved
up. The store goes last, so a mix of old and new never passes as finished, and the next command ends a move that
was cut short.
"""

import json
from collections.abc import Iterable

from ensemble.records.notes import log
from ensemble.store.folder import Folder
from solvers.errors import HypocloudError

STAGE = ".replacement"
_READY = ".ready"


def stage_for(folder: Folder, store_name: str) -> Folder:
    stage = folder / STAGE
    for name in stage.names():
        if name.endswith(".zarr") and name != store_name:
            raise HypocloudError(f"{folder}/{name} is being replaced. End that job first, or remove {stage}.")
    return stage


def discard(stage: Folder, changes: list[str]) -> None:
    log.warning(f"The unfinished replacement in {stage} is begun again: {'; '.join(changes[:3])}.")
    stage.remove_tree()


def put_in_place(folder: Folder, store_name: str, outdated: Iterable[str] = ()) -> None:
    """Outdated files go even if the new result has none of their name."""
    stage = folder / STAGE
    removed = sorted(set(outdated) - set(stage.files_beside_stores()))
    stage.write(_READY, json.dumps({"store": store_name, "removed": removed}))
    finish_replacement(folder)


def finish_replacement(folder: Folder) -> bool:
    """Returns whether one was waiting."""
    stage = folder / STAGE
    if (ready := stage.read(_READY)) is None:
        return False
    plan = json.loads(ready)
    if plan["store"] in stage.names():
        if plan["store"] in folder.names():
            (folder / plan["store"]).discard_into(stage / ".old")
        for name in plan["removed"]:
            (folder / name).remove_tree()
        for name in stage.files_beside_stores():
            if name != _READY:
                folder.write(name, stage.read(name) or b"")
        (stage / plan["store"]).move_to(folder / plan["store"])
    (stage / ".old").remove_tree()
    stage.remove_tree()
    return True
