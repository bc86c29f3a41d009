"""One writer a folder. A dead run's lock never blocks."""

import json
import math
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import psutil

from ensemble.store.folder import LOST_LEASES, Folder, explained
from ensemble.store.replacement import finish_replacement
from solvers.errors import HypocloudError

LOCK = ".lock"
_RENEW_S = 10
_EXPIRES_S = 60


def _refusal(folder: Folder) -> HypocloudError:
    return HypocloudError(
        f"Another run is working in {folder}. Wait for it or stop it; `hypocloud status` shows its progress. "
        f"If none is, remove {folder}/{LOCK}: some shared file systems keep it when a node dies."
    )


@contextmanager
def locked(folder: Folder) -> Iterator[bool]:
    """It first ends a replacement whose last step was cut short, and yields whether there was one."""
    with _file_lock(folder) if folder.is_local else _lease(folder):
        yield finish_replacement(folder)


def is_locked(folder: Folder) -> bool:
    if not folder.is_local:
        return _is_live(_read_lease(folder))
    try:
        with filelock.FileLock(Path(folder.address, LOCK), timeout=0):
            return False
    except OSError as error:
        return isinstance(error, filelock.Timeout)


@contextmanager
def _file_lock(folder: Folder) -> Iterator[None]:
    """The system releases it when its holder dies. The short wait lets `status` look without getting in the way."""
    lock = filelock.FileLock(Path(folder.address, LOCK), timeout=1)
    with explained(folder):
        Path(folder.address).mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise _refusal(folder) from None
    try:
        yield
    finally:
        lock.release()


def _read_lease(folder: Folder) -> dict[str, Any]:
    return json.loads(folder.read(LOCK) or "{}")


def _is_live(lease: dict[str, Any]) -> bool:
    if not lease or time.time() - lease["renewed_s"] > _EXPIRES_S:
        return False
    return lease["host"] != socket.gethostname() or psutil.pid_exists(lease["process"])


@contextmanager
def _lease(folder: Folder) -> Iterator[None]:
    """An object store has no locks, so the holder renews a lease that runs out when it stops.

    Each write is on condition that no one else has written since. A holder that fails for too long gives up.
    """
    mine = {"host": socket.gethostname(), "process": os.getpid(), "id": uuid.uuid4().hex}
    stop = threading.Event()

    def take(may_replace: Callable[[dict[str, Any]], bool]) -> bool:
        content, tag = folder.read_with_tag(LOCK)
        lease = json.dumps(mine | {"renewed_s": time.time()})
        return may_replace(json.loads(content or "{}")) and folder.write_if_unchanged(LOCK, lease, tag)

    def is_mine(lease: dict[str, Any]) -> bool:
        return lease.get("id") == mine["id"]

    def keep_renewing() -> None:
        renewed_s = time.time()
        while not stop.wait(_RENEW_S):
            with suppress(HypocloudError):
                renewed_s = time.time() if take(is_mine) else -math.inf
            if time.time() - renewed_s > _EXPIRES_S - _RENEW_S:
                LOST_LEASES.add(folder.address)
                return

    if not take(lambda lease: not _is_live(lease)):
        raise _refusal(folder)
    time.sleep(0.5)  # Where writes cannot be conditional, the later of two writers wins.
    if not is_mine(_read_lease(folder)):
        raise _refusal(folder)
    renewer = threading.Thread(target=keep_renewing, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        stop.set()
        renewer.join()
        LOST_LEASES.discard(folder.address)
        if is_mine(_read_lease(folder)):
            folder.remove(LOCK)
