"""The system's matrix K, laid out for drawing one core at a time."""

from typing import NamedTuple

import numpy as np

from napari_oem.model.system import System
from napari_oem.numerics.compiled import kernel

CHUNK = 4
_NEIGHBOURHOOD = 1024  # Consecutive cores, whose rows stay in the cache together.


class Columns(NamedTuple):
    """K's columns, each padded with zeros to whole chunks, so that loops over them unroll.

    The data's rows are scaled by `row_scales`, which leaves σ² as the variance of every one.
    Column c is that of core ``cores[c]``. Its entries in the data's rows begin at ``starts[2c]``,
    and those in the prior's at ``starts[2c + 1]``.
    """

    cores: np.ndarray  # uint32
    starts: np.ndarray  # uint32
    rows: np.ndarray  # uint32
    entries: np.ndarray
    squares: np.ndarray  # Summed as `starts` divides them.

    @classmethod
    def of(cls, system: System) -> "Columns":
        """Columns of one length follow one another, so that the ends of loops are foreseen."""
        size, matrix = system.size, system.matrix
        ends = matrix.indptr
        # Column 2i is core i's in the data's rows, and column 2i + 1 its own in the prior's.
        halves = 2 * matrix.indices.astype(np.int32)
        halves[ends[size] :] += 1
        chunks = -(-np.bincount(halves, minlength=2 * size).reshape(size, 2) // CHUNK)
        cores = np.lexsort((*chunks.T, np.arange(size) // _NEIGHBOURHOOD))
        starts = CHUNK * np.append(0, chunks[cores].cumsum())

        # Padding points at a few rows in turn: writes to a single one would wait for each other.
        rows = np.resize(np.arange(min(2 * size, 32), dtype=np.uint32), starts[-1])
        entries, squares = np.zeros(len(rows)), np.zeros(2 * size)
        places = (2 * np.argsort(cores)[:, None] + np.arange(2)).ravel()
        listed = ends.astype(np.int64), places.astype(np.int32)[halves], matrix.data
        _transpose(*listed, row_scales(system), starts.copy(), rows, entries, squares)
        return cls(cores.astype(np.uint32), starts.astype(np.uint32), rows, entries, squares)


def row_scales(system: System) -> np.ndarray:
    """The square root of each row's weight."""
    return np.sqrt(system.precisions(1.0, 1.0))


def weighted_residuals(system: System, intensity: np.ndarray) -> np.ndarray:
    """`System.residuals` in the scaled rows, as a chain keeps them."""
    return row_scales(system) * system.residuals(intensity)


@kernel
def _transpose(
    ends: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    scales: np.ndarray,
    free: np.ndarray,
    rows: np.ndarray,
    entries: np.ndarray,
    squares: np.ndarray,
) -> None:
    for row in range(len(scales)):
        for k in range(ends[row], ends[row + 1]):
            column, entry = columns[k], scales[row] * values[k]
            rows[free[column]], entries[free[column]] = row, entry
            squares[column] += entry * entry
            free[column] += 1
