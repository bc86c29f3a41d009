"""What this machine has room for."""

import shutil
from pathlib import Path

import psutil

from ensemble.records.progress import spoken_bytes
from ensemble.store.folder import Folder
from solvers.errors import HypocloudError


def memory_limit_bytes() -> float:
    """The machine's memory, or the container's share of it."""
    limits = [float(psutil.virtual_memory().total)]
    for path in map(Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            limits.append(float(text))
    return min(limits)


def refuse_if_disk_is_short(needed_bytes: float, folder: Folder, levers: str) -> None:
    if not folder.is_local:
        return
    existing = next(path for path in (Path(folder.address), *Path(folder.address).parents) if path.exists())
    if needed_bytes > (free_bytes := shutil.disk_usage(existing).free):
        raise HypocloudError(
            f"This needs about {spoken_bytes(needed_bytes)} of disk, "
            f"and {existing} has {spoken_bytes(free_bytes)} free. "
            f"Make room, choose another --out, or use fewer {levers}."
        )
