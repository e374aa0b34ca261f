"""How each core's value is read from the pixels about it."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from napari_oem.bundle.spots import Spot
from napari_oem.bundle.windows import Windows, window_corners, window_pixels
from napari_oem.compiled import THREADS, in_parallel

# Pixel variance is taken as this plus the light, in units of a spot's peak. That stays within
# a few percent of the least noise whether read noise or shot noise rules.
_READ_NOISE = 0.5
_CROSS_TALK_PRICE = 1000.0  # Against noise variance, both squared and relative to the core.
_BLOCK = 250_000  # Numbers in the arrays of one block of cores, to stay in the cache.


class Neighbourhoods:
    """The window about each core, and the other cores whose spots reach into it."""

    def __init__(self, cores: np.ndarray, spot: Spot, pitch: float, shape: tuple[int, int]) -> None:
        self.cores, self.spot, self.pitch, self.shape = cores, spot, pitch, shape
        self.side = int(np.clip(round(2 * spot.reach(0.012)), 3, min(shape) // 8 * 8))
        count = 7 if spot.reach(0.012) < 0.8 * pitch else 13 if spot.width < 0.36 * pitch else 19
        distances, self.near = KDTree(cores, balanced_tree=False).query(
            cores, k=min(count, len(cores)), workers=THREADS
        )
        self.near[:, 0] = np.arange(len(cores))
        # Two points on one spot cannot be told apart: each reads all of it.
        self.distinct = distances > 0.45 * pitch
        self.distinct[:, 0] = True
        self.corners = window_corners(cores, self.side, shape)

    def offsets(self, which: slice | np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
        """Row and column distances from each near core to a window's pixels, (2, n, K, side)."""
        first = (corners[:, None] - self.cores[self.near[which]]).astype(np.float32)
        return first.transpose(2, 0, 1)[..., None] + np.arange(side, dtype=np.float32)

    def spots(self, which: slice | np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
        """The near cores' spots in these windows, ``(n, K, side * side)``. The own is first."""
        rows, columns = self.offsets(which, corners, side) ** 2
        spots = self.spot.at(np.repeat(rows, side, axis=-1) + np.tile(columns, side))
        spots *= self.distinct[which, :, None]
        return spots


def reading_weights(
    around: Neighbourhoods, reading: str, faulty: np.ndarray, clipped: np.ndarray
) -> Windows:
    """The weights that give each core's peak brightness.

    Pixels that are `faulty`, or `clipped` in the flat, get no weight. The flat and the frames
    are then read on the same sound pixels, and their ratio holds whatever the spots' shape.
    """
    count, side = len(around.cores), around.side
    weights = np.empty((count, side * side), np.float32)
    unusable = (faulty | clipped).ravel()
    watched = (clipped & ~faulty).ravel()

    def fill(start: int, stop: int) -> None:
        for block in _blocks(start, stop, _BLOCK // (around.near.shape[1] * side**2) + 1):
            corners = around.corners[block]
            pixels = window_pixels(corners, side, around.shape[1])
            spots = around.spots(block, corners, side)
            own = (spots[:, 0] >= spots.max(axis=1)) & (spots[:, 0] > 0.05)
            if reading == "maximum":
                weights[block] = own * ~faulty.ravel()[pixels] * spots[:, 0]
                continue
            precision = ~unusable[pixels] / (spots.sum(axis=1) + np.float32(_READ_NOISE))
            if reading == "unmixed":
                found = _unmixing(spots, precision)
            else:
                found = precision * spots[:, 0] * own
            found /= np.maximum(np.einsum("np,np->n", found, spots[:, 0]), 1e-6)[:, None]
            # Positive weights mark the pixels that are watched for saturation.
            found[(found > 0) & (spots[:, 0] < 0.002)] = 0
            found[own & watched[pixels]] = 1e-12
            weights[block] = found

    in_parallel(fill, count)
    return Windows(around.corners, weights.reshape(count, side, side), around.shape)


def _unmixing(spots: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The own core's row of weighted least squares: least noise with next to no cross-talk."""
    weighted = spots * precision[:, None]
    normal = (weighted @ spots.transpose(0, 2, 1)).astype(float)
    diagonal = np.arange(spots.shape[1])
    normal[:, diagonal, diagonal] += normal[:, :1, 0] / _CROSS_TALK_PRICE + 1e-12
    own = np.broadcast_to((diagonal == 0)[:, None], (*normal.shape[:2], 1))
    mixture = np.linalg.solve(normal, own).astype(np.float32)
    return (mixture.transpose(0, 2, 1) @ weighted)[:, 0]


def _blocks(start: int, stop: int, size: int) -> Iterator[slice]:
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))
