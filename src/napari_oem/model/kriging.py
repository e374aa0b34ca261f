"""The best linear guess at some places from a few cores near them, under the prior."""

import numpy as np

from napari_oem.model.covariance import look_up
from napari_oem.numerics import dense
from napari_oem.numerics.compiled import aligned, lean_kernel
from napari_oem.numerics.doubles import WIDTH, load, padded, store


def krige(
    table: np.ndarray,
    positions: np.ndarray,
    members: np.ndarray,
    nuggets: np.ndarray,
    targets: np.ndarray,
) -> dense.Solved:
    """The weights of each row of `members` at its `targets`, and the variance they explain.

    Parameters
    ----------
    table : array
        From `correlation_table`.
    positions : (N, 2) array, in pitches
    members : (count, size) array of cores
    nuggets : (N,) array
        Each core's noise variance, as a share of γ².
    targets : (2, count, places) array, in pitches
    """
    (count, size), sides = members.shape, targets.shape[2]
    points = np.zeros((2, count, padded(sides + size)))
    points[:, :, :sides] = targets
    points[:, :, sides : sides + size] = positions.take(members, axis=0).transpose(2, 0, 1)
    systems = aligned((count, size, points.shape[2]))
    _correlate(table, *points, sides, systems)
    return dense.solve(systems, sides, nuggets.take(members))


@lean_kernel
def _correlate(
    table: np.ndarray, rows: np.ndarray, columns: np.ndarray, sides: int, systems: np.ndarray
) -> None:
    count, size, pitch = systems.shape
    for system in range(count):
        for i in range(size):
            row, column = rows[system, sides + i], columns[system, sides + i]
            for j in range(0, pitch, WIDTH):
                down = load(rows, system * pitch + j) - row
                across = load(columns, system * pitch + j) - column
                values = look_up(table, down * down + across * across)
                store(systems, (system * size + i) * pitch + j, values)
