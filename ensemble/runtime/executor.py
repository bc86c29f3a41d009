"""Where a job's tasks run: on Ray, or in this process if there is one worker. The results have the same bits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ensemble.records.progress import progress
from ensemble.runtime.cache import AnsweringJob, RunJob, TableCache
from ensemble.runtime.pool import Pool, open_pool
from ensemble.runtime.scheduler import OnDone, Scheduler, warm_up
from ensemble.runtime.session import cluster_address
from ensemble.store.folder import Folder

Shared = Any  # A job where the workers can reach it.
Task = Callable[[Any, Any], Any]
_MOST_RETRIES = 3


class KeptMembers(NamedTuple):
    models: int  # How many fit into the budget.
    nbytes: int
    answers: Callable[[Any], list[Any]]  # To a request, in the order of the models.


class Executor(ABC):
    @property
    @abstractmethod
    def cores(self) -> int: ...

    @abstractmethod
    def map(self, function: Task, shared: Any, items: Iterable[Any], **options: Any) -> Iterator[Any]:
        """`function(shared, item)` for each item, in order, with few results held at a time. Options are Ray's."""

    def share(self, job: RunJob) -> Shared:
        """The caller may then let go of its own copy."""
        return job

    @abstractmethod
    def run_models(self, job: Shared, work: dict[int, list[int]], on_done: OnDone) -> None:
        """Compute the listed parts of each model, calling `on_done(model, part, result)` after each."""

    @abstractmethod
    def keeping(self, job: AnsweringJob, models: int, budget_bytes: float) -> AbstractContextManager[KeptMembers]:
        """Solve all models' tables, and keep them for as long as a program asks about new events."""

    def warm_up(self, job_class: type) -> None:  # noqa: B027
        """Let the workers import a job's code while the driver still prepares it."""

    def shown(self, what: str, function: Task, shared: Any, items: Sequence[Any], **options: Any) -> Iterator[Any]:
        """As `map`, under a progress bar."""
        with progress(what, len(items)) as advance:
            for result in self.map(function, shared, items, **options):
                advance()
                yield result


class InProcess(Executor):
    """Ray's workers run their linear algebra on one thread. More would round differently, so this does too."""

    cores = 1

    def __init__(self) -> None:
        self._libraries = ThreadpoolController()

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._libraries.limit(limits=1):
            return function(*arguments)

    def map(self, function: Task, shared: Any, items: Iterable[Any], **options: Any) -> Iterator[Any]:
        return (self._call(function, shared, item) for item in items)

    def run_models(self, job: RunJob, work: dict[int, list[int]], on_done: OnDone) -> None:
        for model, parts in work.items():
            member = self._call(job.draw, model)
            first, start = self._call(job.first_part, member, 0 in parts)
            for part in parts:
                on_done(model, part, self._call(job.later_part, member, start, part) if part else first)

    @contextmanager
    def keeping(self, job: AnsweringJob, models: int, budget_bytes: float) -> Iterator[KeptMembers]:
        cache = TableCache(budget_bytes)
        count, nbytes = self._call(cache.keep, job, range(models))
        yield KeptMembers(count, nbytes, lambda request: [self._call(cache.answer, job, range(models), request)])


@dataclass(frozen=True)
class OnRay(Executor):
    pool: Pool

    @property
    def cores(self) -> int:
        return len(self.pool.slots())

    def map(self, function: Task, shared: Any, items: Iterable[Any], **options: Any) -> Iterator[Any]:
        return self.pool.map(function, shared, items, **options)

    def share(self, job: RunJob) -> Shared:
        return self.pool.ray.put(job)

    def run_models(self, job: Shared, work: dict[int, list[int]], on_done: OnDone) -> None:
        Scheduler(self.pool, job).run(work, on_done)

    def warm_up(self, job_class: type) -> None:
        warm_up(self.pool, job_class)

    @contextmanager
    def keeping(self, job: AnsweringJob, models: int, budget_bytes: float) -> Iterator[KeptMembers]:
        """A table actor on each core keeps a share. Ray starts one that dies again, and it solves its tables anew."""
        pool = self.pool
        slots = pool.slots()[:models]
        shared = pool.ray.put(job)
        actor_class = pool.ray.remote(TableCache)
        options = {"num_cpus": 0, "max_restarts": -1, "max_task_retries": _MOST_RETRIES}
        shares = [
            (actor_class.options(scheduling_strategy=pool.near(node), **options).remote(budget_bytes / len(slots)), own)
            for (node, _), own in zip(
                slots, map(np.ndarray.tolist, np.array_split(range(models), len(slots))), strict=True
            )
        ]

        def answers(request: Any) -> list[Any]:
            return pool.result([actor.answer.remote(shared, own, request) for actor, own in shares])

        try:
            kept = pool.result([actor.keep.remote(shared, own) for actor, own in shares])
            yield KeptMembers(sum(count for count, _ in kept), sum(nbytes for _, nbytes in kept), answers)
        finally:
            for actor, _ in shares:
                pool.ray.kill(actor)


def needs_ray(workers: int | None, address: str | None) -> bool:
    return workers != 1 or cluster_address(address) is not None


@contextmanager
def open_executor(
    workers: int | None, address: str | None, folder: Folder | None = None, shared_bytes: int = 0
) -> Iterator[Executor]:
    """On a cluster, every node must see the folder."""
    if not needs_ray(workers, address):
        yield InProcess()
        return
    with open_pool(workers, address, folder, shared_bytes) as pool:
        yield OnRay(pool)
