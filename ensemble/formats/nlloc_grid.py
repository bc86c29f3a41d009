"""NonLinLoc's velocity grids: a text header, .hdr, and a buffer of floats, .buf."""

from collections.abc import Callable

import numpy as np

from ensemble.formats.nlloc_transform import Transform, read_transform
from ensemble.formats.text import Source
from ensemble.records.notes import quoted
from ensemble.records.observations import VelocityGrid
from solvers.compiled import Array
from solvers.geometry import Lattice

_TO_M_S: dict[str, Callable[[Array, float], Array]] = {
    "VELOCITY": lambda values, _: 1e3 * values,
    "VELOCITY_METERS": lambda values, _: values,
    "SLOWNESS": lambda values, _: 1e3 / values,
    "SLOW_LEN": lambda values, step_m: step_m / values,
    "VEL2": lambda values, _: 1e3 * np.sqrt(values),
    "SLOW2": lambda values, _: 1e3 / np.sqrt(values),
    "SLOW2_METERS": lambda values, _: 1 / np.sqrt(values),
}


def read_grid(header: Source, buffer: Source) -> VelocityGrid:
    """The values belong to cell centres, where Vel2Grid samples them and Grid2Time takes them."""
    lines = list(header.fields())
    where, fields = lines[0] if lines else (header.at(), [])
    where.need(fields, "nx ny nz x0 y0 z0 dx dy dz type [FLOAT]")
    shape = [where.whole_number(text, "number of nodes", 2, 100_000) for text in fields[:3]]
    origin_m = [1e3 * where.number(text, "origin", -1e5, 1e5) for text in fields[3:6]]
    spacing_m = [1e3 * where.number(text, "spacing", 1e-5, 1e3) for text in fields[6:9]]
    if fields[9] not in _TO_M_S or any(line[0] == "CASCADING_GRID" for _, line in lines):
        raise where.error(
            f"a grid of type {quoted(fields[9])}, or a cascading one, is no plain velocity model. "
            f"Use one of {', '.join(_TO_M_S)}."
        )
    if shape[0] == 2 and shape[1] > 2 and origin_m[:2] == [0, 0]:
        raise where.error('this is a 2D grid, over distance and depth. Give its layers with kind = "layers".')
    kind = np.dtype("<f8" if fields[10:11] == ["DOUBLE"] else "<f4")
    if len(buffer.content) != (size := shape[0] * shape[1] * shape[2] * kind.itemsize):
        raise buffer.at().error(
            f"it has {len(buffer.content):,} bytes, but {header.name} describes {size:,}. Write the grid again."
        )
    with np.errstate(all="ignore"):
        values = _TO_M_S[fields[9]](np.frombuffer(buffer.content, kind).reshape(shape), spacing_m[0]).astype(np.float32)
    at_nodes = fields[9] != "SLOW_LEN" and len(fields) == 10  # Vel2Grid always adds FLOAT or DOUBLE.
    if at_nodes:
        header.notes.warn(
            "grid_nodes_assumed",
            f"{where}: Vel2Grid did not write this header, so the values are taken to belong to nodes. "
            "If they belong to cell centres, add FLOAT to the line.",
            severity="note",
        )
    half = 0.0 if at_nodes else 0.5
    axes_m = [
        first + step * (np.arange(count) + half) for first, step, count in zip(origin_m, spacing_m, shape, strict=True)
    ]
    transforms = [read_transform(place, [*line[1:2], *line[3::2]]) for place, line in lines if line[0] == "TRANSFORM"]
    return VelocityGrid(buffer.at(), axes_m, values, *(transforms[0] if transforms else Transform()))


def cell_centres(lattice: Lattice) -> Lattice:
    east_m, north_m, depth_m = np.add(lattice.origin_m, np.divide(lattice.spacing_m, 2)).tolist()
    return lattice._replace(origin_m=(east_m, north_m, depth_m))


def grid_files(root: str, lattice: Lattice, slowness_s_m: Array) -> dict[str, bytes | str]:
    """SLOW_LEN, which Grid2Time wants, from slownesses at `cell_centres`. x and y are east and north in km."""
    numbers = " ".join(f"{value / 1e3:.9g}" for value in (*lattice.origin_m, *lattice.spacing_m))
    header = f"{' '.join(map(str, lattice.shape))} {numbers} SLOW_LEN FLOAT\nTRANSFORM  NONE\n"
    return {f"{root}.hdr": header, f"{root}.buf": (slowness_s_m * lattice.spacing_m[0]).astype("<f4").tobytes()}
