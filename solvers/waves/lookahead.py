"""Fetching the next planes of a sweep from memory while the present ones are computed.

Only a sweep's first half steps meet values that are not in the cache. Left alone they wait for memory, which then
idles during the others. So what the next front needs is cut into pieces, and every column fetches one as it goes.
"""

from solvers.compiled import Array, i64, inlined, step
from solvers.lanes import WIDTH, prefetch
from solvers.waves.wavefield import BUNDLE, GHOSTS, StaggeredGrid

_LINE_BYTES = 64
_BYTES_A_CELL = 2 * _LINE_BYTES // WIDTH


@inlined
def fetch(piece: int, k: int) -> None:
    """The part of a piece that falls to the slab at depth k."""
    prefetch(piece + _BYTES_A_CELL * k)
    prefetch(piece + _BYTES_A_CELL * k + _LINE_BYTES)


@inlined
def _add(
    grid: StaggeredGrid, pieces: Array, free: int, address: int, column_bytes: int, first: int, columns: int
) -> int:
    start = i64(address) + first * column_bytes
    for piece in range(start, start + columns * column_bytes, _BYTES_A_CELL * grid.shape[2]):
        if free:
            free -= 1
            pieces[free] = piece
    return free


@step
def plan_pieces(grid: StaggeredGrid, pieces: Array, planes: Array, front: int, block: int) -> None:
    """Fill `pieces`, by half step and column, with addresses. What is needed first is fetched last, to stay near."""
    east, north, depth = grid.shape
    rim = len(grid.ratios) + 1
    free = len(pieces)
    field_bytes = 4 * BUNDLE * (depth + GHOSTS)
    for half in range(len(planes)):
        i = front - rim * half
        j = block - rim * half
        if not planes[half, 0] <= i < planes[half, 1]:
            continue
        # Later half steps find all in the cache, but for the columns by which they lag.
        columns = len(pieces) // len(planes) if half < 2 else 2 * rim
        materials = grid.moduli if half % 2 else grid.buoyancies
        if len(materials) > 1:
            free = _add(grid, pieces, free, materials.ctypes.data, materials.strides[1], i * north + j, columns)
        for bundle in range(1) if half % 2 else range(1, 3):
            first = (bundle * east + i + rim * (bundle < 2)) * north + j - rim
            free = _add(grid, pieces, free, grid.fields.ctypes.data, field_bytes, first, columns + 2 * rim * (half < 2))
    for spare in range(free):
        pieces[spare] = grid.fields.ctypes.data
