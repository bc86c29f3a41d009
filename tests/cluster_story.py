"""What happens on a real Ray cluster of several nodes. test_cluster.py runs this in a network namespace of its own."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.studies import hypocloud
from tests.tools import Barrier, kill_tree, ray_processes, started, wait_for

RAY, ADDRESS = str(Path(sys.executable).with_name("ray")), "127.0.0.1:6399"


def start_node(stack, log, *options, hide=None):
    """A node of one core. `hide` names a folder that it cannot see."""
    cover = ["unshare", "--mount", "bash", "-c", f'mount -t tmpfs tmpfs "{hide}" && exec "$@"', "-"] if hide else []
    common = ("--num-cpus=1", "--object-store-memory=200000000", "--block", "--node-ip-address=127.0.0.1")
    output = stack.enter_context(log.open("w"))
    node = stack.enter_context(
        started(
            "start",
            *(options or [f"--address={ADDRESS}"]),
            *common,
            command=(*cover, RAY),
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    )
    wait_for(lambda: "Ray runtime started" in log.read_text())
    return node


def table_actor_of(node):
    return wait_for(lambda: ray_processes(node, "ray::TableCache"))[0]


def refuse_a_blind_node_and_a_stranger(study, folder):
    said = hypocloud("run", study, "--out", folder / "private", "--address", ADDRESS, succeeds=False).stderr
    assert "does not see" in said and not (folder / "private/ensemble.zarr").exists(), said
    stranger = os.environ | {"RAY_AUTH_TOKEN": "0" * 64}
    said = hypocloud("run", study, "--out", folder / "run", "--address", ADDRESS, succeeds=False, env=stranger).stderr
    assert "cannot be joined" in said, said


def main(story, study, folder, scratch):
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    (folder / "private").mkdir()
    barrier = Barrier(folder)
    barrier.close_from_model(3)
    os.environ.update(barrier.variables)
    with ExitStack() as stack:
        start_node(
            stack, folder / "head.log", "--head", "--port=6399", "--include-dashboard=false", f"--temp-dir={scratch}"
        )
        blind = start_node(stack, folder / "blind.log", hide=folder / "private")
        if story == "whole":
            refuse_a_blind_node_and_a_stranger(study, folder)
        driver = stack.enter_context(
            started("run", study, "--out", folder / "run", env=os.environ | {"RAY_ADDRESS": ADDRESS})
        )
        barrier.hold(driver, 2)  # Each node holds on to a model, and the rest are left.
        if story == "whole":
            table_actor_of(start_node(stack, folder / "late.log"))
        kill_tree(blind)
        barrier.open()
        said = driver.communicate(timeout=200)[1]
        assert driver.returncode == 0 and "was lost" in said, said


if __name__ == "__main__":
    main(sys.argv[1], *map(Path, sys.argv[2:]))
