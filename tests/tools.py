"""System tools that some tests need, and the processes that they start."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager, suppress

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


def hold_in_mid_run(driver, folder):
    """Stop the driver with a few more models on record, and most still to do, however fast the machine is."""
    before = models_done(folder)
    wait_for((folder / f"ensemble.zarr/depth_offset_m/c/{before + 5}").exists)
    driver.suspend()
    time.sleep(FLUSH_EVERY_S)

    def is_recorded_after_a_moment():
        driver.resume()
        time.sleep(0.01)
        driver.suspend()
        return models_done(folder) > before

    wait_for(is_recorded_after_a_moment)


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
