"""One shot by finite differences, in one process or split between several with the very same result."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solvers.compiled import Array
from solvers.errors import HypocloudError
from solvers.geometry import Box, as_point
from solvers.waves.layout import COEFFICIENTS, Layout
from solvers.waves.materials import Attenuation, absorption, fill_materials, material_rows
from solvers.waves.medium import Medium
from solvers.waves.probes import TAPS, Probes, probes_at, record
from solvers.waves.processes import Block, in_team
from solvers.waves.stencil import BUOYANCY, FIELDS, GHOSTS, Grid, Reach, sweep
from solvers.waves.wavelets import Recording

_PRECURSOR_CELLS = 12  # How far the grid's faint forerunners, and the source's own nodes, reach ahead of a wave.
_CHECKS, _BLOW_UP = 30, 1e3  # How often the energy is looked at, and how far it may grow once the source is over.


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

    @property
    def step_s(self) -> float:
        return self.recording.interval_s / self.layout.steps_per_sample

    @property
    def steps(self) -> int:
        return (self.recording.lead + self.recording.samples - 1) * self.layout.steps_per_sample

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
    layout, snapshots, (east, north, depth) = shot.layout, len(shot.snapshot_samples), shot.layout.lattice.shape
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
    fill_materials(
        _materials(shot, block),
        shot.medium,
        layout.lattice,
        Attenuation.up_to(shot.recording.wavelet.highest_hz),
        scale,
    )
    in_team(_advance, _Work(shot, block), processes)
    traces, sections, surfaces, tally = (block[name].reshape(shape).astype(float) for name, shape in shapes.items())
    if tally[:, 2].any() or not np.isfinite(traces).all():
        raise HypocloudError(
            f"The simulation blew up, so nothing of it is kept. Set waveforms.time_step_s to {shot.step_s / 2:.2g}; "
            "if that does not help, smooth the model's sharpest contrast or give it a Q."
        )
    size = _injection(shot, block)[2]
    return Result(size * traces.T, size * sections, size * surfaces, tally[:, 0].sum(), tally[:, 1].max())


def _materials(shot: Shot, block: Block) -> Array:
    east, north, depth = shot.layout.lattice.shape
    return block["materials"].reshape(
        *((1, 1) if shot.medium.is_layered else (east, north)), material_rows(shot.medium), depth
    )


def _grid(shot: Shot, block: Block) -> Grid:
    layout, wavelet, (first, *others) = shot.layout, shot.recording.wavelet, COEFFICIENTS[shot.layout.order]
    east_stride, north_stride = (0, 0) if shot.medium.is_layered else _materials(shot, block).strides[:2]
    relaxation = Attenuation.up_to(wavelet.highest_hz).coefficients(shot.step_s)
    return Grid(
        layout.lattice.shape,
        tuple(other / first for other in others),
        block["fields"],
        block["materials"],
        (east_stride // 4, north_stride // 4),
        absorption(layout.lattice, layout.rim, shot.step_s, layout.fastest_m_s, wavelet.dominant_hz),
        (block["absorbed_east"], block["absorbed_north"], block["absorbed_depth"]),
        relaxation if shot.medium.quality else relaxation[:0],
        block["relaxing"],
    )


def _injection(shot: Shot, block: Block) -> tuple[tuple[Array, ...], Array, float]:
    """The velocities that the source drives, and by how much a step. That is scaled to suit float32, by the third."""
    lattice, probe = shot.layout.lattice, probes_at(shot.layout.lattice, shot.source_m[None], shot.strength[None])
    component, *offsets = np.indices((3, TAPS, TAPS, TAPS)).reshape(4, -1)
    i, j, k = probe.corners[0, component].T + offsets
    buoyancy = np.broadcast_to(
        _materials(shot, block), (*lattice.shape[:2], material_rows(shot.medium), lattice.shape[2])
    )
    half_cell = (k == 0) & (component < 2)
    change = probe.weights.ravel() * buoyancy[i, j, BUOYANCY + component, k] * (1 + half_cell)
    change /= COEFFICIENTS[shot.layout.order][0] * lattice.spacing_m[0] ** 2
    size = float(np.abs(change).max()) or 1.0
    return (i, j, component, k), change / size, size


def _reach(shot: Shot, step: int) -> Reach:
    source, (low, high) = as_point(shot.cells(shot.source_m)), Box.around(shot.cells(shot.sensors_m))
    cells_a_step = shot.layout.fastest_m_s * shot.step_s / shot.layout.lattice.spacing_m[0]
    since, until = (cells_a_step * steps + _PRECURSOR_CELLS for steps in (step, shot.steps - step))
    everywhere = 1e9
    return Reach(
        source,
        since if shot.skip_quiet_cells else everywhere,
        low,
        high,
        until if shot.skip_quiet_cells and not shot.snapshot_samples else everywhere,
    )


def _slab(shot: Shot, reach: Reach, rank: int, size: int) -> tuple[int, int]:
    """A process's planes. The team shares out those that are in reach."""
    rim, east = shot.layout.rim, shot.layout.lattice.shape[0]
    first = max(reach.source[0] - reach.since, reach.low[0] - reach.until, rim)
    stop = min(reach.source[0] + reach.since, reach.high[0] + reach.until, east - rim)
    width = max(stop - first, 3 * rim * size)
    first = min(first, east - rim - width)
    return (
        round(first + width * rank / size) if rank else rim,
        round(first + width * (rank + 1) / size) if rank + 1 < size else east - rim,
    )


def _advance(work: _Work, rank: int, size: int, meet: Callable[[], Any]) -> None:
    """The stresses beside another process's planes wait until both have their new velocities."""
    (shot, block), (east, north, depth), rim = work, work.shot.layout.lattice.shape, work.shot.layout.rim
    grid, rates = _grid(shot, block), Block({"rates": 6 * depth}, shared=False)["rates"]
    velocities = block["fields"].reshape(east, north, FIELDS, depth + GHOSTS)[:, :, :3, GHOSTS:]
    (nodes, change, _), tally = _injection(shot, block), block["tally"].reshape(size, 3)
    watcher = _Watcher(
        shot, block, velocities, probes_at(shot.layout.lattice, shot.sensors_m, shot.sensor_strengths), rank, size
    )
    history = shot.recording.wavelet.history(
        (np.arange(shot.steps) + 0.5) * shot.step_s - shot.recording.lead * shot.recording.interval_s
    )
    cells = sweep(grid, _reach(shot, 0), rates, (0, 0), (0, 0))  # It loads the kernel before the clock starts.
    meet()
    started_s = time.perf_counter()
    for step in range(shot.steps):
        reach = _reach(shot, step)
        first, stop = _slab(shot, reach, rank, size)
        own, inner = (nodes[0] >= first) & (nodes[0] < stop), (first + rim * (rank > 0), stop - rim * (rank + 1 < size))
        velocities[tuple(index[own] for index in nodes)] += history[step] * change[own]
        cells += sweep(grid, reach, rates, (first, stop), inner)
        meet()
        for edge in ((first, inner[0]), (inner[1], stop)):
            sweep(grid, reach, rates, (edge[0], edge[0]), edge)
        blown = watcher.look(step + 1)
        meet()
        if blown is not None:
            tally[rank, 2] = blown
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

    def look(self, steps_done: int) -> bool | None:
        """Whether the wavefield has blown up, at the steps where that is checked."""
        shot, recording = self.shot, self.shot.recording
        samples, between = divmod(steps_done, shot.layout.steps_per_sample)
        if not between and samples >= recording.lead:
            self._sample(samples - recording.lead)
        time_s = steps_done * shot.step_s - recording.lead * recording.interval_s
        at_peak = abs(time_s - recording.wavelet.peak_s) < shot.step_s
        if not (at_peak or (shot.steps - steps_done) % max(shot.steps // _CHECKS, 100) == 0):
            return None
        if self.rank:
            return False
        energy = float(np.einsum("ijck,ijck->", self.velocities, self.velocities))
        if time_s < recording.wavelet.time_s[-1]:
            self._most_energy = max(self._most_energy, energy)
        return not energy <= _BLOW_UP * self._most_energy or math.isinf(energy)

    def _sample(self, sample: int) -> None:
        shot, count = self.shot, len(self.shot.sensors_m)
        record(
            self.velocities,
            self.probes,
            np.arange(self.rank, count, self.size),
            self.block["traces"].reshape(-1, count)[sample],
        )
        if self.rank == 0 and sample in shot.snapshot_samples:
            views = {
                "sections": self.velocities[:, round(shot.cells(shot.source_m)[1])],
                "surfaces": self.velocities[..., 0],
            }
            for name, view in views.items():
                self.block[name].reshape(-1, *view.shape)[shot.snapshot_samples.index(sample)] = view
