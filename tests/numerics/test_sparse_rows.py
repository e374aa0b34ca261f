import numpy as np
import pytest
from scipy import sparse

from napari_oem.numerics.sparse_rows import entries_of


@pytest.mark.parametrize("rows", [[], [1], [3, 0, 1, 3]])
def test_entries_are_those_that_scipy_picks(rows):
    matrix = sparse.csr_array(np.array([[1, 0, 2], [0, 0, 0], [0, 3, 0], [4, 5, 6]]))
    rows = np.array(rows, int)
    np.testing.assert_array_equal(matrix.data[entries_of(matrix, rows)], matrix[rows].data)
