"""Velocity and stress on a staggered grid (Virieux, 1986; Levander, 1988): their storage, derivatives and updates.

The nine fields are kept in three bundles: the velocities, the stresses that need a derivative along east, and
the other stresses. A bundle is stored by east, north, slab of eight depths, field, and depth in the slab, so that
a loop down a column reads few and long streams. The grid's spacing and the time step are folded into the materials.
"""

from typing import NamedTuple

from solvers.compiled import Array, inlined
from solvers.lanes import WIDTH, Lanes, anchored, load, multiply_add, store, window

# Velocities along east, north and depth; then the stresses ee, nn, dd, en, ed and nd.
FIELDS = 9
STRESS = 3
# Each field's place among the bundles' nine.
BUNDLE = 3
_PLACES = (0, 1, 2, 3, 6, 8, 4, 5, 7)
GHOSTS = WIDTH  # A slab before each column: its mirror image above the free surface.
# A slab's moduli.
LAMBDA = 0
RIGIDITY = 1
SHEAR = 2
LOSSY_LAMBDA = 5
SHEAR_LOSS = 6
MECHANISMS = 3  # Of attenuation.


class StaggeredGrid(NamedTuple):
    shape: tuple[int, int, int]  # With a rim, as wide as the stencil reaches, on the four sides.
    ratios: tuple[float, ...]  # The stencil's further coefficients over its first.
    fields: Array
    buoyancies: Array  # By east, north, slab, axis and depth. Flat layers have one column for all.
    moduli: Array  # Likewise.
    absorption: Array  # By axis, on or between nodes, decay or gain, and index: the convolutional PML's coefficients.
    absorbed: tuple[Array, Array, Array]  # By axis: its memory of six derivatives.
    relaxation: Array  # By mechanism of attenuation: decay and gain.
    relaxing: Array  # By column, mechanism and stress: the memory variables.


class CellColumn(NamedTuple):
    at: int  # Its surface in the first field.
    material: int  # The same in an array of one material.
    first: int  # The depths to advance.
    stop: int
    rates: Array  # With attenuation, its six strain rates are kept here.


@inlined
def pair_of(a: int, b: int) -> int:
    return a if a == b else 2 + a + b


@inlined
def _stride(grid: StaggeredGrid, axis: int) -> int:
    return BUNDLE * (grid.shape[2] + GHOSTS) * (1 if axis else grid.shape[1])


@inlined
def surface_of(grid: StaggeredGrid, i: int, j: int) -> int:
    return i * _stride(grid, 0) + j * _stride(grid, 1) + BUNDLE * GHOSTS


@inlined
def slab_of(grid: StaggeredGrid, column: CellColumn, field: int, k: int) -> tuple[Array, int]:
    """The bundle's values from the slab that starts at depth k, and the field's place in them."""
    bundle, place = divmod(_PLACES[field], BUNDLE)
    return anchored(grid.fields, column.at + bundle * grid.shape[0] * _stride(grid, 0) + BUNDLE * k), place * WIDTH


@inlined
def _neighbour(grid: StaggeredGrid, values: Array, at: int, axis: int, cells: int) -> Lanes:
    if axis < 2:
        return load(values, at + cells * _stride(grid, axis))
    upper = at - (BUNDLE * WIDTH if cells < 0 else 0)
    return window(load(values, upper), load(values, upper + BUNDLE * WIDTH), cells % WIDTH)


@inlined
def slope_of(grid: StaggeredGrid, column: CellColumn, field: int, k: int, axis: int, forward: bool) -> Lanes:
    """A field's derivative half a cell ahead or behind."""
    values, at = slab_of(grid, column, field, k)
    ahead = int(forward)
    slope = _neighbour(grid, values, at, axis, ahead) - _neighbour(grid, values, at, axis, ahead - 1)
    for term in range(len(grid.ratios)):
        further = _neighbour(grid, values, at, axis, ahead + 1 + term)
        slope = multiply_add(further - _neighbour(grid, values, at, axis, ahead - 2 - term), grid.ratios[term], slope)
    return slope


@inlined
def add_to(values: Array, at: int, change: Lanes) -> None:
    store(values, at, load(values, at) + change)


@inlined
def column_at(grid: StaggeredGrid, rates: Array, i: int, j: int, span: tuple[int, int]) -> CellColumn:
    material = (i * grid.shape[1] + j) * grid.shape[2] if len(grid.moduli) > 1 else 0
    return CellColumn(surface_of(grid, i, j), material, span[0], span[1], rates)


@inlined
def modulus_of(grid: StaggeredGrid, column: CellColumn, row: int, k: int) -> Lanes:
    return load(grid.moduli, (column.material + k) * grid.moduli.shape[3] + row * WIDTH)


@inlined
def add_product(grid: StaggeredGrid, column: CellColumn, field: int, k: int, factor: Lanes, rate: Lanes) -> None:
    values, at = slab_of(grid, column, field, k)
    store(values, at, multiply_add(factor, rate, load(values, at)))


@inlined
def accelerate(grid: StaggeredGrid, column: CellColumn, axis: int, k: int, force: Lanes) -> None:
    add_product(grid, column, axis, k, load(grid.buoyancies, 3 * (column.material + k) + axis * WIDTH), force)


@inlined
def stretch(grid: StaggeredGrid, column: CellColumn, k: int, rates: tuple[Lanes, Lanes, Lanes]) -> None:
    pressure = modulus_of(grid, column, LAMBDA, k) * (rates[0] + rates[1] + rates[2])
    rigidity = 2.0 * modulus_of(grid, column, RIGIDITY, k)
    for axis in range(3):
        values, at = slab_of(grid, column, STRESS + axis, k)
        add_to(values, at, multiply_add(rigidity, rates[axis], pressure))


@inlined
def shear(grid: StaggeredGrid, column: CellColumn, pair: int, k: int, rate: Lanes) -> None:
    add_product(grid, column, STRESS + pair, k, modulus_of(grid, column, SHEAR + pair - 3, k), rate)
