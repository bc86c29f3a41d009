"""One writer a folder. A dead run's lock never blocks."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import psutil

from ensemble.store.folder import Folder, explained
from solvers.errors import HypocloudError

LOCK = ".lock"
_RENEW_S = 10
_EXPIRES_S = 60


def _refusal(folder: Folder) -> HypocloudError:
    return HypocloudError(
        f"Another run is working in {folder}. Wait for it or stop it; `hypocloud status` shows its progress."
    )


@contextmanager
def locked(folder: Folder) -> Iterator[None]:
    with _file_lock(folder) if folder.is_local else _lease(folder):
        yield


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
    """An object store has no locks, so the holder renews a lease that runs out when it stops."""
    mine = {"host": socket.gethostname(), "process": os.getpid(), "id": uuid.uuid4().hex}
    stop = threading.Event()

    def renew() -> None:
        folder.write(LOCK, json.dumps(mine | {"renewed_s": time.time()}))

    def keep_renewing() -> None:
        while not stop.wait(_RENEW_S):
            with suppress(HypocloudError):
                renew()

    if is_locked(folder):
        raise _refusal(folder)
    renew()
    time.sleep(0.5)  # Of two runs that started together, the later writer wins.
    if _read_lease(folder).get("id") != mine["id"]:
        raise _refusal(folder)
    renewer = threading.Thread(target=keep_renewing, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        stop.set()
        renewer.join()
        folder.remove(LOCK)
