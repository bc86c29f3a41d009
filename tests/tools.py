"""System tools that some tests need, and the processes that they start."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from ensemble.cloud.ledger import FLUSH_EVERY_S
from ensemble.store.cloud import CloudStore
from ensemble.store.folder import Folder
from tests.studies import COMMAND

ISOLATED = ["unshare", "--map-root-user", "--net", "--mount"]


def need(tool, *probe):
    """The tool's path. Without it the test is skipped, except in CI."""
    path = shutil.which(tool)
    if path is None or (probe and subprocess.run([path, *probe], capture_output=True, check=False).returncode):
        (pytest.fail if os.environ.get("HYPOCLOUD_TEST_EVERYTHING") else pytest.skip)(f"this test needs {tool}")
    return path


def in_own_network(*command):
    """The command, in a network namespace that has nothing but loopback."""
    need("ip")
    need(*ISOLATED, "true")
    return [*ISOLATED, "bash", "-c", 'ip link set lo up && exec "$@"', "-", *map(str, command)]


def wait_for(condition, patience_s=240):
    deadline_s = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it did not happen in time"
        time.sleep(0.01)
    return result


def models_done(folder):
    store = CloudStore.find(Folder.at(folder))
    return len(store.done_models()) if store else 0


class Barrier:
    """Holds every process that is about to finish a file whose path matches a pattern, however fast the machine is."""

    def __init__(self, folder):
        self.folder = folder / "barrier"
        self.folder.mkdir()
        self.open()
        self.variables = os.environ | {
            "HYPOCLOUD_TEST_BARRIER": str(self.folder),
            "PYTHONPATH": str(Path(__file__).with_name("barrier")),
        }

    def close(self, pattern):
        self._pattern = pattern
        (self.folder / "next").write_text(pattern)
        (self.folder / "next").replace(self.folder / "closed")
        for path in self.folder.glob("waiting-*"):
            path.unlink()

    def open(self):
        self.close("^$")

    def close_from_model(self, first):
        self.close(f"depth_offset_m/c/(?!({'|'.join(map(str, range(first)))})/)")

    def waiting(self):
        """The processes that it holds."""
        marks = [path for path in self.folder.glob("waiting-*") if path.read_text() == self._pattern]
        return [int(path.name.split("-")[1]) for path in marks]

    def hold(self, driver, count=1):
        def is_reached():
            assert driver.poll() is None, driver.stderr.read()
            return len(self.waiting()) >= count

        wait_for(is_reached)

    def hold_in_mid_run(self, driver, folder):
        """With a few more models on record. The driver writes that record only when a model ends, now and then."""
        before = models_done(folder)
        self.hold(driver)
        time.sleep(FLUSH_EVERY_S)
        self.close_from_model(before + 4)
        wait_for(lambda: models_done(folder) > before)
        self.hold(driver)


def ray_processes(parent, *titles):
    found = []
    for child in parent.children(recursive=True):
        with suppress(psutil.Error):
            found += [child] * " ".join(child.cmdline()).startswith(titles)
    return found


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def kill_tree(process):
    """End a process that a test started, and all that it started."""
    with suppress(psutil.NoSuchProcess):
        for member in [*process.children(recursive=True), process]:
            with suppress(psutil.NoSuchProcess):
                member.kill()


@contextmanager
def started(*arguments, command=(COMMAND,), **options):
    options = {"stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL} | options
    with psutil.Popen([*command, *map(str, arguments)], text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            kill_tree(process)
