"""Nearest points within a short reach. For evenly spread cores a grid beats a k-d tree sixfold."""

import math

import numpy as np

from napari_oem.numerics.compiled import in_parallel, kernel

_WORTH_THREADS = 8000  # Places.


def nearest(
    points: np.ndarray, places: np.ndarray, count: int, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Distances to, and indices of, the `count` `points` nearest to each place, nearest first.

    Where fewer lie within `reach`, the distance is `reach` and the index repeats the first (0 if
    there is none).
    """
    # Stored a rank a row, so that NumPy reduces over each place's few neighbours quickly.
    squares = np.full((count, len(places)), float(reach) ** 2)
    indices = np.zeros((count, len(places)), np.int64)
    if len(points) and len(places):
        listed, sought = (np.array(each.T, float, order="C") for each in (points, places))
        arguments = listed, sought, float(reach), squares, indices
        if len(places) < _WORTH_THREADS:
            _search_share(0, len(places), *arguments)
        else:
            in_parallel(_search_share, len(places), *arguments)
    return np.sqrt(squares, out=squares).T, indices.T


def _search_share(
    start: int,
    stop: int,
    points: np.ndarray,
    places: np.ndarray,
    reach: float,
    squares: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Search about some of the ``(2, M)`` places, on a grid of the ``(2, N)`` points."""
    low = points.min(axis=1, keepdims=True)
    extent = points.max(axis=1, keepdims=True) - low
    size = max(reach, extent.max() / (8 * math.sqrt(points.shape[1])))
    shape = (extent // size).astype(np.int64) + 3

    def cells(positions: np.ndarray) -> np.ndarray:
        rows, columns = np.clip((positions - low) / size + 1, 1, shape - 2).astype(np.int64)
        return rows * shape[1] + columns

    homes = cells(points)
    ends = np.bincount(homes, minlength=shape.prod()).cumsum()
    grid = homes, ends, np.empty_like(homes), int(shape[1, 0])
    best = np.empty(len(squares)), np.empty(len(squares), np.int64)
    _search(start, points, places, cells(places[:, start:stop]), *grid, *best, squares, indices)


@kernel
def _search(
    start: int,
    points: np.ndarray,
    places: np.ndarray,
    cells: np.ndarray,
    homes: np.ndarray,
    edges: np.ndarray,
    order: np.ndarray,
    width: int,
    least: np.ndarray,
    whose: np.ndarray,
    squares: np.ndarray,
    indices: np.ndarray,
) -> None:
    # A counting sort, which turns `edges` from the end of each cell's points into their start.
    for j in range(len(homes) - 1, -1, -1):
        edges[homes[j]] -= 1
        order[edges[homes[j]]] = j
    count = len(least)
    for i in range(len(cells)):
        row, column, limit = places[0, start + i], places[1, start + i], squares[0, start + i]
        found = 0
        for cell in (cells[i], cells[i] - width, cells[i] + width):
            # The grid's border is empty, so its last cell starts where all the points end.
            last = cell + 2 if cell + 2 < len(edges) else cell + 1
            for j in range(edges[cell - 1], edges[last]):
                point = np.uintp(order[np.uintp(j)])
                down, across = points[0, point] - row, points[1, point] - column
                square = down * down + across * across
                if square < limit:
                    slot = found if found < count else count - 1
                    while slot > 0 and least[slot - 1] > square:
                        least[slot], whose[slot] = least[slot - 1], whose[slot - 1]
                        slot -= 1
                    least[slot], whose[slot] = square, point
                    found += 1
                    if found >= count:
                        limit = least[count - 1]
        for slot in range(count if found else 0):
            if slot < found:
                squares[slot, start + i] = least[slot]
            indices[slot, start + i] = whose[slot if slot < found else 0]
