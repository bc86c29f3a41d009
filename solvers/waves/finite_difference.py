"""One shot by finite differences, in one process or split between several with the very same result."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.geometry import Box, as_point
from solvers.lanes import WIDTH
from solvers.waves.layout import COEFFICIENTS, Layout
from solvers.waves.materials import Attenuation, Materials, absorption
from solvers.waves.medium import Medium
from solvers.waves.probes import TAPS, Probes, probes_at, record
from solvers.waves.processes import Block, in_team
from solvers.waves.stencil import Push, Reach, sweep
from solvers.waves.wavefield import BUNDLE, GHOSTS, StaggeredGrid
from solvers.waves.wavelets import Recording

_PRECURSOR_CELLS = 12  # How far the grid's faint forerunners, and the source's own nodes, reach ahead of a wave.
_STEPS_A_SWEEP = 4  # More would not fit in the cache.
# How often the energy is looked at, and how far it may grow once the source is over.
_CHECKS = 30
_BLOW_UP = 1e3


@dataclass(frozen=True)
class Shot:
    medium: Medium
    recording: Recording
    layout: Layout
    source_m: Array
    strength: Array
    sensors_m: Array
    sensor_strengths: Array
    snapshot_samples: tuple[int, ...] = ()
    skip_quiet_cells: bool = True
    absorb: bool = True

    @property
    def step_s(self) -> float:
        return self.recording.interval_s / self.layout.steps_per_sample

    @property
    def intervals(self) -> int:
        return self.recording.lead + self.recording.samples - 1

    @cached_property
    def heard_cells(self) -> Box:
        """The source belongs in it, since it goes on pushing and its cells must answer."""
        return Box.around(self.cells(np.vstack([self.sensors_m, self.source_m])))

    def cells(self, points_m: Array) -> Array:
        return (points_m - self.layout.lattice.origin_m) / self.layout.lattice.spacing_m


class Result(NamedTuple):
    traces: Array  # By sensor and sample.
    sections_m_s: Array  # By snapshot, east, component and depth: through the source.
    surfaces_m_s: Array  # By snapshot, east, north and component.
    updated_cells: float  # Over all steps; those skipped do not count.
    stepping_s: float


class _Work(NamedTuple):
    shot: Shot
    block: Block


def run_shot(shot: Shot, processes: int = 1) -> Result:
    layout = shot.layout
    snapshots = len(shot.snapshot_samples)
    east, north, depth = shot.layout.lattice.shape
    processes = max(min(processes, (east - 2 * layout.rim) // (4 * layout.rim)), 1)
    shapes = {
        "traces": (shot.recording.samples, len(shot.sensors_m)),
        "sections": (snapshots, east, 3, depth),
        "surfaces": (snapshots, east, north, 3),
        "tally": (processes, 3),  # Updated cells, seconds, and whether it blew up.
    }
    block = Block(
        layout.sizes(shot.medium) | {name: math.prod(shape) for name, shape in shapes.items()}, shared=processes > 1
    )
    scale = COEFFICIENTS[layout.order][0] * shot.step_s / layout.lattice.spacing_m[0]
    attenuation = Attenuation.up_to(shot.recording.wavelet.highest_hz)
    _materials(shot, block).fill(shot.medium, layout.lattice, attenuation, scale)
    in_team(_advance, _Work(shot, block), processes)
    traces, sections, surfaces, tally = (block[name].reshape(shape).astype(float) for name, shape in shapes.items())
    if tally[:, 2].any() or not np.isfinite(traces).all():
        raise HypocloudError(
            f"The simulation blew up, so nothing of it is kept. Set waveforms.time_step_s to {shot.step_s / 2:.2g}; "
            "if that does not help, smooth the model's sharpest contrast or give it a Q."
        )
    size = _push(shot, block)[1]
    return Result(size * traces.T, size * sections, size * surfaces, tally[:, 0].sum(), tally[:, 1].max())


def _materials(shot: Shot, block: Block) -> Materials:
    shapes = Materials.shapes(shot.medium, shot.layout.lattice)
    return Materials(**{name: block[name].reshape(shape) for name, shape in shapes.items()})


def _grid(shot: Shot, block: Block) -> StaggeredGrid:
    layout = shot.layout
    wavelet = shot.recording.wavelet
    first, *others = COEFFICIENTS[shot.layout.order]
    relaxation = Attenuation.up_to(wavelet.highest_hz).coefficients(shot.step_s)
    return StaggeredGrid(
        layout.lattice.shape,
        tuple(other / first for other in others),
        block["fields"],
        *_materials(shot, block),
        absorption(layout.lattice, layout.rim, shot.step_s, layout.fastest_m_s, wavelet.dominant_hz)[: 3 * shot.absorb],
        (block["absorbed_east"], block["absorbed_north"], block["absorbed_depth"]),
        relaxation if shot.medium.quality else relaxation[:0],
        block["relaxing"],
    )


def _push(shot: Shot, block: Block) -> tuple[Push, float]:
    """It is scaled to suit float32. The second value scales the results back."""
    lattice = shot.layout.lattice
    probe = probes_at(shot.layout.lattice, shot.source_m[None], shot.strength[None])
    component, *offsets = np.indices((3, TAPS, TAPS, TAPS)).reshape(4, -1)
    i, j, k = probe.corners[0, component].T + offsets
    east, north, depth = probe.corners[0].min(axis=0).tolist()
    buoyancies = _materials(shot, block).buoyancies
    buoyancies = np.broadcast_to(buoyancies, (*lattice.shape[:2], *buoyancies.shape[2:]))
    in_half_cell = (k == 0) & (component < 2)
    changes = np.zeros((TAPS + 1, TAPS + 1, 3, TAPS + 1))
    change = probe.weights.ravel() * buoyancies[i, j, k // WIDTH, component, k % WIDTH] * (1 + in_half_cell)
    changes[i - east, j - north, component, k - depth] = change / (
        COEFFICIENTS[shot.layout.order][0] * lattice.spacing_m[0] ** 2
    )
    size = float(np.abs(changes).max()) or 1.0
    return Push((east, north, depth), (changes / size).astype(np.float32)), size


def _reach(shot: Shot, sample: int) -> Reach:
    """During the interval that follows a sample, counted from the source's start."""
    cells_a_sample = shot.layout.fastest_m_s * shot.recording.interval_s / shot.layout.lattice.spacing_m[0]
    since, until = (cells_a_sample * count + _PRECURSOR_CELLS for count in (sample + 1, shot.intervals - sample))
    since = since if shot.skip_quiet_cells else 1e9
    until = until if shot.skip_quiet_cells and not shot.snapshot_samples else 1e9
    return Reach(as_point(shot.cells(shot.source_m)), since, *shot.heard_cells, until)


def _planes(shot: Shot, reach: Reach, steps: int, rank: int, size: int) -> list[Array]:
    """By half step: the planes that a process can advance alone, which narrow; then the wedge left at their end.

    The team shares out the planes that are in reach. The last process leaves as much for later as the others, so
    that it does not wait while they fill their wedges.
    """
    rim = shot.layout.rim
    east = shot.layout.lattice.shape[0]
    if size == 1:
        return [np.tile([rim, east - rim], (2 * steps, 1))]
    first = max(reach.source[0] - reach.since, reach.low[0] - reach.until, rim)
    width = max(
        min(reach.source[0] + reach.since, reach.high[0] + reach.until, east - rim) - first, 4 * rim * steps * size
    )
    back = rim * np.arange(2 * steps)
    start = min(first, east - rim - width) - back.mean()
    low, high = (round(start + width * edge / size) for edge in (rank, rank + 1))
    alone = low + back if rank else rim, high - back
    wedge = high - back, high + back if rank + 1 < size else east - rim
    return [np.column_stack(np.broadcast_arrays(*edges)) for edges in (alone, wedge)]


def _advance(work: _Work, rank: int, size: int, meet: Callable[[], Any]) -> None:
    shot, block = work
    east, north, depth = work.shot.layout.lattice.shape
    layout = work.shot.layout
    grid = _grid(shot, block)
    push = _push(shot, block)[0]
    rates = Block({"rates": 6 * depth}, shared=False)["rates"]
    bundles = block["fields"].reshape(-1, east, north, (depth + GHOSTS) // WIDTH, BUNDLE, WIDTH)
    velocities = bundles[0, :, :, GHOSTS // WIDTH :]
    tally = block["tally"].reshape(size, 3)
    watcher = _Watcher(
        shot, block, velocities, probes_at(layout.lattice, shot.sensors_m, shot.sensor_strengths), rank, size
    )
    time_s = (
        np.arange(shot.intervals * layout.steps_per_sample) + 0.5
    ) * shot.step_s - shot.recording.lead * shot.recording.interval_s
    sweeps = -(-layout.steps_per_sample // min(_STEPS_A_SWEEP, (east - 2 * layout.rim) // (4 * layout.rim * size)))
    # Load the kernel and claim the memory before the clock starts.
    cells = sweep(grid, _reach(shot, 0), push, time_s[:0], np.zeros((2, 2), int), rates)
    np.array_split(bundles, size, axis=1)[rank].fill(0)
    meet()
    started_s = time.perf_counter()
    for sample, shares in enumerate(shot.recording.wavelet.history(time_s).reshape(shot.intervals, -1)):
        reach = _reach(shot, sample)
        for some in np.array_split(shares, sweeps):
            for planes in _planes(shot, reach, len(some), rank, size):
                cells += sweep(grid, reach, push, some, planes, rates)
                meet()
        tally[rank, 2] = watcher.look(sample + 1 - shot.recording.lead)
        meet()
        if tally[:, 2].any():
            break
    tally[rank, :2] = cells, time.perf_counter() - started_s


@dataclass
class _Watcher:
    """Takes a process's share of the samples, snapshots and checks."""

    shot: Shot
    block: Block
    velocities: Array
    probes: Probes
    rank: int
    size: int
    _most_energy: float = 0.0

    def look(self, sample: int) -> bool:
        """Returns whether the wavefield is found to have blown up."""
        recording = self.shot.recording
        time_s = sample * self.shot.recording.interval_s
        if sample >= 0:
            self._sample(sample)
        at_peak = abs(time_s - recording.wavelet.peak_s) <= recording.interval_s
        if self.rank or not (at_peak or (recording.samples - 1 - sample) % max(recording.samples // _CHECKS, 30) == 0):
            return False
        energy = float(np.einsum("ijsck,ijsck->", self.velocities, self.velocities))
        if time_s < recording.wavelet.time_s[-1]:
            self._most_energy = max(self._most_energy, energy)
        return not energy <= _BLOW_UP * self._most_energy or math.isinf(energy)

    def _sample(self, sample: int) -> None:
        shot = self.shot
        count = len(self.shot.sensors_m)
        record(
            self.velocities,
            self.probes,
            np.arange(self.rank, count, self.size),
            self.block["traces"].reshape(-1, count)[sample],
        )
        if self.rank == 0 and sample in shot.snapshot_samples:
            views = {
                "sections": self.velocities[:, round(shot.cells(shot.source_m)[1])].swapaxes(1, 2),
                "surfaces": self.velocities[:, :, 0, :, 0],
            }
            for name, view in views.items():
                self.block[name].reshape(-1, *view.shape)[shot.snapshot_samples.index(sample)] = view
