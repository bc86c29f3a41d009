"""Driving models through table actors and tasks, whatever dies on the way.

Each core has a table actor and one model in flight, so memory does not grow with the number of models.
A model's tasks go to the node that holds its tables. Whatever a lost worker, actor or node leaves
undone is simply asked for again, since every part has only one possible result.
"""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from ensemble.notes import log
from ensemble.runtime.cache import TableCache
from ensemble.runtime.pool import Pool
from solvers.errors import HypocloudError

_MOST_ATTEMPTS = 8
_RUN_OUT_S = 2.0
Slot = tuple[str, int]


class Job(Protocol):
    """Part 0 of a model is its location; each later part builds on that."""

    def solve(self, model: int) -> Any: ...

    def first_part(self, tables: Any, wanted: bool) -> tuple[Any, Any]:
        """The part's result, and what the later parts start from."""

    def later_part(self, tables: Any, start: Any, part: int) -> Any: ...


@dataclass
class _Flight:
    model: int
    slot: Slot
    parts: dict[Any, int]  # The running tasks.
    lost: list[int] = field(default_factory=list)


class Scheduler:
    def __init__(self, pool: Pool, job: Job, on_done: Callable[[int, int, Any], None]) -> None:
        self._pool, self._ray, self._on_done = pool, pool.ray, on_done
        self._job, self._job_class = pool.ray.put(job), type(job)
        self._actor_class = pool.ray.remote(TableCache)
        self._actors: dict[Slot, Any] = {}
        self._flights: dict[Any, _Flight] = {}  # By running task.
        self._attempts: Counter[int] = Counter()
        self._waiting: deque[tuple[int, list[int]]] = deque()

    def run(self, work: dict[int, list[int]]) -> None:
        """Compute the listed parts of each model, calling `on_done(model, part, result)` after each."""
        self._waiting.extend(work.items())
        try:
            while self._waiting or self._flights:
                self._fill_free_slots()
                self._collect()
        finally:
            for actor in self._actors.values():
                self._ray.kill(actor)
            # The few tasks left may run out. Cancelling one just as it starts makes Ray abort this process.
            if self._flights:
                self._ray.wait(list(self._flights), num_returns=len(self._flights), timeout=_RUN_OUT_S)

    def _fill_free_slots(self) -> None:
        self._pool.look_for_nodes()
        busy = {flight.slot for flight in self._flights.values()}
        for slot in self._pool.slots():
            if self._waiting and slot not in busy:
                self._launch(slot, *self._waiting.popleft())

    def _launch(self, slot: Slot, model: int, parts: list[int]) -> None:
        if slot not in self._actors:
            # The actor and its model's tasks take turns on the slot's core, so it reserves none itself.
            self._actors[slot] = self._actor_class.options(
                num_cpus=0, scheduling_strategy=self._pool.near(slot[0], soft=False)
            ).remote()
        tables = self._actors[slot].tables.remote(self._job, model)
        options = {"max_retries": 0, "scheduling_strategy": self._pool.near(slot[0])}
        first, start = self._pool.submit(
            self._job_class.first_part, self._job, tables, 0 in parts, num_returns=2, **options
        )
        tasks = {
            first
            if part == 0
            else self._pool.submit(self._job_class.later_part, self._job, tables, start, part, **options): part
            for part in parts
        }
        self._flights |= dict.fromkeys(tasks, _Flight(model, slot, tasks))

    def _collect(self) -> None:
        tasks = list(self._flights) or [self._ray.ObjectRef.from_random()]
        if not self._ray.wait(tasks, timeout=1)[0]:
            return
        for task in self._ray.wait(tasks, num_returns=len(tasks), timeout=0)[0]:
            flight = self._flights.pop(task)
            part = flight.parts.pop(task)
            try:
                result = self._pool.result(task)
            except self._ray.exceptions.RayError as error:
                if not isinstance(getattr(error, "cause", error), self._ray.exceptions.RayError):
                    raise
                flight.lost.append(part)
            else:
                self._on_done(flight.model, part, result)
            if flight.lost and not flight.parts:
                self._try_again(flight)

    def _try_again(self, flight: _Flight) -> None:
        self._attempts[flight.model] += 1
        if self._attempts[flight.model] >= _MOST_ATTEMPTS:
            raise HypocloudError(
                f"The processes that work on model {flight.model} died {_MOST_ATTEMPTS} times, "
                "most likely for lack of memory. "
                "Finished work is kept: give the same command again with fewer --workers."
            )
        log.warning(f"A process or node that worked on model {flight.model} was lost. Its work is done again.")
        self._ray.kill(self._actors.pop(flight.slot))
        self._pool.forget_dead_nodes()
        self._waiting.append((flight.model, sorted(flight.lost)))
