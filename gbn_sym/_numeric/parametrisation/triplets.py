"""The nonzero entries of some rows of a Jacobian, whether it is dense or sparse."""

from __future__ import annotations

import numpy as np

from .sweeps import FloatMatrix


def triplets(matrix: FloatMatrix, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values in matrix[chosen], without the cost of building a sparse matrix."""
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix[chosen].nonzero()
        return rows, columns, matrix[chosen[rows], columns]
    counts = matrix.indptr[chosen + 1] - matrix.indptr[chosen]
    rows = np.repeat(np.arange(len(chosen)), counts)
    places = np.arange(len(rows)) + (matrix.indptr[chosen] - np.cumsum(counts) + counts)[rows]
    kept = matrix.data[places] != 0
    return rows[kept], matrix.indices[places[kept]], matrix.data[places[kept]]
