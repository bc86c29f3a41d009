"""The run folder as the unit of record: the resolved study, input hashes, versions and the log."""

import json
import logging
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from ensemble.formats.dates import iso_time
from ensemble.records.notes import log
from ensemble.store.folder import Folder
from ensemble.study.inputs import Inputs
from ensemble.study.settings import Settings
from ensemble.study.toml_file import study_text
from solvers.errors import HypocloudError

PROVENANCE_FILES = ("provenance.json", "resolved.toml")
_PACKAGES = ("hypocloud", "numba", "numpy", "pyproj", "ray", "scipy", "zarr")


class _FolderLog(logging.Handler):
    """Rewrites the whole log at each line, because an object store cannot append. A run logs few lines."""

    def __init__(self, folder: Folder) -> None:
        super().__init__()
        self._folder = folder
        self._text = (folder.read("run.log") or b"").decode(errors="replace")

    def emit(self, record: logging.LogRecord) -> None:
        self.add(record.getMessage())

    def add(self, *lines: str) -> None:
        self._text += "".join(f"{iso_time(time.time())[:19]}Z {line}\n" for line in lines)
        with suppress(HypocloudError):  # A full disk is reported where results are written.
            self._folder.write("run.log", self._text)


def refuse_foreign_provenance(folder: Folder, overwrite: bool) -> None:
    """What a start that failed has left may be replaced. Anyone else's files of these names may not."""
    if b'"input_sha256"' not in (folder.read("provenance.json") or b""):
        folder.claim(PROVENANCE_FILES, overwrite)


@contextmanager
def recorded(path: Path, settings: Settings, inputs: Inputs, folder: Folder) -> Iterator[None]:
    heading = f"The settings of this run with all defaults filled in. Paths count from the folder of {path.name}."
    files = {"resolved.toml": study_text(settings.model_dump(), heading)}
    provenance = {
        "study": str(path.absolute()),
        "input_sha256": inputs.hashes,
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
        "platform": platform.platform(),
    }
    folder.write_all({"provenance.json": json.dumps(provenance, indent=2) + "\n"} | files, overwrite=True)
    handler = _FolderLog(folder)
    handler.add(f"hypocloud {version('hypocloud')} starts on {path.name}", *inputs.notes.warnings)
    log.addHandler(handler)
    try:
        yield
        handler.add(*inputs.notes.counts(), "Finished")
    except BaseException as error:
        handler.add(f"Stopped: {error or type(error).__name__}")
        raise
    finally:
        log.removeHandler(handler)
