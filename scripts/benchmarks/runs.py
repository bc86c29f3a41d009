"""Whole runs: their time and memory, where the time goes, and how both grow."""

import time
from pathlib import Path

import numpy as np

import ensemble
from benchmarks.growclust import growclust_bootstrap_s
from benchmarks.kernels import GrowClust, NonLinLoc
from benchmarks.measure import COMMAND, Cost, cost_of, scratch, seconds_of, show
from benchmarks.nonlinloc import run_nonlinloc
from ensemble.cloud.method import Method
from ensemble.cloud.prepare import prepare_run
from ensemble.cloud.setup import read_setup
from ensemble.cloud.tasks import CloudJob
from ensemble.experiments.synthetic import Size, synthetic_study
from ensemble.records.progress import spoken_bytes
from ensemble.report.run_page import run_page
from ensemble.runtime.executor import Executor, open_executor
from ensemble.store.cloud import NAME, CloudStore, block_size
from ensemble.store.folder import Folder
from ensemble.study.overrides import with_ensemble
from ensemble.study.study import Study
from solvers.parallel import available_cores

INSIDE = Size(events=79, stations=12, east_m=23_000, north_m=16_600, spacing_m=50, neighbours=30)


def _timed_run(
    study: Study, out: Path, models: int | None = None, bootstraps: int | None = None, earth: str | None = None
) -> Cost:
    sizes = with_ensemble(study.settings, models, bootstraps, earth).ensemble
    expected = ensemble.check(study, earth=earth, models=models, bootstraps=bootstraps)
    cost = cost_of(
        [
            COMMAND,
            "run",
            study.path,
            "--out",
            out,
            "--models",
            sizes.models,
            "--bootstraps",
            sizes.bootstraps,
            "--earth",
            sizes.earth,
        ]
    )
    disk_bytes = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    show(
        f"{sizes.models} × {sizes.bootstraps} × {expected.events} events, {expected.stations} stations, "
        f"{expected.differential_times:,} differential times",
        f"{cost.seconds:.0f} s, {spoken_bytes(cost.memory_bytes)} of memory, {spoken_bytes(disk_bytes)} of disk",
    )
    shares = np.array([expected.seconds, expected.memory_bytes, expected.disk_bytes], float) / [*cost, disk_bytes]
    show("  `check` expected, over measured: time, memory, disk", ", ".join(f"{share:.2f}" for share in shares))
    return cost


def run(
    study: Path,
    models: int | None = None,
    bootstraps: int | None = None,
    earth: str | None = None,
    nonlinloc: NonLinLoc = None,
    growclust: GrowClust = None,
    keep: Path | None = None,
) -> None:
    """A whole run on all cores, after `demo` has compiled the numerics.

    With both peers, also their chain: one model and ten bootstraps, scaled linearly.
    """
    loaded = Study(study)
    cores = available_cores()
    sizes = with_ensemble(loaded.settings, models, bootstraps).ensemble
    with scratch() as temporary:
        out = keep or temporary
        cost = _timed_run(loaded, out, models, bootstraps, earth)
        done = ensemble.open_run(out)
        show("  reading one event's cloud", f"{seconds_of(lambda: done.cloud(loaded.event_ids[-1])):.2f} s")
        show("  the summaries, on one core", f"{seconds_of(lambda: done._results):.1f} s")
        show("  the operator's questions, on one core", f"{seconds_of(lambda: done._results.answers):.1f} s")
        show("  the report", f"{seconds_of(lambda: run_page(done._results).html()):.1f} s")
        show("  its size", f"{(out / 'report.html').stat().st_size / 1e6:.1f} MB")
        show("  the table audit", f"{1e3 * (done._results.attributes['audit']['rms_s'] or np.nan):.2f} ms RMS")
    if nonlinloc and growclust:
        tables_s, locate_s, _ = run_nonlinloc(loaded, nonlinloc)
        bootstrap_s = growclust_bootstrap_s(loaded, growclust)
        show(
            "Grid2Time at 100 m, NLLoc, one GrowClust bootstrap", f"{tables_s:.1f}, {locate_s:.1f}, {bootstrap_s:.3f} s"
        )
        chain_s = sizes.models * (tables_s + locate_s + sizes.bootstraps * bootstrap_s) / cores
        show(
            f"  scaled to this run on {cores} cores",
            f"{chain_s / 3600:.1f} h, {chain_s / cost.seconds:.0f} times as long",
        )


def _parts_s(shared: tuple[Method, int], models: range) -> np.ndarray:
    """The seconds that the models' tables, locations and bootstraps take, with no Ray or Zarr between them."""
    method, bootstraps = shared
    seconds = np.zeros(3)
    for model in models:
        moments_s = [time.perf_counter()]
        numbers = np.arange(bootstraps)
        member = method.draw(model)
        moments_s.append(time.perf_counter())
        found = method.locate(member, bootstraps)
        moments_s.append(time.perf_counter())
        method.bootstrap(member, found, numbers)
        seconds += np.diff([*moments_s, time.perf_counter()])
    return seconds


def overhead(study: Path, models: int = 30, rounds: int = 4) -> None:
    """The same models on all cores, in turns: as bare numerics, and through the actors, tasks and store."""
    loaded = Study(study)
    cores = available_cores()
    setup = read_setup(loaded, with_ensemble(loaded.settings, models, None))
    prepared = prepare_run(setup, cores)
    bootstraps = loaded.settings.ensemble.bootstraps
    events = len(loaded.events)
    with scratch() as out, open_executor(None, None) as executor:
        store = CloudStore(Folder.at(out) / NAME, models, bootstraps, events, block_size(events, bootstraps))
        prepared.create(store, setup.survey.model, setup.attributes())
        job = prepared.job(store, setup.settings)
        shares = [range(first, models, cores) for first in range(cores)]
        work = {model: list(range(1 + store.blocks)) for model in range(models)}
        list(executor.map(_parts_s, (prepared.method, 1), [range(1)] * cores))  # The workers load the kernels.
        turns = [
            (
                sum(executor.map(_parts_s, (prepared.method, bootstraps), shares), np.zeros(3)) / models,
                _scheduled_s(executor, job, work),
            )
            for _ in range(rounds)
        ]
    bare_s, whole_s = map(np.array, zip(*turns, strict=True))
    show(
        "One model on one core: tables, location, bootstraps",
        ", ".join(f"{part:.3f}" for part in bare_s.mean(axis=0)) + " s",
    )
    show("  through Ray and Zarr", f"{whole_s.mean():.3f} s, of which they take {1 - bare_s.sum() / whole_s.sum():.1%}")
    show("  in each round", ", ".join(f"{share:.1%}" for share in 1 - bare_s.sum(axis=1) / whole_s))


def _scheduled_s(executor: Executor, job: CloudJob, work: dict[int, list[int]]) -> float:
    """For one model on one core, once every actor has started."""
    finished_s: list[float] = []
    cores = executor.cores
    last = job.store.blocks
    executor.run_models(
        executor.share(job), work, lambda _, part, __: finished_s.extend([time.perf_counter()] * (part == last))
    )
    return cores * (finished_s[-1] - finished_s[cores - 1]) / (len(work) - cores)


def growth(models: int = 10, bootstraps: int = 1000) -> None:
    """Synthetic studies on the INSIDE project's area at 50 m, and with ten times the models, events or stations."""
    base = INSIDE._replace(models=models, bootstraps=bootstraps)
    for size in (base, base._replace(models=10 * models), base._replace(events=790), base._replace(stations=120)):
        with scratch() as folder:
            Folder.at(folder).write_all(synthetic_study(size), overwrite=False)
            _timed_run(Study(folder / "study.toml"), folder / "run")


def catalogue(events: int = 20_000, bootstraps: int = 10, method: str = "cluster-growing") -> None:
    """`relocate` on a large synthetic catalogue with about 250 differential times an event, and on a tenth of it."""
    for count in (events // 10, events):
        with scratch() as folder:
            size = Size(events=count, stations=12, spacing_m=60, neighbours=28)
            Folder.at(folder).write_all(synthetic_study(size), overwrite=False)
            measured = sum(line[0] != "#" for line in (folder / "dt.cc").read_text().splitlines())
            cost = cost_of(
                [COMMAND, "relocate", "study.toml", "--out", "out", "--bootstraps", bootstraps, "--method", method],
                folder,
            )
        show(
            f"relocate, {count:,} events, {measured:,} differential times, {bootstraps} bootstraps",
            f"{cost.seconds:.0f} s, {spoken_bytes(cost.memory_bytes)}",
        )


def scale(events: int = 10_000, models: int = 20, bootstraps: int = 5, keep: Path | None = None) -> None:
    """A learned run of a synthetic catalogue, with 20 picks and about 200 differential times an event.

    --keep names a folder for the study and its run. A study that is there is used as it is.
    """
    size = Size(events, stations=10, spacing_m=60, neighbours=27, models=models, bootstraps=bootstraps, earth="learned")
    with scratch() as temporary:
        folder = keep or temporary
        if not (folder / "study.toml").exists():
            Folder.at(folder).write_all(synthetic_study(size), overwrite=False)
        _timed_run(Study(folder / "study.toml"), folder / "run", models, bootstraps)
        show("  the report's size", f"{(folder / 'run/report.html').stat().st_size / 1e6:.1f} MB")
        print((folder / "run/run.log").read_text())


class _Idle:
    """A job without work, which leaves only the cost of scheduling it."""

    def draw(self, model: int) -> np.ndarray:
        return np.zeros(1)

    def first_part(self, member: object, wanted: bool) -> tuple[int, int]:
        return 0, 0

    def later_part(self, member: object, start: object, part: int) -> int:
        return 0


def driver(models: int = 500) -> None:
    """How many tasks a second the driver can hand out and collect."""
    with open_executor(None, None) as executor:
        work = {model: list(range(11)) for model in range(models)}
        started_s = time.process_time()
        seconds = seconds_of(lambda: executor.run_models(executor.share(_Idle()), work, lambda *_: None))
        busy_s = time.process_time() - started_s
        tasks = 12 * models
    show("Empty tasks a second, with the workers on the same cores", f"{tasks / seconds:.0f}")
    show("  for each second of the driver's own processor time", f"{tasks / busy_s:.0f}")
