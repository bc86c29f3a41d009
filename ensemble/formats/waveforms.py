"""Waveform files, through ObsPy."""

import glob
import gzip
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ensemble.formats.text import MOST_BYTES
from solvers.errors import HypocloudError

_RUNS_CODE = "PICKLE"  # ObsPy's own detection would unpickle a file just to look at it.


def waveform_format(path: Path) -> str | None:
    from obspy.core.util.base import ENTRY_POINTS, buffered_load_entry_point

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, entry in ENTRY_POINTS["waveform"].items():
            try:
                if name != _RUNS_CODE and buffered_load_entry_point(
                    entry.dist.name, f"obspy.plugin.waveform.{name}", "isFormat"
                )(str(path)):
                    return name
            except Exception:  # A detector may fail in any way on another format's file.
                continue
    return None


def read_waveforms(path: Path, **options: Any) -> Any:
    """An ObsPy stream, or None if the file is no waveform file. A gzipped file is unpacked first."""
    import obspy

    with _unpacked(path) as plain:
        if (name := waveform_format(plain)) is None:
            return None
        try:
            return obspy.read(glob.escape(str(plain.absolute())), format=name, check_compression=False, **options)
        except Exception as error:  # ObsPy raises bare exceptions of many kinds.
            raise HypocloudError(
                f"{path} looks like {name} but cannot be read: {error}. Replace or remove it."
            ) from None


@contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    if path.suffix != ".gz":
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        try:
            with gzip.open(path) as packed:
                content = packed.read(MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise HypocloudError(f"{path} cannot be unpacked: {error}. Replace or remove it.") from None
        if len(content) > MOST_BYTES:
            raise HypocloudError(f"{path} unpacks to over {MOST_BYTES:,} bytes. Split it.")
        Path(folder, "waveforms").write_bytes(content)
        yield Path(folder, "waveforms")
