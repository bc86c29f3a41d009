"""One rule for all commands: if one is stopped or its disk fills, the result that was there stays whole."""

import errno
import itertools
import zlib

import pytest

from ensemble.cli.main import app
from ensemble.store import folder as folder_module
from ensemble.store import groups
from tests.ensemble.api.test_docstrings import write_example_files
from tests.studies import exit_code

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_report")]
REPLACING = [
    "init",
    "import hash.inp",
    "locate study.toml",
    "relocate study.toml --bootstraps 2",
    "times study.toml --points points.csv",
    "correlate records.toml",
    "mechanism mechanism.toml",
    "export-model study.toml --format vtk",
    "run study.toml",
    "summarise run",
    "export run --format hyp --format vtk",
    "bank small.toml --workers 1",
    "simulate waves.toml --workers 1",
]
# These end in the same lines as `mechanism` or `run`, and take long to get there.
ALIKE = {"calibrate", "scenario", "model", "train", "classify", "demo"}
READING = {"check", "status", "verify"}
APPENDING = {"add", "watch"}  # test_new_events.py stops these.


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, any_executor):
    folder = tmp_path_factory.mktemp("commands")
    write_example_files(folder)
    (folder / "small.toml").write_text((folder / "waves.toml").read_text().replace("origins = 30", "origins = 2"))
    (folder / "hash.inp").write_text("$fpfile\npolarities.csv\n")
    return folder


def results(folder):
    files = {path.relative_to(folder): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if name.parts[0] not in (".lock", ".replacement")}


def failing_at(number, error, method):
    calls = itertools.count()

    def counted(*arguments):
        if next(calls) == number:
            raise error
        return method(*arguments)

    return counted


def test_no_command_is_left_out():
    named = {line.split()[0] for line in REPLACING} | ALIKE | READING | APPENDING
    assert named == {command.name for command in app.registered_commands}


@pytest.mark.parametrize("line", REPLACING)
def test_the_old_result_outlives_a_stop_and_a_full_disk(line, inputs, monkeypatch, capsys):
    monkeypatch.chdir(inputs)
    out = line.split()[0]
    if " run" in line and not (inputs / "run").exists():
        exit_code("run", "study.toml", "--out", "run")
    words = [*line.split(), "--out", out, "--overwrite"]
    writes = []
    writer = (groups, "put_array") if out == "bank" else (folder_module, "_write_file")
    write = getattr(*writer)
    with monkeypatch.context() as patch:
        patch.setattr(*writer, lambda *arguments: writes.append(0) or write(*arguments))
        assert exit_code(*words) == 0
    for path in (inputs / out).glob("*.*"):
        if path.is_file() and path.suffix != ".json" and path.name != "resolved.toml":
            path.write_text("old")
    before = results(inputs / out)

    for error, code in ((KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "full"), 1)):
        moment = zlib.crc32(f"{line}{code}".encode()) % min(len(writes), 4)
        with monkeypatch.context() as patch:
            patch.setattr(*writer, failing_at(moment, error, write))
            assert exit_code(*words) == code
        assert results(inputs / out) == before
        said = capsys.readouterr().err
        assert ("is full" in said) == (code == 1)
        assert ("Finished work is kept" in said) == (code == 130 and out in ("run", "bank"))
