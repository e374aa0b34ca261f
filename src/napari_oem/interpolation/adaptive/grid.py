"""Cells a pitch wide over the bundle, with 3 × 3 samples in each.

A picture holds no detail finer than a third of a pitch, so it is made on these samples and then
enlarged to the camera's pixels.
"""

import math

import numpy as np
from scipy import ndimage

from napari_oem.numerics.compiled import in_parallel, kernel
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
        self._mask = mask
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
        self._taps = [self._cubic_taps(axis) for axis in (0, 1)]
        self._pixel_spans = np.column_stack(
            [mask.argmax(axis=1), (mask.shape[1] - mask[:, ::-1].argmax(axis=1)) * mask.any(axis=1)]
        )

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
        self, planes: np.ndarray, scale: float, offset: float, outside: float
    ) -> np.ndarray:
        """``scale * planes + offset`` at the mask's pixels, by cubic convolution."""
        (rows, down), (columns, across) = self._taps
        # The samples of a row lie in three planes.
        places = columns % SAMPLES * self.shape[1] + columns // SAMPLES
        lines = planes.reshape(SAMPLES * self.shape[0], -1)
        out = np.empty(self._mask.shape, np.float32)
        numbers = np.array([scale, offset, outside], np.float32)
        arguments = rows, down, places.astype(np.uint32), across, self._pixel_spans, self._mask
        in_parallel(_enlarge, len(out), lines, *arguments, numbers, out)
        return out

    def _cubic_taps(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The four samples about each pixel, and their weights (Keys, 1981)."""
        at = self.in_samples(np.arange(self._mask.shape[axis])[:, None])[:, axis, None]
        samples = np.floor(at) + np.arange(-1, 3)
        gap = np.abs(samples - at)
        weights = np.where(
            gap < 1, (1.5 * gap - 2.5) * gap**2 + 1, ((2.5 - 0.5 * gap) * gap - 4) * gap + 2
        )
        last = SAMPLES * self.shape[axis] - 1
        return np.clip(samples, 0, last).astype(np.int64), weights.astype(np.float32)


def sample_places(side: int, planes: int, columns: int) -> np.ndarray:
    """Where the `side` × `side` samples about a cell's centre lie in an array, from that cell."""
    cells, within = np.divmod(np.arange(side) - side // 2 + 1, SAMPLES)
    down, across = (cells * planes + within * SAMPLES) * columns, within * columns + cells
    return (down[:, None] + across).ravel()


@kernel
def _enlarge(
    start: int,
    stop: int,
    lines: np.ndarray,
    rows: np.ndarray,
    down: np.ndarray,
    places: np.ndarray,
    across: np.ndarray,
    spans: np.ndarray,
    mask: np.ndarray,
    numbers: np.ndarray,
    out: np.ndarray,
) -> None:
    line = np.empty(lines.shape[1], np.float32)
    scale, offset, outside = numbers[0], numbers[1], numbers[2]
    for row in range(start, stop):
        for place in range(len(line)):
            total = np.float32(0)
            for tap in range(4):
                total += down[row, tap] * lines[rows[row, tap], place]
            line[place] = scale * total + offset
        for column in range(out.shape[1]):
            out[row, column] = outside
        for column in range(np.uint64(spans[row, 0]), np.uint64(spans[row, 1])):
            total = np.float32(0)
            for tap in range(4):
                total += across[column, tap] * line[places[column, tap]]
            out[row, column] = total if mask[row, column] else outside
