"""Dense linear algebra on many threads, with the same bits for any number of them.

A threaded library splits its sums by the number of threads. Here the tiles are fixed, and each is one call of a
library that the caller has limited to one thread.
"""

from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from solvers.compiled import Array
from solvers.parallel import in_threads

_TILE = 256


def _tiles(size: int) -> list[slice]:
    return [slice(first, min(first + _TILE, size)) for first in range(0, size, _TILE)]


def subtract_square(matrix: Array, rows: Array, threads: int) -> None:
    """Take `rows.T @ rows` from the lower triangle."""

    def subtract(tile: slice) -> None:
        matrix[tile, : tile.stop] -= rows[:, tile].T @ rows[:, : tile.stop]

    in_threads(subtract, _tiles(len(matrix))[::-1], threads)


def inverse_cholesky(matrix: Array, threads: int) -> Array:
    """L⁻¹, where L Lᵀ is the matrix. Only its lower triangle is read, and it is overwritten."""
    tiles = _tiles(len(matrix))
    inverse = np.zeros(matrix.shape)

    def reduced(column: slice, row: slice) -> Array:
        return matrix[row, column] - matrix[row, : column.start] @ matrix[column, : column.start].T

    def factor(column: slice, row: slice) -> None:
        matrix[row, column] = reduced(column, row) @ inverse[column, column].T

    def invert(number: int) -> None:
        column = tiles[number]
        for row in tiles[number + 1 :]:
            between = slice(column.start, row.start)
            inverse[row, column] = -inverse[row, row] @ (matrix[row, between] @ inverse[between, column])

    for number, column in enumerate(tiles):
        own = np.linalg.cholesky(reduced(column, column))
        inverse[column, column] = solve_triangular(own, np.eye(len(own)), lower=True)
        in_threads(partial(factor, column), tiles[number + 1 :], threads)
    in_threads(invert, range(len(tiles)), threads)
    return inverse
