"""The limits that a container or a batch system sets on this process, through control groups."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def _values(controller: str, *names: str) -> Iterator[list[str]]:
    """The words of these files, for our group and each one above it that has them."""
    with suppress(OSError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            own = PurePosixPath(group.lstrip("/"))
            for level in (own, *own.parents):
                folder = _ROOT / "sys/fs/cgroup" / controllers / level
                with suppress(OSError):
                    yield [word for name in names for word in (folder / name).read_text().split()]


def processor_quota() -> float:
    """In cores."""
    quotas = [*_values("cpu", "cpu.max"), *_values("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min((int(own[0]) / int(own[1]) for own in quotas if len(own) == 2 and own[0].isdigit()), default=math.inf)


def memory_quota_bytes() -> float:
    quotas = [*_values("memory", "memory.max"), *_values("memory", "memory.limit_in_bytes")]
    return min((float(own[0]) for own in quotas if own and own[0].isdigit()), default=math.inf)
