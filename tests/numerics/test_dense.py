import numpy as np
import pytest

from napari_oem.numerics import dense
from napari_oem.numerics.doubles import padded


def laid_out(matrices, sides):
    count, size, width = sides.shape
    systems = np.zeros((count, size, padded(width + size)))
    systems[:, :, : width + size] = np.concatenate([sides, matrices], axis=2)
    return systems


@pytest.mark.parametrize(("size", "width"), [(1, 1), (20, 1), (16, 16), (37, 16), (60, 64)])
def test_agrees_with_numpy(size, width):
    rng = np.random.default_rng(size)
    roots, sides = rng.normal(size=(3, size, size)), rng.normal(size=(3, size, width))
    matrices, diagonals = roots @ roots.swapaxes(1, 2), rng.uniform(0.1, 1, (3, size))
    solved = dense.solve(laid_out(matrices, sides), width, diagonals)
    matrices += diagonals[..., None] * np.eye(size)
    expected = np.linalg.solve(matrices, sides)
    np.testing.assert_allclose(solved.solutions[..., :width], expected, atol=1e-10)
    np.testing.assert_allclose(solved.forms[:, :width], (expected * sides).sum(axis=1))
    np.testing.assert_allclose(1 / solved.reciprocals.prod(axis=1), np.linalg.det(matrices))


def test_a_repeated_row_has_no_weight():
    solved = dense.solve(laid_out(np.ones((1, 2, 2)), np.ones((1, 2, 1))), 1, np.zeros((1, 2)))
    assert list(solved.solutions[0, :, 0]) == [1, 0]
