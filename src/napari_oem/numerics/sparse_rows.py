"""A few rows of a sparse matrix. scipy's own indexing takes ten times as long for so few."""

import numpy as np
from scipy import sparse


def entries_of(matrix: sparse.csr_array, rows: np.ndarray) -> np.ndarray:
    """Where in ``matrix.data`` and ``matrix.indices`` these `rows` lie, one after another."""
    starts = matrix.indptr[rows]
    lengths = matrix.indptr[rows + 1] - starts
    return np.repeat(starts - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())
