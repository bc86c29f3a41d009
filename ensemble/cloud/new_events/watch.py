"""Taking each pick file that appears in a folder."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ensemble.cloud.new_events.quick_locator import QuickLocator
from ensemble.formats.quakeml import quakeml_bytes
from ensemble.formats.text import Source, read_bytes
from ensemble.records.bulletin import Bulletin
from ensemble.records.columns import chosen
from ensemble.records.notes import Notes, log, quoted
from ensemble.runtime.pool import WorkerLost
from ensemble.store.folder import Folder, explained
from ensemble.store.journal import Journal
from solvers.errors import HypocloudError

LOOK_EVERY_S = 0.02
_SETTLED_S = 0.5  # Half a text file can look whole, so it must rest this long. XML shows where it ends.
_PATIENCE_S = 10.0  # A file that cannot be read is bad only after it has rested this long.
_UNFINISHED = (".tmp", ".part", ".partial", ".swp", "~")

Stamp = tuple[int, int]  # A file's size, and the time of its last change.


@dataclass
class Watch:
    folder: Path
    locator: QuickLocator
    journal: Journal
    _taken: dict[str, Stamp] = field(default_factory=dict)
    _waiting: dict[str, tuple[Stamp, float, float]] = field(default_factory=dict)  # Since when, and until when.

    @property
    def is_idle(self) -> bool:
        return not self._waiting

    def look(self) -> Iterator[str]:
        """The JSON lines of each file that is ready, oldest first. A file that changes is taken again."""
        stamps = self._stamps()
        self._taken = {name: stamp for name, stamp in self._taken.items() if stamps.get(name) == stamp}
        self._waiting = {name: own for name, own in self._waiting.items() if stamps.get(name) == own[0]}
        for name in sorted(stamps.keys() - self._taken.keys(), key=lambda name: (stamps[name][1], name)):
            now_s = time.monotonic()
            age_s = max(time.time() - stamps[name][1] / 1e9, 0)
            stamp, since_s, until_s = self._waiting.setdefault(name, (stamps[name], now_s - age_s, now_s))
            if now_s < until_s:
                continue
            lines, wait_s = self._take(name, stamp, now_s - since_s)
            if wait_s:
                self._waiting[name] = (stamp, since_s, since_s + wait_s)
                continue
            self._taken[name] = self._waiting.pop(name)[0]
            if lines:
                yield lines

    def _stamps(self) -> dict[str, Stamp]:
        stamps = {}
        with explained(Folder.at(self.folder)), os.scandir(self.folder) as entries:
            for entry in entries:
                if entry.name.startswith(".") or entry.name.endswith(_UNFINISHED):
                    continue
                with suppress(OSError):  # It may be gone by now.
                    if entry.is_file():
                        stamps[entry.name] = (entry.stat().st_size, entry.stat().st_mtime_ns)
        return stamps

    def _take(self, name: str, stamp: Stamp, rested_s: float) -> tuple[str, float]:
        """The file's lines, or how long it must have rested before the next try."""
        source = Source(name, b"", Notes())
        try:
            source = replace(source, content=read_bytes(self.folder / name))
            status = (self.folder / name).stat()
            if (status.st_size, status.st_mtime_ns) != stamp:  # It grew while earlier files were located.
                return "", _SETTLED_S
            if source.content and self.journal.has(source.content):
                return "", 0
            if not source.is_xml and rested_s < _SETTLED_S:
                return "", _SETTLED_S
            if not (events := self.locator.run.read_picks(source)):
                raise source.at().error("there is no event.")
            catalog, answers = self.locator.locate(events, source.notes)
        except WorkerLost:
            raise
        except Exception as error:  # No file may stop the watch.
            if rested_s < _PATIENCE_S:
                return "", _PATIENCE_S
            reason = str(error) if isinstance(error, HypocloudError) else f"{type(error).__name__}: {error}"
            log.warning(f"{quoted(name)} is set aside. {reason}")
            self.journal.set_aside(name, source.content, reason)
            return "", 0
        documents = [quakeml_bytes(one_event(catalog, event)) for event in range(len(catalog))]
        return self.journal.record(name, source.content, answers, documents), 0


def one_event(catalog: Bulletin, event: int) -> Bulletin:
    is_own = catalog.arrivals["event_id"] == catalog.events["event_id"][event]
    rows = np.array([event])
    return replace(
        catalog,
        events=chosen(catalog.events, rows),
        arrivals=chosen(catalog.arrivals, is_own),
        samples_m=catalog.samples_m[rows],
    )
