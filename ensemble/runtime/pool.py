"""The cores of a Ray cluster, and plain fan-out over them."""

import itertools
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

from ensemble.records.notes import log
from ensemble.runtime.session import cluster_address, is_private, ray_session
from ensemble.store.folder import Folder
from solvers.errors import HypocloudError
from solvers.parallel import available_cores

_PROBE = ".probe"
_LOOK_FOR_NODES_S = 2.0
_PROBE_PATIENCE_S = 300.0


class WorkerLost(HypocloudError):
    """A process or node died, through no fault of its task."""


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """The one remote function. Passing ours by name keeps their compiled caches."""
    return function(*arguments)


def _probe(folder: Folder | None, token: str) -> str:
    """The node's version of hypocloud, once it has shown that it shares the folder."""
    if folder is not None:
        if folder.read(_PROBE) != token.encode():
            raise HypocloudError(f"it does not see {folder}")
        folder.write(name := f"{_PROBE}-{uuid.uuid4().hex}", token)
        folder.remove(name)
    return version("hypocloud")


@dataclass
class Pool:
    ray: Any
    most_cores: int | None
    folder: Folder | None  # Every node must see it.
    cores: dict[str, int] = field(default_factory=dict)  # By node id, for the nodes that passed the probe.
    _probes: dict[str, Any] = field(default_factory=dict)
    _token: str = field(default_factory=lambda: uuid.uuid4().hex)
    _looked_s: float = 0.0

    def __post_init__(self) -> None:
        self._remote = self.ray.remote(call)

    def near(self, node: str, soft: bool = True) -> Any:
        return self.ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy(node, soft=soft)

    def submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        return self._remote.options(**options).remote(function, *arguments)

    def admit_first_nodes(self) -> None:
        """A node that cannot work stops the job here, before any work is done."""
        if is_private():  # Its one node is this machine, and to ask it would take seconds.
            self.cores = {node["NodeID"]: int(node["Resources"]["CPU"]) for node in self.ray.nodes()}
            self._probes = dict.fromkeys(self.cores)
            return
        if self.folder is not None:
            self.folder.write(_PROBE, self._token)
        deadline_s = time.monotonic() + _PROBE_PATIENCE_S
        while True:
            for problem in self._admit(wait_s=_PROBE_PATIENCE_S):
                raise HypocloudError(
                    f"{problem} Every node needs this version of hypocloud, and --out on a shared file system or on S3."
                )
            if self.cores:
                return
            if time.monotonic() > deadline_s:
                raise HypocloudError(
                    "The Ray cluster has no node with a CPU. Start its workers, then give the same command again."
                )
            time.sleep(_LOOK_FOR_NODES_S)

    def look_for_nodes(self) -> None:
        if time.monotonic() - self._looked_s > _LOOK_FOR_NODES_S:
            for problem in self._admit(wait_s=0):
                log.warning(f"{problem} It gets no work.")

    def forget_dead_nodes(self) -> None:
        self._looked_s = 0.0
        self.look_for_nodes()

    def _admit(self, wait_s: float) -> list[str]:
        """Forget dead nodes, probe new ones, and take in those that answered. Returns the others' problems."""
        self._looked_s = time.monotonic()
        problems = []
        nodes = {
            node["NodeID"]: node for node in self.ray.nodes() if node["Alive"] and node["Resources"].get("CPU", 0) >= 1
        }
        self.cores = {node: count for node, count in self.cores.items() if node in nodes}
        for node in nodes.keys() - self._probes.keys():
            self._probes[node] = self.submit(
                _probe, self.folder, self._token, num_cpus=0, scheduling_strategy=self.near(node, soft=False)
            )
        for node, about in nodes.items():
            if self._probes[node] is None or not self.ray.wait([self._probes[node]], timeout=wait_s)[0]:
                continue
            answer = self._probes[node]
            self._probes[node] = None
            try:
                if (theirs := self.ray.get(answer)) != version("hypocloud"):
                    raise HypocloudError(f"it has hypocloud {theirs}, not {version('hypocloud')}")
                self.cores[node] = int(about["Resources"]["CPU"])
            except (HypocloudError, self.ray.exceptions.RayError) as error:
                reason = str(getattr(error, "cause", error)).strip().splitlines()[-1].rstrip(".")
                problems.append(
                    f"The node {about['NodeManagerHostname']} ({about['NodeManagerAddress']}) cannot work: {reason}."
                )
        return problems

    def slots(self) -> list[tuple[str, int]]:
        """A (node, number) for each core that may be used, spread evenly over the nodes."""
        every = sorted((number, node) for node, count in self.cores.items() for number in range(count))
        return [(node, number) for number, node in every[: self.most_cores]]

    def result(self, reference: Any) -> Any:
        """A task's result. Its own errors come back as they were raised."""
        try:
            return self.ray.get(reference)
        except self.ray.exceptions.RayError as error:
            cause = getattr(error, "cause", error)
            if isinstance(cause, self.ray.exceptions.RayError):
                reason = str(cause).strip().splitlines()[0].rstrip(".")
                raise WorkerLost(f"Ray has failed: {reason}. Nothing is lost: give the same command again.") from None
            raise cause from None if isinstance(cause, HypocloudError) else error

    def map(
        self, function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any], **options: Any
    ) -> Iterator[Any]:
        """`function(shared, item)` for each item, in order, with few results held at a time."""
        shared = self.ray.put(shared)
        waiting = iter(items)
        running = deque[Any]()
        turn = itertools.count()
        while True:
            self.look_for_nodes()
            slots = self.slots() or [(self.ray.get_runtime_context().get_node_id(), 0)]
            for item in itertools.islice(waiting, max(len(slots) * (1 if self.most_cores else 2) - len(running), 0)):
                running.append(
                    self.submit(
                        function,
                        shared,
                        item,
                        scheduling_strategy=self.near(slots[next(turn) % len(slots)][0]),
                        **options,
                    )
                )
            if not running:
                return
            yield self.result(running.popleft())


@contextmanager
def open_pool(
    workers: int | None, address: str | None, folder: Folder | None = None, shared_bytes: int = 0
) -> Iterator[Pool]:
    with ray_session(workers or available_cores(), address, shared_bytes) as ray:
        pool = Pool(ray, workers if cluster_address(address) else None, folder)
        try:
            pool.admit_first_nodes()
            yield pool
        finally:
            if folder is not None:
                folder.remove(_PROBE)
