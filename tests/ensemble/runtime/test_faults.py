"""Whatever happens to a run, it ends with the store that an undisturbed one has."""

import os
import re
import shlex
import signal
import subprocess
from contextlib import contextmanager, suppress

import psutil
import pytest

import ensemble
from ensemble.cloud.inspection import status_lines
from ensemble.store.folder import Folder
from tests.studies import COMMAND, refusal, stored_files
from tests.tools import (
    Barrier,
    in_own_network,
    is_alive,
    kill_tree,
    models_done,
    need,
    ray_processes,
    started,
    wait_for,
)

pytestmark = pytest.mark.slow
LOOPBACK = {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def open_sockets(process):
    with suppress(psutil.NoSuchProcess):
        return process.net_connections("tcp")
    return []


@pytest.fixture
def barrier(tmp_path):
    return Barrier(tmp_path)


def kill_driver(driver):
    """It alone. All that it started must end by itself."""
    agents = ray_processes(driver, "ray::DashboardAgent", "ray::RuntimeEnvAgent")
    family = set(driver.children(recursive=True)) - set(agents)
    driver.kill()
    wait_for(lambda: not any(map(is_alive, family)), 60)
    for agent in agents:  # They write nothing, and would wait a minute for the head to come back.
        kill_tree(agent)


def test_a_run_outlives_killed_workers_and_a_driver_killed_at_any_point(undisturbed, tmp_path, barrier, without_report):
    study, expected = undisturbed
    out = tmp_path / "run"

    @contextmanager
    def killed_after(pattern, workers):
        barrier.close(pattern)
        options = {"env": barrier.variables, "stdout": subprocess.PIPE}
        with started("run", study, "--out", out, "--workers", workers, **options) as driver:
            barrier.hold(driver)
            assert bool(driver.children()) == (workers > 1)
            yield driver
            kill_driver(driver)
            assert driver.stdout.read() == ""
        assert not (out / "report.html").exists()

    with killed_after("residual_rms_s/zarr.json", 1):
        assert "Another run is working" in refusal(ensemble.run, study, out)
    assert models_done(out) == 0
    with killed_after("depth_offset_m/c", 2) as driver:
        assert status_lines(Folder.at(out))[0].startswith("Running")
        barrier.hold(driver, 2)
        sockets = [own for process in (driver, *driver.children(recursive=True)) for own in open_sockets(process)]
        assert sockets and {end.ip for own in sockets for end in (own.laddr, own.raddr) if end} <= LOOPBACK
        for process in [psutil.Process(barrier.waiting()[0]), ray_processes(driver, "ray::TableCache")[0]]:
            kill_tree(process)
        assert any("was lost" in line for line in driver.stderr)
        barrier.hold_in_mid_run(driver, out)
    assert 0 < models_done(out) < 20
    with killed_after("catalog.csv|models.csv", 1):
        assert models_done(out) == 20
    ensemble.run(study, out, workers=1)
    assert stored_files(out) == expected
    assert (out / "catalog.csv").read_bytes() == (study.parent / "run/catalog.csv").read_bytes()


@pytest.mark.release
def test_a_run_killed_while_it_learns_starts_again(uniform, tmp_path, barrier, without_report):
    uniform.set("ensemble", 'earth = "learned"')
    barrier.close("ensemble.zarr")
    with started("run", uniform.path, "--out", tmp_path / "run", "--workers", 1, env=barrier.variables) as driver:
        assert any("Learning the Earth" in line for line in driver.stderr)
        kill_driver(driver)
    assert (
        "Checking the fast tables" not in (tmp_path / "run/run.log").read_text()
        and not (tmp_path / "run/ensemble.zarr").exists()
    )
    for name in ("run", "quiet"):
        ensemble.run(uniform.path, tmp_path / name, workers=1)
    assert stored_files(tmp_path / "run") == stored_files(tmp_path / "quiet")


def test_a_schedulers_signal_stops_a_run_on_one_worker_and_says_how_to_resume(undisturbed, tmp_path, barrier):
    barrier.close_from_model(3)
    with started("run", undisturbed[0], "--out", tmp_path / "run", "--workers", 1, env=barrier.variables) as driver:
        barrier.hold(driver)
        driver.terminate()
        assert any("To resume:" in line for line in driver.stderr)
        barrier.open()
        assert driver.wait(60) == 130 and models_done(tmp_path / "run") == 3


@pytest.mark.release
def test_a_run_outlives_ctrl_c_a_schedulers_signal_and_killed_workers(undisturbed, tmp_path, barrier):
    """A signal leaves no process, and says how to resume."""
    study, expected = undisturbed
    out = tmp_path / "run"
    options = {"env": barrier.variables, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    for send, which in ((os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)):
        barrier.close("depth_offset_m/c")
        with started("run", study, "--out", out, "--workers", 2, **options) as driver:
            barrier.hold_in_mid_run(driver, out)
            family = driver.children(recursive=True)
            send(driver.pid, which)
            said = driver.communicate(timeout=60)[1]
            assert driver.returncode == 130 and "Traceback" not in said, said
            psutil.wait_procs(family, timeout=10)
            assert [process.cmdline() for process in family if is_alive(process)] == [], which
        assert 0 < models_done(out) < 20

    barrier.close("depth_offset_m/c")
    with started(*shlex.split(said.split("To resume:")[1])[1:], **options | {"stdout": subprocess.PIPE}) as driver:
        barrier.hold(driver)
        for process in [psutil.Process(barrier.waiting()[0]), *ray_processes(driver, "ray::TableCache")[:1]]:
            kill_tree(process)
        barrier.open()
        printed, said = driver.communicate()
        assert "was lost" in said and driver.returncode == 0, said
    assert stored_files(out) == expected
    assert printed == f"Verdict: {ensemble.open_run(out).verdict()}\n"


@pytest.fixture(scope="module")
def on_a_small_disk(undisturbed, tmp_path_factory):
    """A run on Ray fills its disk, and is resumed, both under strace.

    The namespace gets a second address and a default route, so that Ray would have something else to choose.
    """
    folder = tmp_path_factory.mktemp("small")
    (folder / "disk").mkdir()
    (barrier := Barrier(folder)).close_from_model(3)
    script = """
        ip addr add 192.0.2.7/32 dev lo && ip route add default dev lo src 192.0.2.7 || exit 1
        mount -t tmpfs -o size=40m tmpfs disk
        traced=("$2" -f --seccomp-bpf -yy -e trace=bind,listen,connect,sendto,sendmsg,sendmmsg)
        "${traced[@]}" -o calls-1 "$0" run "$1" --out disk/run --workers 2 2>full.txt &
        until compgen -G "barrier/waiting-*"; do kill -0 $! || exit 1; sleep 0.02; done
        cat /dev/zero >disk/filler
        printf '^$' >barrier/next && mv barrier/next barrier/closed
        wait $! && exit 1
        rm disk/filler
        "${traced[@]}" -o calls-2 "$0" run "$1" --out disk/run --workers 2 && cp -r disk/run run
    """
    command = in_own_network("bash", "-c", script, COMMAND, undisturbed[0], need("strace"))
    subprocess.run(command, cwd=folder, env=barrier.variables, check=True, timeout=600)
    return folder


@pytest.mark.release
def test_a_full_disk_gives_a_clear_message_and_then_a_resume(undisturbed, on_a_small_disk):
    said = (on_a_small_disk / "full.txt").read_text()
    assert "is full. Make room" in said and "Traceback" not in said
    assert stored_files(on_a_small_disk / "run") == undisturbed[1]


@pytest.mark.release
def test_a_local_run_listens_on_and_connects_to_loopback_only(on_a_small_disk):
    calls = "".join(path.read_text(errors="replace") for path in on_a_small_disk.glob("calls-*"))
    listening = set(re.findall(r"listen\(\d+<TCP(?:v6)?:\[\[?(.*?)\]?:\d+\]>", calls))
    contacted = {
        match
        for line in calls.splitlines()
        if " bind(" not in line
        for match in re.findall(r'(?:inet_addr\(|AF_INET6, )"(.*?)"', line)
    }
    assert listening and contacted
    assert listening | contacted <= LOOPBACK
