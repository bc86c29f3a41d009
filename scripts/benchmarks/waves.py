"""The wave solvers, each beside its peer."""

import os
import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from subprocess import PIPE
from typing import Annotated

import numpy as np
import typer

from benchmarks.measure import scratch, seconds_of, show
from solvers.compiled import Array
from solvers.geometry import Lattice, as_point
from solvers.lanes import padded
from solvers.parallel import available_cores
from solvers.velocity.anomalies import FaultedModel
from solvers.velocity.layers import LayeredModel
from solvers.waves.finite_difference import Shot, run_shot
from solvers.waves.layout import Layout
from solvers.waves.materials import Attenuation, Materials
from solvers.waves.medium import Medium
from solvers.waves.sources import UNIT_FORCES, double_couple, normal_and_slip
from solvers.waves.wavelets import Recording, Wavelet
from solvers.waves.wavenumber import greens_functions

LAYERS = LayeredModel(np.array([0.0, 1000, 2400]), np.array([4000.0, 5200, 6000]), np.array([2000.0, 2900, 3464]))
DENSITY = LayeredModel(LAYERS.top_m, *np.array([[2400.0, 2600, 2700]] * 2))
STRENGTH = np.append(double_couple(*normal_and_slip(30, 60, 70)), [0, 0, 0])
_BYTES_MOVED = 4 * (17 + 9)  # A cell's fields and materials read once, and its fields written.


def _shot(cells: int, steps: int) -> Shot:
    lattice = Lattice((0.0, 0.0, 0.0), (50.0,) * 3, (cells + 4, cells + 4, cells))
    medium = Medium(FaultedModel(LAYERS, as_point(lattice.box.size_m / 2), 30, 60, 200), DENSITY)
    recording = Recording(Wavelet.gaussian(0.1, 0.6), steps // 4 + 1, 0.014)
    middle_m = lattice.box.size_m / 2
    sensors_m = np.tile(middle_m * [0.4, 0.5, 0], (3, 1))
    return Shot(
        medium,
        recording,
        Layout(lattice, 4, 4, 6600),
        middle_m,
        STRENGTH,
        sensors_m,
        UNIT_FORCES,
        skip_quiet_cells=False,
    )


def _stream_bytes_per_s() -> float:
    """Two large arrays read and one of them written, which is the stencil's mix."""
    first, second = np.ones((2, 60_000_000), np.float32)
    return 3 * first.nbytes / seconds_of(lambda: np.add(first, second, out=first), 5)


def _rate(shot: Shot, processes: int) -> float:
    result = run_shot(shot, processes)
    return result.updated_cells / result.stepping_s


def _ratio(by_round: Array) -> str:
    return f"{np.median(by_round):.2f} times as fast ({by_round.min():.2f} to {by_round.max():.2f})"


def finite_difference(
    devito: Annotated[Path | None, typer.Option(help="The Python of an environment that has Devito.")] = None,
    cells: int = 200,
    steps: int = 60,
    rounds: int = 9,
) -> None:
    """Elastic, fourth order, 3D materials. Neither program has absorbing layers here, and only ours a free surface."""
    cells = padded(cells)
    shot = replace(_shot(cells, steps), absorb=False)
    teams = sorted({1, available_cores()})
    with ExitStack() as stack:
        peers = [
            stack.enter_context(_devito(devito, shot, steps, size)) if devito else lambda: np.nan for size in teams
        ]
        turns = [[(peer(), _rate(shot, size)) for size, peer in zip(teams, peers, strict=True)] for _ in range(rounds)]
    theirs, ours = np.array(turns).T
    for size, own, peer in zip(teams, ours, theirs, strict=True):
        show(f"{cells}³ cells, none skipped, {size} processes", f"{np.median(own) / 1e6:.0f} million a second")
        show("  with absorbing layers among them", f"{_rate(replace(shot, absorb=True), size) / 1e6:.0f} million")
        if size > 1:
            show("  against one process", _ratio(own / ours[0]))
        if devito:
            show(f"  against Devito's {np.median(peer) / 1e6:.0f} million", _ratio(own / peer))
    bandwidth = _stream_bytes_per_s()
    sizes = shot.layout.sizes(shot.medium)
    show(
        f"Share of the bound on one pass a step, at {bandwidth / 1e9:.1f} GB/s",
        f"{np.median(ours[0]) * _BYTES_MOVED / bandwidth:.0%}",
    )
    show(
        "Bytes a cell of the interior",
        f"{4 * (sizes['fields'] + sizes['buoyancies'] + sizes['moduli']) / cells**3:.0f}",
    )
    half = padded(cells // 2)
    whole = replace(_shot(half, 600), skip_quiet_cells=True)
    show(
        f"Cells skipped in a whole shot of {half}³ cells",
        f"{1 - run_shot(whole).updated_cells / (600 * half**3):.0%}",
    )


@contextmanager
def _devito(python: Path, shot: Shot, steps: int, threads: int) -> Iterator[Callable[[], float]]:
    """It stays alive, tuned, so that it can take turns with us: a shared machine's speed drifts."""
    lattice = shot.layout.lattice._replace(shape=(shot.layout.lattice.shape[2],) * 3)
    materials = Materials(*(np.empty(shape, np.float32) for shape in Materials.shapes(shot.medium, lattice).values()))
    materials.fill(shot.medium, lattice, Attenuation.up_to(1), shot.step_s / 50)
    variables = {
        "DEVITO_LANGUAGE": "openmp" if threads > 1 else "C",
        "OMP_NUM_THREADS": str(threads),
        "OMP_PROC_BIND": "true",
        "DEVITO_LOGGING": "ERROR",
        "DEVITO_ARCH": "gcc",
        "PYTHONWARNINGS": "ignore",
    }
    with scratch() as folder:
        np.save(folder / "materials.npy", np.moveaxis(np.concatenate(materials, 3), 3, 0).reshape(-1, *lattice.shape))
        command = [
            str(python),
            "-P",
            str(Path(__file__).with_name("devito_peer.py")),
            str(folder / "materials.npy"),
            str(steps // 2),
        ]
        with subprocess.Popen(command, env=os.environ | variables, stdin=PIPE, stdout=PIPE, text=True) as peer:

            def rate() -> float:
                assert peer.stdin and peer.stdout
                print(file=peer.stdin, flush=True)
                return float(peer.stdout.readline())

            rate()  # It tunes itself first, and needs a quiet machine for that.
            yield rate


def by_pyprop8(recording: Recording, depth_m: float, sensors_m: Array, wavenumbers: int) -> Array:
    """Its units are km, km/s and g/cm³, and its z is up. It gives displacement, which an iω turns to velocity."""
    import pyprop8

    from solvers.waves.sources import as_matrices

    thickness_km = np.append(np.diff(LAYERS.top_m), np.inf) / 1e3
    model = pyprop8.LayeredStructureModel(
        np.column_stack([thickness_km, LAYERS.vp_m_s / 1e3, LAYERS.vs_m_s / 1e3, DENSITY.vp_m_s / 1e3]).tolist()
    )
    source = pyprop8.PointSource(
        0, 0, depth_m / 1e3, as_matrices(STRENGTH[:6]) * np.outer([1, 1, -1], [1, 1, -1]), np.zeros((3, 1)), 0
    )
    receivers = pyprop8.ListOfReceivers(*sensors_m[:, :2].T / 1e3, depth=0)
    angular_per_s = 2 * np.pi * np.fft.rfftfreq(2 * recording.samples, recording.interval_s) - 3j / recording.duration_s
    angular_per_s = angular_per_s[angular_per_s.real < 2 * np.pi * 1.8 * recording.wavelet.highest_hz]
    reach_per_km = 1.2 * angular_per_s.real.max() / 2 + 8 / (depth_m / 1e3)
    spectra = pyprop8.compute_spectra(
        model,
        source,
        receivers,
        angular_per_s,
        stencil_kwargs={"kmin": 0, "kmax": reach_per_km, "nk": wavenumbers},
        show_progress=False,
    )
    damped = np.fft.irfft(spectra * recording.wavelet.spectrum(angular_per_s), 2 * recording.samples)[
        ..., : recording.samples
    ]
    radial, transverse, up = np.moveaxis(
        damped * np.exp(3 * np.arange(recording.samples) / recording.samples) / recording.interval_s * 1e-15, 1, 0
    )
    horizontal = (radial + 1j * transverse) * np.exp(1j * np.arctan2(sensors_m[:, 1], sensors_m[:, 0]))[:, None]
    return np.stack([horizontal.real, horizontal.imag, -up], axis=1)


def wavenumber() -> None:
    """One source and five sensors in three layers. pyprop8 gets the fewest wavenumbers that agree within 0.1%."""
    recording = Recording(Wavelet.gaussian(0.1, 0.6), 400, 0.01)
    sensors_m = np.outer(np.arange(1, 6), [500, 400, 0])

    def ours() -> Array:
        return np.einsum(
            "rcst,s->rct",
            greens_functions(Medium(LAYERS, DENSITY), recording, np.array([[0, 0, 2000.0]]), sensors_m)[0],
            STRENGTH,
        )

    expected = ours()
    ours_s = seconds_of(ours, 3)
    for wavenumbers in (75, 100, 150, 200, 300, 450):
        theirs: list[Array] = []
        theirs_s = seconds_of(lambda: theirs.append(by_pyprop8(recording, 2000, sensors_m, wavenumbers)))  # noqa: B023
        if (misfit := np.linalg.norm(theirs[0] - expected) / np.linalg.norm(expected)) < 1e-3:
            break
    show("Wavenumber integration", f"{ours_s:.3f} s")
    show(
        f"  pyprop8 with {wavenumbers} wavenumbers, {misfit:.2%} apart",
        f"{theirs_s:.1f} s, {theirs_s / ours_s:.0f} times as long",
    )
