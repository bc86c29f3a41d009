"""Tiled linear algebra, against NumPy's."""

import numpy as np
from threadpoolctl import threadpool_limits

from solvers.dense import inverse_cholesky, subtract_square


def test_the_factor_is_numpys_and_has_the_same_bits_on_any_number_of_threads():
    rows = np.random.default_rng(0).standard_normal((900, 700))
    results = []
    with threadpool_limits(1):
        for threads in (1, 3):
            matrix = rows.T @ rows
            subtract_square(matrix, rows[:100], threads)
            results.append(inverse_cholesky(matrix, threads))
    np.testing.assert_array_equal(*results)
    np.testing.assert_allclose(results[0], np.linalg.inv(np.linalg.cholesky(rows[100:].T @ rows[100:])), atol=1e-10)
