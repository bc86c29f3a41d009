"""Commands for events that arrive after a run."""

import time
from pathlib import Path
from typing import Annotated

import typer

import ensemble
from ensemble.cli.options import Address, RunFolder, Workers
from ensemble.cli.runs import tell_verdict
from ensemble.records.notes import log
from ensemble.store.folder import Folder
from solvers.errors import HypocloudError


def add(
    run: RunFolder,
    picks: Annotated[list[Path], typer.Option(metavar="FILE", help="The new events' picks. May be repeated.")],
    differential_times: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="They link new events to earlier ones. May be repeated.")
    ] = None,
    workers: Workers = None,
    address: Address = None,
) -> None:
    """Add events to a finished run. Those that are there do not move."""
    done = ensemble.add(run, picks, differential_times or [], workers=workers, address=address)
    log.info(f"Wrote {Folder.at(run)}/catalog.csv and report.html, with {len(done.catalog()):,} events")
    tell_verdict(done.verdict())


def watch(
    run: RunFolder,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where pick files appear. It is only read.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="Where the answers go. Default: RUN_DIR/watched.")] = "",
    memory_gb: Annotated[
        float | None, typer.Option(min=0, metavar="GB", help="For the tables. Default: half of the machine's.")
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Stop when the files that are there are done.")] = False,
    workers: Workers = None,
    address: Address = None,
) -> None:
    """Locate each event that appears in a folder, at once and in every Earth of a run."""
    from ensemble.cloud.new_events.quick_locator import quick_locator
    from ensemble.cloud.new_events.watch import LOOK_EVERY_S, Watch
    from ensemble.store.cloud import CloudStore
    from ensemble.store.journal import Journal
    from ensemble.store.lock import locked

    CloudStore.open(Folder.at(run))
    answers = Folder.at(out) if out else Folder.at(run) / "watched"
    if not folder.is_dir():
        raise HypocloudError(f"{folder} is not a folder. Name the one into which the pick files are written.")
    if not answers.is_local or Path(answers.address).resolve() == folder.resolve():
        raise HypocloudError(f"The answers cannot go to {answers}. Give another folder on this machine as --out.")
    memory_bytes = None if memory_gb is None else 1e9 * memory_gb
    with locked(answers), quick_locator(Folder.at(run), workers, address, memory_bytes) as locator:
        watcher = Watch(folder, locator, Journal(answers, locator.run.mark))
        log.info(f"Watching {folder}. The answers go to {answers}")
        while True:
            for lines in watcher.look():
                print(lines, end="", flush=True)
            if once and watcher.is_idle:
                return
            time.sleep(LOOK_EVERY_S)
