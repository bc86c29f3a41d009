"""What a run will cost, from the study's sizes and costs per unit measured on a 2.4 GHz AMD EPYC core."""

import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from ensemble.progress import spoken_bytes
from ensemble.store.cloud import block_size
from ensemble.store.folder import Folder
from ensemble.study.study import Study
from ensemble.workflows.reference import region_around, usable_picks
from solvers.errors import HypocloudError
from solvers.traveltime.plan import BYTES_PER_SOLVED_NODE, solving_threads

_NODE_S = 1.6e-7
_START_S = 10.0  # Imports, Ray and the report.
_MODEL_S = 0.05  # Ray and Zarr.
_SEARCH_EVALUATIONS, _SEEDED_EVALUATIONS, _DRAW_EVALUATIONS = 3500, 1700, 3
_OBSERVATION_S, _LINK_S = 5e-9, 3e-8
_HYPOCENTRE_S = 5e-7
_HYPOCENTRE_BYTES = 16.5
_PROCESS_BYTES, _RAY_BYTES = 170e6, 350e6


class Estimate(NamedTuple):
    seconds: float
    memory_bytes: float
    disk_bytes: float
    driver_bytes: float
    shared_bytes: int  # In Ray's object store.


def estimate_run(study: Study, workers: int) -> Estimate:
    channels, ensemble = study.channels(with_delays=True), study.settings.ensemble
    plan, events, delays = study.plan(channels), len(study.events), len(study.delays.first)
    expected_m = np.where(np.isnan(study.expected_m), np.mean(plan.search, axis=0), study.expected_m)
    region = plan.search if plan.radial else region_around(plan, expected_m)
    kept_fine, kept_coarse = plan.fine_lattice(region), plan.coarse_lattice(region)
    fine, coarse = plan.solved_nodes(plan.fine_m, kept_fine), plan.solved_nodes(plan.coarse_m, kept_coarse)
    evaluation_s = _evaluation_s(
        np.diff(usable_picks(study, channels)[1].starts) if study.has_picks else np.zeros(1),
        plan.radial,
        study.settings.location.likelihood,
    )
    pairs = int(study.delays.pair_numbers().max(initial=0)) + 1
    bootstrap_s = _OBSERVATION_S * delays + _LINK_S * events * min(10, pairs / events) * delays / pairs * (
        2 if plan.radial else 1
    )
    draws = ensemble.bootstraps * (ensemble.start == "posterior")
    model_s = (
        _MODEL_S
        + _NODE_S * sum(coarse)
        + evaluation_s * (_SEEDED_EVALUATIONS + _DRAW_EVALUATIONS * draws)
        + ensemble.bootstraps * (bootstrap_s + _HYPOCENTRE_S * events)
    )
    audited = min(8 / len(channels.used), 1) * ensemble.audit_models
    reference_s = _NODE_S * sum(fine) * (1.2 + audited) + evaluation_s * (
        _SEARCH_EVALUATIONS + _DRAW_EVALUATIONS * study.settings.location.samples
    )
    block_hypocentres = events * block_size(events, ensemble.bootstraps)
    in_flight_bytes = plan.kept_bytes(kept_coarse) + 16 * events * draws
    shared_bytes = plan.kept_bytes(kept_fine) + 30 * delays + 2 * workers * in_flight_bytes
    solving_bytes = BYTES_PER_SOLVED_NODE * max(fine) * solving_threads(max(fine), workers)
    driver_bytes = (
        2 * _PROCESS_BYTES
        + 3 * plan.kept_bytes(kept_fine)
        + 200 * delays
        + events * (16 * study.settings.location.samples + 40_000)
    )
    worker_bytes = (
        2 * _PROCESS_BYTES
        + 2 * in_flight_bytes
        + 150 * block_hypocentres
        + 16 * events * len(channels.used)
        + 20 * delays
    )
    return Estimate(
        _START_S + (reference_s + ensemble.models * model_s) / workers,
        driver_bytes + max(solving_bytes, _RAY_BYTES + shared_bytes + workers * worker_bytes),
        ensemble.models * (events * (ensemble.bootstraps * _HYPOCENTRE_BYTES + 24) + 40_000) + 8e6 + 20_000 * events,
        driver_bytes + solving_bytes,
        int(shared_bytes),
    )


def _evaluation_s(picks: np.ndarray, radial: bool, likelihood: str) -> float:
    """One likelihood evaluation of every event."""
    pair_s = 0.0 if likelihood == "l2" else 6e-10
    return float(np.sum((picks > 0) * 1.5e-7 + picks * (1.6e-8 if radial else 4e-9) + picks**2 * pair_s))


def memory_limit_bytes() -> float:
    """The machine's memory, or the container's share of it."""
    limits = [float(psutil.virtual_memory().total)]
    for path in map(Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            limits.append(float(text))
    return min(limits)


def refuse_if_too_big(estimate: Estimate, folder: Folder | None, on_cluster: bool, share_left: float = 1.0) -> None:
    needed_bytes = estimate.driver_bytes if on_cluster else estimate.memory_bytes
    if needed_bytes > memory_limit_bytes():
        raise HypocloudError(
            f"This run needs about {spoken_bytes(needed_bytes)} of memory, "
            f"and the machine has {spoken_bytes(memory_limit_bytes())}. "
            "Use fewer --workers or --bootstraps, or a larger grid.spacing_m."
        )
    if folder:
        refuse_if_disk_is_short(share_left * estimate.disk_bytes, folder, "--models or --bootstraps")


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
