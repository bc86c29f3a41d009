"""Driving models through table actors and tasks, whatever dies on the way.

Each core has a table actor and one model in flight, so memory does not grow with the number of models.
A model's tasks go to the node that holds its tables. Whatever a lost worker, actor or node leaves
undone is simply asked for again, since every part has only one possible result.
"""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ensemble.records.notes import log
from ensemble.runtime.cache import RunJob, TableCache
from ensemble.runtime.pool import Pool, WorkerLost
from ensemble.runtime.session import is_private, spare_actors
from solvers.errors import HypocloudError

_MOST_ATTEMPTS = 8
_RUN_OUT_S = 2.0
Slot = tuple[str, int]
OnDone = Callable[[int, int, Any], None]


@dataclass
class _RunningModel:
    model: int
    slot: Slot
    parts: dict[Any, int]  # The running tasks.
    lost: list[int] = field(default_factory=list)


def _first_part(job: RunJob, member: Any, wanted: bool) -> tuple[Any, Any]:
    return job.first_part(member, wanted)


def _later_part(job: RunJob, member: Any, start: Any, part: int) -> Any:
    return job.later_part(member, start, part)


def _new_actor(pool: Pool, slot: Slot) -> Any:
    """The actor and its model's tasks take turns on the slot's core, so it reserves none itself."""
    return pool.ray.remote(TableCache).options(num_cpus=0, scheduling_strategy=pool.near(slot[0], soft=False)).remote()


def warm_up(pool: Pool, job_class: type) -> None:
    """Let a private Ray's actors and workers import a job's code while the driver still prepares it."""
    for slot in pool.slots() if is_private() else ():
        if slot not in spare_actors():
            spare_actors()[slot] = _new_actor(pool, slot)
            spare_actors()[slot].load.remote(job_class.__module__)
            pool.submit(TableCache.load, job_class.__module__)


class Scheduler:
    def __init__(self, pool: Pool, job: Any) -> None:
        """The job is a reference into Ray's object store."""
        self._pool = pool
        self._ray = pool.ray
        self._job = job
        self._actors: dict[Slot, Any] = spare_actors()
        self._running: dict[Any, _RunningModel] = {}  # By running task.
        self._attempts: Counter[int] = Counter()
        self._waiting: deque[tuple[int, list[int]]] = deque()

    def run(self, work: dict[int, list[int]], on_done: OnDone) -> None:
        self._waiting.extend(work.items())
        try:
            while self._waiting or self._running:
                self._fill_free_slots()
                self._collect(on_done)
        finally:
            is_spare = is_private() and not (self._waiting or self._running)
            for actor in self._actors.values():
                if is_spare:
                    actor.forget.remote()
                else:
                    self._ray.kill(actor)
            if not is_spare:
                self._actors.clear()
            # The few tasks left may run out. Cancelling one just as it starts makes Ray abort this process.
            if self._running:
                self._ray.wait(list(self._running), num_returns=len(self._running), timeout=_RUN_OUT_S)

    def _fill_free_slots(self) -> None:
        self._pool.look_for_nodes()
        busy = {running.slot for running in self._running.values()}
        for slot in self._pool.slots():
            if self._waiting and slot not in busy:
                self._launch(slot, *self._waiting.popleft())

    def _launch(self, slot: Slot, model: int, parts: list[int]) -> None:
        if slot not in self._actors:
            self._actors[slot] = _new_actor(self._pool, slot)
        member = self._actors[slot].member.remote(self._job, model)
        options = {"max_retries": 0, "scheduling_strategy": self._pool.near(slot[0])}
        first, start = self._pool.submit(_first_part, self._job, member, 0 in parts, num_returns=2, **options)
        tasks = {
            first if part == 0 else self._pool.submit(_later_part, self._job, member, start, part, **options): part
            for part in parts
        }
        self._running |= dict.fromkeys(tasks, _RunningModel(model, slot, tasks))

    def _collect(self, on_done: OnDone) -> None:
        tasks = list(self._running) or [self._ray.ObjectRef.from_random()]
        if not self._ray.wait(tasks, timeout=1)[0]:
            return
        for task in self._ray.wait(tasks, num_returns=len(tasks), timeout=0)[0]:
            running = self._running.pop(task)
            part = running.parts.pop(task)
            try:
                result = self._pool.result(task)
            except WorkerLost:
                running.lost.append(part)
            else:
                on_done(running.model, part, result)
            if running.lost and not running.parts:
                self._try_again(running)

    def _try_again(self, running: _RunningModel) -> None:
        self._attempts[running.model] += 1
        if self._attempts[running.model] >= _MOST_ATTEMPTS:
            raise HypocloudError(
                f"The processes that work on model {running.model} died {_MOST_ATTEMPTS} times, "
                "most likely for lack of memory. "
                "Finished work is kept: give the same command again with fewer --workers."
            )
        log.warning(f"A process or node that worked on model {running.model} was lost. Its work is done again.")
        self._ray.kill(self._actors.pop(running.slot))
        self._pool.forget_dead_nodes()
        self._waiting.append((running.model, sorted(running.lost)))
