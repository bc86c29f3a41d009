"""Arithmetic on points and 3 × 3 matrices inside kernels."""

import math

from solvers.compiled import Array, inlined, step
from solvers.geometry import Point


@inlined
def point_of(row: Array) -> Point:
    return row[0], row[1], row[2]


@inlined
def put_point(row: Array, point: Point) -> None:
    row[0], row[1], row[2] = point


@inlined
def plus(a: Point, b: Point, scale: float) -> Point:
    """a + scale × b"""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@inlined
def minus(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scaled(a: Point, scale: float) -> Point:
    return scale * a[0], scale * a[1], scale * a[2]


@inlined
def between(a: Point, b: Point, share: float) -> Point:
    return plus(a, minus(b, a), share)


@inlined
def norm2(a: Point) -> float:
    return a[0] * a[0] + a[1] * a[1] + a[2] * a[2]


@inlined
def clipped(a: Point, low: Point, high: Point) -> Point:
    return min(max(a[0], low[0]), high[0]), min(max(a[1], low[1]), high[1]), min(max(a[2], low[2]), high[2])


@inlined
def along(axis: int, length: float) -> Point:
    return length * (axis == 0), length * (axis == 1), length * (axis == 2)


@step
def add_outer(matrix: Array, a: Point, weight: float) -> None:
    for row in range(3):
        for column in range(3):
            matrix[row, column] += weight * a[row] * a[column]


@step
def cholesky(matrix: Array) -> None:
    """Replace the lower triangle of a symmetric, positive matrix by its Cholesky factor."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            floor = 1e-12 * matrix[row, row] + 1e-30
            matrix[row, column] = math.sqrt(max(rest, floor)) if column == row else rest / matrix[column, column]


@inlined
def lower_times(factor: Array, a: Point) -> Point:
    return (
        factor[0, 0] * a[0],
        factor[1, 0] * a[0] + factor[1, 1] * a[1],
        factor[2, 0] * a[0] + factor[2, 1] * a[1] + factor[2, 2] * a[2],
    )


@inlined
def lower_solve(factor: Array, a: Point) -> Point:
    x = a[0] / factor[0, 0]
    y = (a[1] - factor[1, 0] * x) / factor[1, 1]
    return x, y, (a[2] - factor[2, 0] * x - factor[2, 1] * y) / factor[2, 2]


@inlined
def upper_solve(factor: Array, a: Point) -> Point:
    """Solve with the transpose of a lower factor."""
    z = a[2] / factor[2, 2]
    y = (a[1] - factor[2, 1] * z) / factor[1, 1]
    return (a[0] - factor[1, 0] * y - factor[2, 0] * z) / factor[0, 0], y, z
