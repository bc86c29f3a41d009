"""Clocks and a memory gauge."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

COMMAND = str(Path(sys.executable).with_name("hypocloud"))
_LOOK_EVERY_S = 2.0  # Reading the shares of shared pages is slow, and takes that time from the job.


class Cost(NamedTuple):
    seconds: float
    memory_bytes: int  # The peak over all its processes, with shared pages counted once.


def show(what: str, value: str) -> None:
    print(f"{what:<72}{value}", flush=True)


def seconds_of(job: Callable[[], object], repeats: int = 1) -> float:
    """The shortest of several tries, since other work on the machine can only add time."""

    def once() -> float:
        started_s = time.perf_counter()
        job()
        return time.perf_counter() - started_s

    return min(once() for _ in range(repeats))


def cost_of(command: Sequence[object], folder: Path | None = None) -> Cost:
    with tempfile.TemporaryFile() as output:
        started_s = time.perf_counter()
        peak_bytes = 0
        process = subprocess.Popen(list(map(str, command)), cwd=folder, stdout=output, stderr=output)
        while process.poll() is None:
            peak_bytes = max(peak_bytes, memory_bytes(process.pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(_LOOK_EVERY_S)
        seconds = time.perf_counter() - started_s
        if process.returncode:
            output.seek(0)
            raise SystemExit(f"{command[0]} failed:\n{output.read().decode(errors='replace')[-2000:]}")
    return Cost(seconds, peak_bytes)


def memory_bytes(process_id: int) -> int:
    total = 0
    with suppress(psutil.Error):
        for member in [parent := psutil.Process(process_id), *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                total += member.memory_full_info().pss
    return total


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="hypocloud-benchmark-") as folder:
        yield Path(folder)
