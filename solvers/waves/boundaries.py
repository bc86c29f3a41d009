"""The finite-difference grid's absorbing sides and bottom, and its free surface."""

from solvers.compiled import f32, inlined, u64
from solvers.lanes import WIDTH, load, multiply_add, spread, store
from solvers.waves.wavefield import (
    BUNDLE,
    GHOSTS,
    STRESS,
    CellColumn,
    StaggeredGrid,
    accelerate,
    add_to,
    pair_of,
    shear,
    slab_of,
    slope_of,
    stretch,
)

# The cells that absorb.
SIDE_LAYER = 10
BOTTOM_LAYER = 2 * WIDTH


@inlined
def _absorb_one(
    grid: StaggeredGrid, column: CellColumn, k: int, axis: int, other: int, index: int, memory: int, of_stress: bool
) -> None:
    """Add the PML's term for one derivative along an axis (Komatitsch and Martin, 2007)."""
    forward = (other == axis) != of_stress
    pair = pair_of(other, axis)
    none = spread(0.0)
    profile = grid.absorption[axis, int(forward)]
    own = memory + other * WIDTH
    if axis == 2:
        decay = load(profile, k)
        gain = load(profile, profile.shape[1] + k)
    else:
        decay = spread(profile[0, u64(index)])
        gain = spread(profile[1, u64(index)])
    slope = slope_of(grid, column, other if of_stress else STRESS + pair, k, axis, forward)
    term = multiply_add(decay, load(grid.absorbed[axis], own), gain * slope)
    store(grid.absorbed[axis], own, term)
    if not of_stress:
        accelerate(grid, column, other, k, term)
    elif other == axis:
        stretch(
            grid, column, k, (term if axis == 0 else none, term if axis == 1 else none, term if axis == 2 else none)
        )
    else:
        shear(grid, column, pair, k, term)
    if of_stress and len(grid.relaxation):
        add_to(column.rates, pair * grid.shape[2] + k, term)


@inlined
def _absorb_along(grid: StaggeredGrid, column: CellColumn, axis: int, index: int, cell: int, of_stress: bool) -> None:
    """`cell` numbers the column's surface among the axis's absorbing cells."""
    for k in range(grid.shape[2] - BOTTOM_LAYER if axis == 2 else column.first, column.stop, WIDTH):
        memory = of_stress * len(grid.absorbed[axis]) // 2 + 3 * (cell + k)
        _absorb_one(grid, column, k, axis, 0, index, memory, of_stress)
        _absorb_one(grid, column, k, axis, 1, index, memory, of_stress)
        _absorb_one(grid, column, k, axis, 2, index, memory, of_stress)


@inlined
def _slot(grid: StaggeredGrid, axis: int, index: int) -> int:
    """A column's place in the two absorbing layers of an axis, or −1."""
    rim = len(grid.ratios) + 1
    from_end = grid.shape[axis] - rim - 1 - index
    return index - rim if index - rim < SIDE_LAYER else SIDE_LAYER + from_end if from_end < SIDE_LAYER else -1


@inlined
def absorb(grid: StaggeredGrid, column: CellColumn, i: int, j: int, of_stress: bool) -> None:
    _, north, depth = grid.shape
    if not len(grid.absorption):
        return
    if _slot(grid, 0, i) >= 0:
        _absorb_along(grid, column, 0, i, (_slot(grid, 0, i) * north + j) * depth, of_stress)
    if _slot(grid, 1, j) >= 0:
        _absorb_along(grid, column, 1, j, (i * 2 * SIDE_LAYER + _slot(grid, 1, j)) * depth, of_stress)
    if column.stop == depth:
        _absorb_along(grid, column, 2, 0, (i * north + j) * BOTTOM_LAYER - (depth - BOTTOM_LAYER), of_stress)


@inlined
def mirror(grid: StaggeredGrid, column: CellColumn, field: int, between_nodes: int, sign: int) -> None:
    """Velocities are even about the free surface and its tractions odd, which keeps energy and reciprocity."""
    ghosts, at = slab_of(grid, column, field, -GHOSTS)
    for above in range(1, len(grid.ratios) + 2):
        ghosts[u64(at + WIDTH - above)] = f32(sign) * ghosts[u64(at + BUNDLE * GHOSTS + above - between_nodes)]
