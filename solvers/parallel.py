"""Threads for kernels, which release the GIL."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from solvers.quotas import processor_quota

Item = TypeVar("Item")
Result = TypeVar("Result")
# mapper(function, shared, items) gives function(shared, item) for each item, in order, and may work elsewhere.
Mapper = Callable[[Callable[[Any, Any], Any], Any, Iterable[Any]], Iterator[Any]]


def in_this_process(function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
    """The plainest `Mapper`."""
    return (function(shared, item) for item in items)


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, processor_quota()))


def local_threads(workers: int | None) -> int:
    """The threads for work in this process, where `workers` may count a whole cluster's cores."""
    return min(workers or available_cores(), available_cores())


def in_threads(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    if threads <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for the whole queue.
