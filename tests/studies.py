"""A small synthetic study whose times follow from Pythagoras, so that tests do not lean on the solvers."""

import io
import itertools
import logging
import re
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from ensemble import HypocloudError
from ensemble.cli.main import main
from ensemble.cloud.prepare import prepare_run
from ensemble.cloud.setup import read_setup

COMMAND = str(Path(sys.executable).with_name("hypocloud"))
VELOCITIES_M_S = {"P": 5000.0, "S": 2900.0}
FIRST_ORIGIN_S = 1_700_000_000.0
EARLY = 10  # Of the twelve events of a split study.
STUDY = """\
[data]
stations = "stations.csv"
picks = "picks.obs"
events = "events.csv"
differential_times = "dt.cc"

[model]
kind = "layers"
file = "velocity.csv"

[grid]
spacing_m = 100

[perturbation]
kind = "gaussian"
sigma = 0.03

[location]
depth_m = [0, 8000]

[ensemble]
models = 4
bootstraps = 6
seed = 7
"""


def stamp(time_s, layout="%Y-%m-%dT%H:%M:%S.%fZ"):
    return datetime.fromtimestamp(time_s, UTC).strftime(layout)


@dataclass
class Uniform:
    folder: Path
    sensors_m: np.ndarray
    events_m: np.ndarray
    origins_s: np.ndarray

    @property
    def path(self):
        return self.folder / "study.toml"

    def travel_time_s(self, event, station, phase):
        return np.linalg.norm(self.events_m[event] - self.sensors_m[station]) / VELOCITIES_M_S[phase]

    def read(self, name):
        return (self.folder / name).read_text()

    def write(self, name, content):
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)

    def edit(self, name, old, new, count=-1):
        assert old in self.read(name)
        self.write(name, self.read(name).replace(old, new, count))

    def set(self, section, lines):
        text = self.read("study.toml")
        self.write(
            "study.toml",
            text.replace(f"[{section}]\n", f"[{section}]\n{lines}\n")
            if f"[{section}]" in text
            else f"{text}\n[{section}]\n{lines}\n",
        )

    def drop(self, *keys):
        self.write(
            "study.toml",
            "".join(line for line in self.read("study.toml").splitlines(True) if line.split(" =")[0] not in keys),
        )


def write_uniform_study(folder, crs=None, corner_m=(0, 0), events=8, noise_s=0.004):
    rng, corner = np.random.default_rng(3), np.array([*corner_m, 0.0])
    turns = np.arange(7) * 2 * np.pi / 7
    sensors_m = (
        corner
        + np.vstack(
            [np.column_stack([4000 * np.sin(turns), 4500 * np.cos(turns), 0 * turns]), [300, -200, 500]]
        ).round()
    )
    events_m = corner + (rng.normal([400, 300, 3000], 200, (events, 3))).round()
    study = Uniform(folder, sensors_m, events_m, FIRST_ORIGIN_S + 1000.0 * np.arange(events))
    folder.mkdir(parents=True, exist_ok=True)
    station_phases = list(itertools.product(range(len(sensors_m)), "PS"))
    study.write("study.toml", (f'crs = "{crs}"\n' if crs else "") + STUDY)
    study.write("velocity.csv", "top_m,vp_m_s,vs_m_s\n0,5000,2900\n")
    study.write(
        "stations.csv",
        "station,east_m,north_m,elevation_m\n"
        + "".join(f"ST{n},{x:.0f},{y:.0f},{-z:.0f}\n" for n, (x, y, z) in enumerate(sensors_m)),
    )
    rows = (
        f"{n + 1},{stamp(study.origins_s[n])},{x:.0f},{y:.0f},{z:.0f}\n"
        for n, (x, y, z) in enumerate(rng.normal(events_m, 80))
    )
    study.write("events.csv", "event_id,origin_time,east_m,north_m,depth_m\n" + "".join(rows))
    picks, measured = [], []
    for event in range(events):
        picks.append(f"\nPUBLIC_ID {event + 1}")
        for station, phase in station_phases:
            time_s = study.origins_s[event] + study.travel_time_s(event, station, phase) + rng.normal(0, noise_s)
            picks.append(f"ST{station} ? ? ? {phase} ? {stamp(time_s, '%Y%m%d %H%M %S.%f')[:-2]} GAU 1.00e-02 -1 -1 -1")
    for first, second in itertools.combinations(range(events), 2):
        measured.append(f"# {first + 1} {second + 1} 0.0")
        for station, phase in station_phases:
            dt_s = study.travel_time_s(first, station, phase) - study.travel_time_s(second, station, phase)
            measured.append(f"ST{station} {dt_s + rng.normal(0, noise_s / 10):.5f} {rng.uniform(0.7, 1):.3f} {phase}")
    study.write("picks.obs", "\n".join(picks).lstrip() + "\n")
    study.write("dt.cc", "\n".join(measured) + "\n")
    return study


def write_split_study(folder, earth):
    """`study.toml` has all twelve events. `early.toml` lacks the last two, which are in `late.obs` and `late.cc`."""
    study = write_uniform_study(folder, crs="EPSG:32632", corner_m=(500_000, 5_300_000), events=12)
    study.edit("study.toml", "models = 4\nbootstraps = 6", f'models = 8\nbootstraps = 40\nearth = "{earth}"')
    study.set("relocation", 'method = "double-difference"')
    study.set("data", 'wells = "wells.csv"')
    study.write("wells.csv", "well,east_m,north_m,depth_m\nGT1,500000,5300000,0\nGT1,500400,5300300,3000\n")
    blocks = study.read("picks.obs").split("\n\n")
    study.write("early.obs", "\n\n".join(blocks[:EARLY]))
    study.write("late.obs", "\n\n".join(blocks[EARLY:]))
    study.write("early.csv", "".join(study.read("events.csv").splitlines(True)[: 1 + EARLY]))
    pairs = study.read("dt.cc").split("#")[1:]
    for name, is_late in (("early.cc", False), ("late.cc", True)):
        study.write(name, "".join(f"#{pair}" for pair in pairs if (int(pair.split()[1]) > EARLY) == is_late))
    text = study.read("study.toml")
    study.write("early.toml", re.sub(r"(picks|events|dt)\.(obs|csv|cc)", r"early.\2", text))
    return study


def positions_m(catalog):
    return catalog.to_dataframe()[["east_m", "north_m", "depth_m"]].to_numpy()


def refusal(job, *arguments, **options):
    """The message with which a job refuses."""
    with pytest.raises(HypocloudError) as caught:
        job(*arguments, **options)
    return str(caught.value)


def hypocloud(*arguments, succeeds=True, **options):
    done = subprocess.run(
        [COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=400, check=False, **options
    )
    assert (done.returncode == 0) == succeeds, done.stderr
    assert "Traceback" not in done.stderr
    return done


def exit_code(*arguments):
    """Of the command in this process, which is then as it was before."""
    log = logging.getLogger("hypocloud")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "argv", ["hypocloud", *map(str, arguments)])
        patch.setattr(signal, "signal", lambda *_: None)
        for name in ("handlers", "propagate", "level"):
            patch.setattr(log, name, getattr(log, name))
        main()
    return stop.value.code


def hypocloud_in_this_process(*arguments, succeeds=True):
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as said:
        code = exit_code(*arguments)
    assert (code == 0) == succeeds, said.getvalue()
    return subprocess.CompletedProcess(arguments, code, printed.getvalue(), said.getvalue())


def stored_files(run_folder):
    store = Path(run_folder) / "ensemble.zarr"
    files = {str(path.relative_to(store)): path.read_bytes() for path in store.rglob("*") if path.is_file()}
    assert any(name.startswith("depth_offset_m/c/") for name in files)
    return files


def prepared(study):
    return prepare_run(read_setup(study, study.settings), 2)
