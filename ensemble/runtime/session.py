"""Starting a private Ray on this machine, or joining a cluster.

Ray's defaults listen on every interface and ask cloud metadata services who they are. Operators' data
is confidential, so a local Ray is kept to loopback, behind a random token, and contacts nobody.
"""

import logging
import os
import secrets
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from ensemble.runtime.limits import object_store_bytes
from solvers.errors import HypocloudError

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
_PRIVATE = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
WORKER_VARIABLES = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Workers started in advance would have the head's HOME, and so never get a task.
_NO_IDLE_WORKERS = {"RAY_enable_worker_prestart": "0", "RAY_prestart_worker_first_driver": "0"}
_LONGEST_TEMPORARY_PATH = 30  # Ray's socket paths grow from it, and the system limits those.
_OBJECT_STORE_BYTES = 500_000_000  # Besides what a job says it needs. Only the pages in use cost memory.
_SPARE_ACTORS: list[dict[Any, Any]] = []  # One entry, while a private Ray runs.


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def spare_actors() -> dict[Any, Any]:
    """Where a job leaves its actors for the next, since each takes seconds to start. Only a private Ray keeps them."""
    return _SPARE_ACTORS[0] if _SPARE_ACTORS else {}


def is_private() -> bool:
    return bool(_SPARE_ACTORS)


def cluster_address(address: str | None) -> str | None:
    """The address to join, or None for a private Ray."""
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address in ("", "local") else address


@contextmanager
def ray_session(workers: int, address: str | None, shared_bytes: int = 0) -> Iterator[Any]:
    """Yields the `ray` module, connected. A Ray that the calling program started is used and left running."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield sys.modules["ray"]
        return
    address = cluster_address(address)
    on_termination = signal.getsignal(signal.SIGTERM)
    with _environment(_ALWAYS), _joined(address) if address else _private(workers, shared_bytes) as ray:
        if callable(on_termination) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_termination)  # Ray put in its own, which aborts.
        with _without_rays_messages(ray):
            yield ray


@contextmanager
def _without_rays_messages(ray: Any) -> Iterator[None]:
    """Ray tells of a lost worker on the standard output, where programs read our answers. We log the loss ourselves."""
    worker = ray._private.worker
    before = getattr(worker, "_worker_logs_enabled", True)
    worker._worker_logs_enabled = False
    try:
        yield
    finally:
        worker._worker_logs_enabled = before


def _import_ray() -> Any:
    """Ray reads these settings once, at import. They are set again in case the program imported it earlier."""
    import ray

    try:
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

        ray_constants.ENABLE_RAY_CLUSTER  # noqa: B018 (to set a name that Ray no longer reads would do nothing)
        ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(
            ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR, sys.platform == "linux"
        )
        AuthenticationTokenLoader.instance().reset_cache()
    except (ImportError, AttributeError) as error:
        raise HypocloudError(
            f"Ray {ray.__version__} lacks a setting that keeps it private ({error}), so it is not started. "
            "Install the version that constraints.txt names."
        ) from None
    return ray


@contextmanager
def _private(workers: int, shared_bytes: int) -> Iterator[Any]:
    parent = tempfile.gettempdir()
    folder = Path(
        tempfile.mkdtemp(prefix="hc-", dir=parent if len(parent.encode()) + 12 <= _LONGEST_TEMPORARY_PATH else "/tmp")
    )
    # With this file in its home, the head asks no metadata service.
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    home = str(Path.home())
    with _environment(_PRIVATE):
        ray = _import_ray()
        first = []
        try:
            with _environment({"HOME": str(folder), **WORKER_VARIABLES, **_NO_IDLE_WORKERS}):
                ray.init(
                    address="local",
                    num_cpus=workers,
                    num_gpus=0,
                    object_store_memory=object_store_bytes(_OBJECT_STORE_BYTES + shared_bytes),
                    include_dashboard=False,
                    log_to_driver=False,
                    logging_level=logging.ERROR,
                    runtime_env={"env_vars": {"HOME": home}},
                    _temp_dir=str(folder),
                )
            first = _processes_of(folder)
            _SPARE_ACTORS.append({})
            yield ray
        finally:
            _SPARE_ACTORS.clear()
            _shut_down(ray, folder, first)


def _processes_of(folder: Path) -> list[psutil.Process]:
    """This Ray's own: our children that name its folder, and all that they have started."""
    own: list[psutil.Process] = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            own += [child, *child.children(recursive=True)] if f"{folder}/" in " ".join(child.cmdline()) else []
    return own


def _shut_down(ray: Any, folder: Path, first: list[psutil.Process]) -> None:
    """Ray's agents can outlive it by a minute. `first` has those that may have lost their parent by now."""
    own = first + _processes_of(folder)
    try:
        ray.shutdown()
    finally:
        for process in own:
            with suppress(psutil.Error):
                process.kill()
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _joined(address: str) -> Iterator[Any]:
    if address.startswith("ray://"):
        raise HypocloudError(
            f"{address} is a Ray Client address. Run hypocloud on a node of the cluster, with --address HOST:PORT."
        )
    has_token = any(name in os.environ for name in ("RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"))
    with _environment({"RAY_AUTH_MODE": "token"} if has_token and "RAY_AUTH_MODE" not in os.environ else {}):
        ray = _import_ray()
        try:
            try:
                ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
            except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
                raise HypocloudError(
                    f"The Ray cluster at {address} cannot be joined: "
                    f"{str(error).strip().splitlines()[0][:300]} Check the address, "
                    "that this machine is one of its nodes, and that RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH gives its "
                    "token."
                ) from None
            yield ray
        finally:
            ray.shutdown()
