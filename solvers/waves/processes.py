"""Processes on one machine: a pool for independent jobs, and a team that works on shared memory."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import wait
from types import ModuleType
from typing import Any

import numpy as np

from solvers.compiled import Array
from solvers.errors import HypocloudError

_SPAWN = multiprocessing.get_context("spawn")
_DIED = "A worker process died, most likely for lack of memory. Use fewer --workers, or a larger waveforms.spacing_m."
_ALIGNMENT = 16  # Values: a cache line.


class Block:
    """Zeroed float32 arrays by name. Shared memory has no name in the file system, so none can be left behind."""

    def __init__(self, sizes: dict[str, int], shared: bool) -> None:
        ends = np.cumsum([-(-size // _ALIGNMENT) * _ALIGNMENT for size in sizes.values()]).tolist()
        self._slices = {
            name: slice(start, start + size) for (name, size), start in zip(sizes.items(), [0, *ends], strict=False)
        }
        count = ends[-1] + _ALIGNMENT
        self._memory: Any = _SPAWN.RawArray(ctypes.c_float, count) if shared else np.zeros(count, np.float32)

    def __getitem__(self, name: str) -> Array:
        values = np.frombuffer(self._memory, np.float32)
        return values[-values.ctypes.data // 4 % _ALIGNMENT :][self._slices[name]]


@contextmanager
def _without_main_module() -> Iterator[None]:
    """A spawned process would run the user's script again, unless that has a guard. Ours need nothing from it."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _follow_parent() -> None:
    """Ctrl-C is the parent's to handle, and a parent that is killed takes its workers along."""

    def watch() -> None:
        wait([multiprocessing.parent_process().sentinel])  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def in_processes(function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], workers: int) -> Iterator[Any]:
    """`function(shared, item)` for each item, in order."""
    if min(workers, len(items)) <= 1:
        yield from (function(shared, item) for item in items)
        return
    before = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(workers, len(items)), _SPAWN, _follow_parent)
    try:
        with _without_main_module():
            waiting = [pool.submit(function, shared, item) for item in items]
        while waiting:
            yield waiting.pop(0).result()
    except BrokenProcessPool:
        raise HypocloudError(_DIED) from None
    finally:
        for process in set(multiprocessing.active_children()) - before:
            process.kill()
        pool.shutdown(cancel_futures=True)


def _member(function: Callable[..., None], *arguments: Any) -> None:
    _follow_parent()
    function(*arguments)


def in_team(function: Callable[[Any, int, int, Callable[[], Any]], None], shared: Any, size: int) -> None:
    """`function(shared, rank, size, meet)` in each of several processes. `meet()` waits for all the others."""
    if size == 1:
        function(shared, 0, 1, lambda: None)
        return
    barrier = _SPAWN.Barrier(size)
    members = [
        _SPAWN.Process(target=_member, args=(function, shared, rank, size, barrier.wait), daemon=True)
        for rank in range(size)
    ]
    try:
        with _without_main_module():
            for member in members:
                member.start()
        running: dict[Any, Any] = {member.sentinel: member for member in members}
        while running:
            ended = running.pop(wait(list(running))[0])
            ended.join()  # Its exit code is not known until then.
            if ended.exitcode:
                raise HypocloudError(_DIED)
    finally:
        for member in members:
            if member.is_alive():
                member.kill()
                member.join()
