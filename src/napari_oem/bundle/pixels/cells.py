"""A coarse grid over the camera, for maps that need not show single cores."""

import numpy as np
from scipy import ndimage


class Cells:
    """Square cells of `size` whole pixels, that cover a frame of this `shape`."""

    def __init__(self, shape: tuple[int, ...], size: float) -> None:
        self.size = max(round(size), 1)
        self.shape = -(-shape[0] // self.size), -(-shape[1] // self.size)

    def of(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and column of the cell nearest to each of the ``(N, 2)`` places."""
        rows, columns = (
            np.clip((axis + 0.5) / self.size, 0, side - 1).astype(np.intp)
            for axis, side in zip(places.T, self.shape, strict=True)
        )
        return rows, columns

    def centres(self, chosen: np.ndarray) -> np.ndarray:
        """The ``(n, 2)`` middles, in pixels, of the `chosen` cells."""
        return (np.argwhere(chosen) + 0.5) * self.size - 0.5

    def totals(self, places: np.ndarray, *weights: np.ndarray) -> np.ndarray:
        """For each array of `weights`, a map of its sum over the places in each cell."""
        homes, count = np.ravel_multi_index(self.of(places), self.shape), np.prod(self.shape)
        return np.reshape([np.bincount(homes, each, count) for each in weights], (-1, *self.shape))

    def means(self, picture: np.ndarray) -> np.ndarray:
        """The mean of `picture` in each cell."""
        padding = [(0, -side % self.size) for side in picture.shape]
        rows = np.pad(picture, padding, mode="edge").reshape(self.shape[0], self.size, -1).sum(1)
        return rows.reshape(*self.shape, self.size) @ np.full(self.size, self.size**-2, rows.dtype)

    def distances(self, places: np.ndarray) -> np.ndarray:
        """Pixels from each cell to the nearest that holds one of the places."""
        empty = np.ones(self.shape, bool)
        empty[self.of(places)] = False
        return ndimage.distance_transform_edt(empty) * self.size
