"""Cells a pitch wide over the bundle, with 3 × 3 samples in each.

A picture holds no detail finer than a third of a pitch, so it is made on these samples and then
enlarged to the camera's pixels.
"""

import math

import numpy as np
from scipy import ndimage

from napari_oem.numerics.compiled import in_parallel, lean_kernel, with_scratch
from napari_oem.numerics.vectors import WIDTH

SAMPLES = 3
BORDER = 4  # Unused cells on each side, as far as any loop looks from a cell in use.
_MOST_CELLS_A_CORE = 16


class CellGrid:
    """Arrays on it are ``(rows, planes, columns)``, so that a row's cells make vectors.

    Attributes
    ----------
    cell : float
        Side of a cell, in pixels.
    in_use, sampled : (rows, columns) bool arrays
        The cells that the mask's pixels draw on, and those that these cells look at.
    spans : (rows, 2) array
        Each row's first column in use, and the one after its last.
    """

    def __init__(self, mask: np.ndarray, pitch: float, core_count: int) -> None:
        self._mask = np.array(mask, order="C")
        ends = np.array([np.flatnonzero(mask.any(axis=1 - axis))[[0, -1]] for axis in (0, 1)])
        extent = ends[:, 1] - ends[:, 0]
        self.cell = max(pitch, math.sqrt(extent.prod() / (_MOST_CELLS_A_CORE * core_count)))
        self._corner = ends[:, 0] - (BORDER + 1) * self.cell
        rows, columns = (extent / self.cell).astype(int) + 2 * (BORDER + 1) + 2
        # A row's last vector may reach past its last cell.
        self.shape = int(rows), int(columns) + WIDTH - 1

        holds_pixel = mask
        for axis, size in enumerate(self.shape):
            cells = (np.arange(mask.shape[axis]) - self._corner[axis]) / self.cell
            cells, firsts = np.unique(np.clip(cells, 0, size - 1).astype(int), return_index=True)
            merged = np.logical_or.reduceat(holds_pixel, firsts, axis=0)
            holds_pixel = np.zeros((merged.shape[1], size), bool)
            holds_pixel[:, cells] = merged.T
        self.in_use = ndimage.maximum_filter(holds_pixel, 3)
        self.sampled = ndimage.maximum_filter(self.in_use, 3)
        last = self.shape[1] - self.in_use[:, ::-1].argmax(axis=1)
        self.spans = np.column_stack([self.in_use.argmax(axis=1), last * self.in_use.any(axis=1)])
        self._taps = [self._taps_along(axis) for axis in (0, 1)]
        self._pixel_columns = int(ends[1, 0]), int(ends[1, 1]) + 1

    def in_samples(self, pixels: np.ndarray) -> np.ndarray:
        """``(..., 2)`` pixel positions on the grid of samples."""
        return (pixels - self._corner) * (SAMPLES / self.cell) - 0.5

    def sample_mask(self) -> np.ndarray:
        """`sampled`, for each sample."""
        return self.sampled.repeat(SAMPLES, axis=0).repeat(SAMPLES, axis=1)

    def as_planes(self, samples: np.ndarray) -> np.ndarray:
        """A picture of samples as ``(rows, 9, columns)``."""
        rows, columns = self.shape
        planes = samples.reshape(rows, SAMPLES, columns, SAMPLES).transpose(0, 1, 3, 2)
        return np.ascontiguousarray(planes).reshape(rows, SAMPLES**2, columns)

    def enlarge(
        self, planes: np.ndarray, scale: float, offset: float, outside: float, *, cubic: bool = True
    ) -> np.ndarray:
        """``scale * planes + offset`` at the mask's pixels. Only `cubic` weights can overshoot."""
        (rows, down), (columns, across) = self._taps
        # The samples of a row lie in three planes.
        places = (columns % SAMPLES * self.shape[1] + columns // SAMPLES).astype(np.uint32)
        lines = planes.reshape(SAMPLES * self.shape[0], -1)
        out = np.empty(self._mask.shape, np.float32)
        taps = rows, np.float32(scale) * down[int(cubic)], places, across[int(cubic)]
        numbers = *self._pixel_columns, np.float32(offset), np.float32(outside)
        in_parallel(
            with_scratch(_enlarge, 4 * out.shape[1]),
            len(out),
            lines,
            *taps,
            self._mask,
            *numbers,
            out,
        )
        return out

    def _taps_along(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The four samples about each pixel, with linear weights and cubic ones (Keys, 1981)."""
        at = self.in_samples(np.arange(self._mask.shape[axis])[:, None])[:, axis, None]
        samples = np.floor(at) + np.arange(-1, 3)
        gap = np.abs(samples - at)
        cubic = np.where(
            gap < 1, (1.5 * gap - 2.5) * gap**2 + 1, ((2.5 - 0.5 * gap) * gap - 4) * gap + 2
        )
        samples = np.clip(samples, 0, SAMPLES * self.shape[axis] - 1).astype(np.int64)
        return samples, np.array([np.maximum(1 - gap, 0), cubic], np.float32)


def sample_places(side: int, planes: int, columns: int) -> np.ndarray:
    """Where the `side` × `side` samples about a cell's centre lie in an array, from that cell."""
    cells, within = np.divmod(np.arange(side) - side // 2 + 1, SAMPLES)
    down, across = (cells * planes + within * SAMPLES) * columns, within * columns + cells
    return (down[:, None] + across).ravel()


@lean_kernel
def _enlarge(
    start: int,
    stop: int,
    lines: np.ndarray,
    rows: np.ndarray,
    down: np.ndarray,
    places: np.ndarray,
    across: np.ndarray,
    mask: np.ndarray,
    left: int,
    right: int,
    offset: float,
    outside: float,
    out: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Enlarge each line of samples across, keep the last four, and mix those down."""
    width = out.shape[1]
    newest = -1
    for row in range(start, stop):
        for tap in range(4):
            line = rows[row, tap]
            if line > newest:
                newest, slot = line, np.uint64(line % 4 * width)
                for column in range(np.uint64(left), np.uint64(right)):
                    total = np.float32(0)
                    for k in range(4):
                        total += across[column, k] * lines[line, places[column, k]]
                    kept[slot + column] = total
        a, b, c, d = down[row, 0], down[row, 1], down[row, 2], down[row, 3]
        first, second = kept[rows[row, 0] % 4 * width :], kept[rows[row, 1] % 4 * width :]
        third, fourth = kept[rows[row, 2] % 4 * width :], kept[rows[row, 3] % 4 * width :]
        for column in range(width):
            total = offset + a * first[column] + b * second[column]
            total += c * third[column] + d * fourth[column]
            out[row, column] = total if mask[row, column] else outside
