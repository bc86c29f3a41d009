"""New events for a finished run: how soon `watch` answers, and what `add` costs."""

import shutil
import subprocess
import time
from pathlib import Path

import numpy as np

import ensemble
from benchmarks.measure import COMMAND, cost_of, memory_bytes, scratch, show
from ensemble.cloud.new_events.watch import one_event
from ensemble.formats.quakeml import quakeml_bytes
from ensemble.records.bulletin import Bulletin
from ensemble.records.progress import spoken_bytes

_DAY_S = 86_400.0


def _document(catalog: Bulletin, number: int) -> bytes:
    """One of the run's events, as another that came years later."""
    event = one_event(catalog, number % len(catalog))
    late_s = (5000 + number) * _DAY_S
    event.events.update(event_id=np.array([f"new{number}"], object), origin_time=event.events["origin_time"] + late_s)
    event.arrivals.update(
        event_id=np.full(len(event.arrivals["event_id"]), f"new{number}", object),
        pick_time=event.arrivals["pick_time"] + late_s,
    )
    return quakeml_bytes(event)


def watch(run: Path, events: int = 1000) -> None:
    """From a QuakeML file's appearance to its JSON line, one file at a time."""
    catalog = ensemble.open_run(run)._store.reference()
    waits_s = []
    sizes = []
    with scratch() as inbox, scratch() as out:
        started_s = time.perf_counter()
        command = [COMMAND, "--quiet", "watch", str(run), str(inbox), "--out", str(out)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            assert process.stdout is not None
            try:
                for number in range(events + 1):
                    document = _document(catalog, number)
                    written_s = time.perf_counter() if number else started_s
                    (inbox / f"{number}.xml").write_bytes(document)
                    if not process.stdout.readline():
                        raise SystemExit("watch has stopped.")
                    waits_s.append(time.perf_counter() - written_s)
                    if number in (events // 10, events):
                        sizes.append(spoken_bytes(memory_bytes(process.pid)))
            finally:
                process.terminate()
    show("From the start to the first answer", f"{waits_s[0]:.0f} s")
    quantiles_s = np.quantile(waits_s[1:], [0.5, 0.95, 1])
    show(f"From file to answer, {events} events: median, 95%, most", ", ".join(f"{own:.2f} s" for own in quantiles_s))
    show("Memory after a tenth of them, and after all", ", ".join(sizes))


def add(run: Path, events: int = 10) -> None:
    """Twice, on a copy. The first time also reads the run's own clouds."""
    catalog = ensemble.open_run(run)._store.reference()
    with scratch() as folder:
        shutil.copytree(run, folder / "run")
        for turn, name in enumerate(("first", "second")):
            picks: list[object] = []
            for number in range(turn * events, (turn + 1) * events):
                (folder / f"{number}.xml").write_bytes(_document(catalog, number))
                picks += ["--picks", f"{number}.xml"]
            cost = cost_of([COMMAND, "add", "run", *picks], folder)
            show(f"The {name} add of {events} events", f"{cost.seconds:.0f} s, {spoken_bytes(cost.memory_bytes)}")
