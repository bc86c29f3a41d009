"""Reading and validating a whole study without running it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble.cloud.estimate import estimate_run, machine_slowness, refuse_if_too_big
from ensemble.cloud.setup import read_setup
from ensemble.location.reference import usable_picks
from ensemble.records.notes import Notes, Notice
from ensemble.records.progress import spoken_bytes, spoken_duration
from ensemble.store.folder import Folder
from ensemble.study.settings import Ensemble, Settings
from ensemble.study.study import Study
from solvers.parallel import local_threads


class Check(NamedTuple):
    """What a study uses, and what `run` would cost. Made by `check`.

    Attributes
    ----------
    events, stations, picks, differential_times : int
        How many are used.
    left_out : dict
        Counts, by what was left out and why.
    warnings : list of str
        What looks wrong. Each also has a `code` and a `severity`.
    seconds, memory_bytes, disk_bytes : float or None
        A run's expected wall time, peak memory and size. None if the study has no `[perturbation]`.

    Examples
    --------
    >>> ensemble.check("study.toml").events
    8
    """

    events: int
    stations: int
    picks: int
    differential_times: int
    left_out: dict[tuple[str, str], int]
    warnings: list[Notice]
    seconds: float | None = None
    memory_bytes: float | None = None
    disk_bytes: float | None = None


def check_study(study: Study, settings: Settings, workers: int) -> Check:
    """The settings are the study's, with what the caller has overridden."""
    survey = study.survey(with_differential_times=True)
    notes = survey.notes
    study.checked_wells()
    if survey.has_picks:
        least = settings.location.min_picks
        counts = np.diff(usable_picks(survey, settings.location)[1].starts)
        notes.leave_out("events", f"with fewer than {least} picks", np.sum(counts == 0))
    check = Check(
        events=len(survey.event_ids),
        stations=len(np.unique(survey.station_phases.used // 2)),
        picks=len(survey.arrivals.events),
        differential_times=len(survey.differential_times.first),
        left_out=notes.left_out,
        warnings=notes.warnings,
    )
    if settings.perturbation is None:
        return check
    estimate = estimate_run(read_setup(study, settings).survey, settings, workers)
    refuse_if_too_big(estimate, Folder.at("."), on_cluster=False, share_left=0)
    return check._replace(
        seconds=estimate.seconds * machine_slowness(local_threads(workers)),
        memory_bytes=estimate.memory_bytes,
        disk_bytes=estimate.disk_bytes,
    )


def describe(check: Check, path: Path, ensemble: Ensemble, workers: int) -> list[str]:
    lines = [
        f"{path} is valid: {check.events:,} events, {check.stations:,} stations, {check.picks:,} picks "
        f"and {check.differential_times:,} differential times.",
        *Notes(left_out=check.left_out).counts(),
    ]
    if check.seconds and check.memory_bytes and check.disk_bytes:
        return [
            *lines,
            f"A run of {ensemble.models:,} models × {ensemble.bootstraps:,} bootstraps on {workers} cores takes about "
            f"{spoken_duration(check.seconds)}, {spoken_bytes(check.memory_bytes)} of memory and "
            f"{spoken_bytes(check.disk_bytes)} of disk.",
        ]
    return [*lines, "To run it as an ensemble, it needs a section [perturbation]."]
