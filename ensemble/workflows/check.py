"""Reading and validating a whole study without running it."""

from typing import NamedTuple

import numpy as np

from ensemble.progress import spoken_bytes, spoken_duration
from ensemble.store.folder import Folder
from ensemble.study import plausibility
from ensemble.study.study import Study
from ensemble.workflows.estimate import Estimate, estimate_run, refuse_if_too_big
from ensemble.workflows.reference import usable_picks
from solvers.velocity.perturbation import draw_parameters


class Check(NamedTuple):
    """What a study uses. The estimates are for `run`, and None if the study cannot be run as an ensemble."""

    events: int
    stations: int
    picks: int
    differential_times: int
    left_out: dict[tuple[str, str], int]  # Counts by what and why.
    warnings: list[str]
    seconds: float | None
    memory_bytes: float | None
    disk_bytes: float | None


def read_for_run(study: Study, workers: int) -> Estimate:
    """Meet every error of the input before any heavy work."""
    draw_parameters(study.prior, study.settings.ensemble.seed, 0)
    plausibility.check_wells(study)
    return estimate_run(study, workers)


def check_study(study: Study, workers: int) -> Check:
    channels = study.channels(with_delays=True)
    study.plan(channels)
    plausibility.check_wells(study)
    if study.settings.perturbation:
        draw_parameters(study.prior, study.settings.ensemble.seed, 0)
    if study.has_picks:
        counts = np.diff(usable_picks(study, channels)[1].starts)
        study.notes.leave_out(
            "events", f"with fewer than {study.settings.location.min_picks} picks", np.sum(counts == 0)
        )
    estimate = estimate_run(study, workers) if study.settings.perturbation else None
    if estimate:
        refuse_if_too_big(estimate, Folder.at("."), on_cluster=False, share_left=0)
    sizes = (len(study.events), len(np.unique(channels.used // 2)), len(study.arrivals.events), len(study.delays.first))
    costs = (estimate.seconds, estimate.memory_bytes, estimate.disk_bytes) if estimate else (None, None, None)
    return Check(*sizes, study.notes.left_out, study.notes.warnings, *costs)


def describe(check: Check, study: Study, workers: int) -> list[str]:
    ensemble = study.settings.ensemble
    lines = [
        f"{study.path} is valid: {check.events:,} events, {check.stations:,} stations, {check.picks:,} picks "
        f"and {check.differential_times:,} differential times.",
        *study.notes.counts(),
    ]
    if check.seconds and check.memory_bytes and check.disk_bytes:
        return [
            *lines,
            f"A run of {ensemble.models:,} models × {ensemble.bootstraps:,} bootstraps on {workers} cores takes about "
            f"{spoken_duration(check.seconds)}, {spoken_bytes(check.memory_bytes)} of memory and "
            f"{spoken_bytes(check.disk_bytes)} of disk.",
        ]
    return [*lines, "To run it as an ensemble, it needs a section [perturbation]."]
