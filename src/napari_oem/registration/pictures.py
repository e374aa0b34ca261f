"""Scattered values as small pictures to compare, and the smoothing of such pictures."""

import numpy as np
from scipy import ndimage, sparse


def bilinear_shares(positions: np.ndarray, shape: tuple[int, ...]) -> sparse.csc_array:
    """Shares each of ``(N, 2)`` positions among its four cells: ``(cells, N)``, float64.

    All four must lie within `shape`.
    """
    whole = positions.astype(np.intp)
    down, across = (positions - whole).T
    cells = (whole[:, 0] * shape[1] + whole[:, 1])[:, None] + [0, 1, shape[1], shape[1] + 1]
    shares = (1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across
    return sparse.csc_array(
        (np.column_stack(shares).ravel(), cells.ravel(), 4 * np.arange(len(positions) + 1)),
        shape=(shape[0] * shape[1], len(positions)),
    )


def box_blur(picture: np.ndarray, width: float, *, mode: str = "reflect") -> np.ndarray:
    """Two box filters about `width` wide: near enough to a Gaussian, in a third of its time."""
    side = 2 * round(width / 2) + 1
    return ndimage.uniform_filter(ndimage.uniform_filter(picture, side, mode=mode), side, mode=mode)
