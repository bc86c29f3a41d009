import json
import os
import re
import secrets
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import s3fs
import yaml
from jsonschema import validate

from tests.studies import hypocloud, stored_files
from tests.tools import in_own_network, started, wait_for

ROOT = Path(__file__).parents[3]
QUIET_RAY = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9"}


@pytest.mark.slow
@pytest.mark.parametrize("story", ["short", pytest.param("whole", marks=pytest.mark.release)])
def test_a_cluster_that_loses_a_node_gives_the_laptops_store(undisturbed, tmp_path, story):
    """In the whole story it also gains one, and refuses a stranger and a node that cannot see the folder."""
    study, expected = undisturbed
    with tempfile.TemporaryDirectory(prefix="hc-", dir="/tmp") as scratch:
        variables = QUIET_RAY | {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "HOME": scratch,
            "PYTHONUNBUFFERED": "1",
        }
        variables["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache"))
        told = in_own_network(sys.executable, "-m", "tests.cluster_story", story, study, tmp_path, scratch)
        subprocess.run(told, env=os.environ | variables, cwd=ROOT, check=True, timeout=500)
    assert stored_files(tmp_path / "run") == expected


@pytest.mark.release
def test_the_slurm_script_starts_a_cluster_and_a_run(uniform, tmp_path):
    stand_ins = {
        "scontrol": "echo localhost; echo localhost",
        "srun": 'while [[ $1 == --* ]]; do shift; done; echo "$*" >>steps.txt; exec "$@"',
    }
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
    variables = {"PATH": path, "SLURM_JOB_NODELIST": "node[1-2]", "SLURM_JOB_ID": "4242", "SLURM_CPUS_PER_TASK": "1"}
    job = in_own_network("bash", ROOT / "deploy/slurm.sbatch", uniform.path, "on_slurm", "--models", 3)
    subprocess.run(job, env=os.environ | variables, cwd=tmp_path, check=True, timeout=400)
    assert (tmp_path / "steps.txt").read_text().count("ray start") == 2
    assert hypocloud("status", tmp_path / "on_slurm").stdout.startswith("Finished: 3 of 3")


@pytest.fixture
def s3():
    """A real S3 server on loopback, and the variables that lead to it."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def answers():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    with started(
        "-m", "moto.server", "-H", "127.0.0.1", "-p", port, command=(sys.executable,), stderr=subprocess.DEVNULL
    ):
        wait_for(answers)
        address = f"http://127.0.0.1:{port}"
        files = s3fs.S3FileSystem(
            key="test",
            secret="test",
            endpoint_url=address,
            client_kwargs={"region_name": "eu-west-1"},
            use_listings_cache=False,
        )
        files.mkdir("bucket")
        keys = {
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "eu-west-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        yield (
            files,
            os.environ
            | keys
            | {"AWS_ENDPOINT_URL": address, "FSSPEC_S3_ENDPOINT_URL": address, "NO_PROXY": "127.0.0.1"},
        )


def first_three_models(files):
    """The data of a store, without what depends on how many more models it has."""
    chunks = {name: re.search(r"/c/(\d+)", name) for name in files if not name.startswith("checksum/")}
    return {name: files[name] for name, chunk in chunks.items() if chunk and int(chunk[1]) < 3}


@pytest.mark.release
def test_a_run_on_s3_equals_one_on_disk_and_is_repaired_likewise(undisturbed, tmp_path, s3):
    (study, expected), (files, variables) = undisturbed, s3
    hypocloud("run", study, "--out", "s3://bucket/run", "--models", 2, env=variables)
    files.pipe_file("bucket/run/ensemble.zarr/depth_offset_m/c/1/0/0", b"cut")
    assert "model 1" in hypocloud("verify", "s3://bucket/run", succeeds=False, env=variables).stderr
    hypocloud("run", study, "--out", "s3://bucket/run", "--models", 3, env=variables)
    files.get("bucket/run", str(tmp_path / "fetched"), recursive=True)
    assert first_three_models(stored_files(tmp_path / "fetched")) == first_three_models(expected)
    assert (tmp_path / "fetched/report.html").exists() and not (tmp_path / "fetched/.lock").exists()


def test_the_launcher_file_fits_rays_schema_and_every_node_authenticates():
    from importlib.metadata import distribution

    launcher = yaml.safe_load((ROOT / "deploy/ssh-cluster.yaml").read_text())
    validate(launcher, json.loads(distribution("ray").locate_file("ray/autoscaler/ray-schema.json").read_text()))
    assert launcher["auth_mode"] == "token"
    assert all(
        line.startswith("source ~/.hypocloud-ray;")
        for key in ("head", "worker")
        for line in launcher[f"{key}_start_ray_commands"]
    )


def test_every_pod_of_the_ray_job_has_the_token_and_the_pinned_ray():
    job = yaml.safe_load((ROOT / "deploy/rayjob.yaml").read_text())["spec"]
    cluster = job["rayClusterSpec"]
    for pod in (
        job["submitterPodTemplate"],
        cluster["headGroupSpec"]["template"],
        cluster["workerGroupSpecs"][0]["template"],
    ):
        variables = {entry["name"]: entry for entry in pod["spec"]["containers"][0]["env"]}
        assert (
            variables["RAY_AUTH_MODE"]["value"] == "token"
            and "secretKeyRef" in variables["RAY_AUTH_TOKEN"]["valueFrom"]
        )
    assert f"ray=={cluster['rayVersion']}\n" in (ROOT / "constraints.txt").read_text()
