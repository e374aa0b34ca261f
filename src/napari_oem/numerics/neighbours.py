"""Nearest points within a short reach. For evenly spread cores a grid beats a k-d tree sixfold."""

import math

import numpy as np

from napari_oem.numerics.compiled import kernel


def nearest(
    points: np.ndarray, places: np.ndarray, count: int, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Distances to, and indices of, the `count` `points` nearest to each place, nearest first.

    Where fewer lie within `reach`, the distance is `reach` and the index repeats the first (0 if
    there is none).
    """
    distances = np.full((len(places), count), float(reach) ** 2)
    indices = np.zeros((len(places), count), np.int64)
    if len(points) == 0:
        return np.sqrt(distances), indices
    low = np.array([points[:, 0].min(), points[:, 1].min()])
    extent = np.array([points[:, 0].max(), points[:, 1].max()]) - low
    size = max(reach, extent.max() / (8 * math.sqrt(len(points))))
    shape = (extent // size).astype(np.int64) + 3

    def cells(positions: np.ndarray) -> np.ndarray:
        rows, columns = (
            np.clip((positions[:, axis] - low[axis]) / size + 1, 1, shape[axis] - 2).astype(
                np.int64
            )
            for axis in (0, 1)
        )
        return rows * shape[1] + columns

    homes = cells(points)
    order = np.argsort(homes, kind="stable")
    starts = np.r_[0, np.bincount(homes, minlength=shape.prod()).cumsum()]
    sought = np.array(places, float, order="C")
    listed = np.ascontiguousarray(points[order], float)
    _search(listed, order, starts, shape[1], sought, cells(places), distances, indices)
    return np.sqrt(distances, out=distances), indices


@kernel
def _search(
    points: np.ndarray,
    names: np.ndarray,
    starts: np.ndarray,
    width: int,
    places: np.ndarray,
    cells: np.ndarray,
    squares: np.ndarray,
    indices: np.ndarray,
) -> None:
    count = squares.shape[1]
    for i in range(len(places)):
        found = 0
        for cell in (cells[i], cells[i] - width, cells[i] + width):
            for j in range(starts[cell - 1], starts[cell + 2]):
                down, across = points[j, 0] - places[i, 0], points[j, 1] - places[i, 1]
                square = down * down + across * across
                if square < squares[i, count - 1]:
                    slot = found if found < count else count - 1
                    while slot > 0 and squares[i, slot - 1] > square:
                        squares[i, slot], indices[i, slot] = (
                            squares[i, slot - 1],
                            indices[i, slot - 1],
                        )
                        slot -= 1
                    squares[i, slot], indices[i, slot] = square, names[j]
                    found += 1
        for slot in range(found, count):
            indices[i, slot] = indices[i, 0]
