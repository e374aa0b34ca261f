"""Nearest points within a short reach. For evenly spread cores a grid beats a k-d tree sixfold."""

import math

import numpy as np
from scipy.spatial import KDTree

from napari_oem.numerics.compiled import THREADS, in_parallel, lean_kernel

_WORTH_THREADS = 20_000  # Neighbours sought.
_ROOM = 1.15  # Times the area that evenly spread points would need.
_CROWDED = 3.0
_FEW_POINTS = 200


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
        if len(places) * count < _WORTH_THREADS:
            _search_share(0, len(places), *arguments)
        else:
            in_parallel(_search_share, len(places), *arguments)
    return np.sqrt(squares, out=squares).T, indices.T


def nearest_indices(points: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """The ``(places, count)`` indices of the nearest `points`, however far, nearest first."""
    indices, left = np.empty((len(places), count), np.int64), np.arange(len(places))
    axes = np.array(points.T, float, order="C")
    axes -= axes.min(axis=1, keepdims=True)
    extent = axes.max(axis=1)
    reach = math.sqrt(_ROOM * count * extent.prod() / (math.pi * len(points)))
    if len(points) > _FEW_POINTS and 0 < reach < extent.min():
        rows, columns = (axes / reach).astype(np.int64)
        crowds = np.bincount(rows * (columns.max() + 1) + columns)
        # A grid is slow if most points lie in a small part of it.
        for wider in (1, 2) if crowds @ crowds < _CROWDED * count * len(points) else ():
            distances, indices[left] = nearest(points, places[left], count, wider * reach)
            left = left[distances[:, -1] >= wider * reach * (1 - 1e-9)]
    if len(left):
        tree = KDTree(points, balanced_tree=False)
        workers = THREADS if len(left) * count > _WORTH_THREADS else 1
        indices[left] = tree.query(places[left], k=count, workers=workers)[1].reshape(-1, count)
    return indices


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
    grid = homes, ends, np.empty_like(homes), np.empty(2 * len(homes)), int(shape[1, 0])
    found = np.empty(len(homes) + 1), np.empty(len(homes) + 1, np.int64)
    _search(start, points, places, cells(places[:, start:stop]), *grid, *found, squares, indices)


@lean_kernel
def _search(
    start: int,
    points: np.ndarray,
    places: np.ndarray,
    cells: np.ndarray,
    homes: np.ndarray,
    edges: np.ndarray,
    order: np.ndarray,
    ordered: np.ndarray,
    width: int,
    least: np.ndarray,
    whose: np.ndarray,
    squares: np.ndarray,
    indices: np.ndarray,
) -> None:
    # A counting sort, which turns `edges` from the end of each cell's points into their start.
    for j in range(len(homes) - 1, -1, -1):
        at = edges[homes[j]] = edges[homes[j]] - 1
        order[at], ordered[2 * at], ordered[2 * at + 1] = j, points[0, j], points[1, j]
    count = len(squares)
    for i in range(len(cells)):
        row, column, limit = places[0, start + i], places[1, start + i], squares[0, start + i]
        found = 0
        for step in range(3):
            cell = cells[i] + ((step + 1) % 3 - 1) * width
            # The grid's border is empty, so its last cell starts where all the points end.
            for j in range(edges[cell - 1], edges[cell + 1 + (cell + 2 < len(edges))]):
                down = ordered[np.uintp(2 * j)] - row
                across = ordered[np.uintp(2 * j + 1)] - column
                square = least[np.uintp(found)] = down * down + across * across
                whose[np.uintp(found)] = j
                found += square < limit
        # An insertion sort, which keeps only the first `count`.
        for j in range(1, found):
            square, point, slot = least[j], whose[j], j if j < count else count
            while slot > 0 and least[np.uintp(slot - 1)] > square:
                here, before = np.uintp(slot), np.uintp(slot - 1)
                least[here], whose[here] = least[before], whose[before]
                slot -= 1
            least[slot], whose[slot] = square, point
        for slot in range(count if found else 0):
            if slot < found:
                squares[slot, start + i] = least[slot]
            indices[slot, start + i] = order[whose[slot if slot < found else 0]]
