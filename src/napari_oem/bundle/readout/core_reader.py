"""How each core's value is read from the pixels about it."""

import numpy as np

from napari_oem.bundle.pixels.defects import STAMP_LENGTH
from napari_oem.bundle.pixels.spot_shape import Spot
from napari_oem.bundle.pixels.windows import LANES, Windows, on_sensor, window_corners
from napari_oem.bundle.readout.weights import CLIPPED, FAULTY, SOUND, fill_weights
from napari_oem.numerics.compiled import in_parallel
from napari_oem.numerics.neighbours import nearest


class Neighbourhoods:
    """The window about each core, and the other cores whose spots reach into it."""

    def __init__(self, cores: np.ndarray, spot: Spot, pitch: float, shape: tuple[int, int]) -> None:
        self.cores, self.spot, self.pitch, self.shape = cores, spot, pitch, shape
        widest = min(min(shape) // LANES * LANES, max(3.6 * pitch, LANES))
        self.side = int(np.clip(round(2 * spot.reach(0.012)), 3, widest))
        count = 7 if spot.reach(0.012) < 0.8 * pitch else 13 if spot.width < 0.36 * pitch else 19
        reach = (1.7 if count == 7 else 2.3) * pitch
        distances, self.near = nearest(cores, cores, count, reach)
        self.near[:, 0] = np.arange(len(cores))
        # Two points on one spot cannot be told apart: each reads all of it.
        self.distinct = distances > min(0.45 * pitch, 2.5 * spot.width)
        self.distinct &= distances < 0.999 * reach
        self.distinct[:, 0] = True
        self.on_sensor = on_sensor(cores, shape)
        self.corners = window_corners(cores, self.side, shape)

    def corner_offsets(self) -> np.ndarray:
        """From each near core to the window's corner, (2, K, N). Far away if it is not distinct."""
        offsets = self.cores.T.take(self.near.T, axis=1)
        np.subtract(self.corners.T[:, None], offsets, out=offsets)
        np.copyto(offsets[0], np.inf, where=~self.distinct.T)
        return offsets

    def offsets(self, which: np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
        """Row and column distances from each near core to a window's pixels, (2, n, K, side)."""
        first = (corners[:, None] - self.cores[self.near[which]]).astype(np.float32)
        return first.transpose(2, 0, 1)[..., None] + np.arange(side, dtype=np.float32)

    def spots(self, which: np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
        """The near cores' spots in these windows, ``(n, K, side * side)``. The own is first."""
        rows, columns = self.offsets(which, corners, side) ** 2
        spots = self.spot.at(np.repeat(rows, side, axis=-1) + np.tile(columns, side))
        spots *= self.distinct[which, :, None]
        return spots


class Reader:
    """The weights that give each core's brightness.

    Pixels that are `faulty`, or `clipped` in the flat, get no weight. The flat and the frames
    are then read on the same sound pixels, and their ratio holds whatever the spots' shape.

    Attributes
    ----------
    readable, saturated : (N,) bool arrays
        Cores with enough sound pixels on the sensor, and cores with a clipped pixel.
    """

    def __init__(
        self,
        around: Neighbourhoods,
        reading: str,
        faulty: np.ndarray,
        clipped: np.ndarray,
        *,
        grey_levels: bool = False,
    ) -> None:
        self.around, self._reading = around, reading
        count, side = len(around.cores), around.side
        flags = np.multiply(clipped, np.uint8(CLIPPED), order="C")
        flags[faulty] = FAULTY
        flags[0, :STAMP_LENGTH] = FAULTY  # Frames may carry a counter even if the flat shows none.
        weights, seen = np.empty((count, side * side), np.float32), np.zeros((3, count), bool)
        layout = around.spot, reading, around.corner_offsets(), around.corners, flags
        in_parallel(fill_weights, count, *layout, weights, seen)
        self.readable, self.saturated = around.on_sensor & seen[SOUND], seen[CLIPPED]
        if reading == "maximum":
            self.readable &= ~self.saturated
        weights[~self.readable] = 0
        if grey_levels and self.readable.any():
            weights /= np.median(weights[self.readable].sum(axis=1))
        self._windows = Windows(around.corners, weights.reshape(count, side, side), around.shape)

    def read(self, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each core's brightness in `plane`, and its brightest pixel."""
        sums, peaks = self._windows.read(plane)
        if self._reading == "maximum":
            sums = np.where(self.readable, peaks, 0) + np.where(np.isfinite(sums), 0, np.nan)
        return sums, peaks

    def variance_windows(self) -> Windows:
        """Windows that turn the variance of pixels into the variance of the brightnesses."""
        if self._reading == "maximum":
            return self._windows.reweighted(lambda w: np.arange(w.shape[1]) == w.argmax(1)[:, None])
        return self._windows.reweighted(np.square)

    def some_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The ``(P, 2)`` places in a window, and a few cores' ``(n, P)`` weights on them."""
        if self._reading == "maximum":
            return np.zeros((1, 2), int), np.ones((1, 1))
        readable, side = np.flatnonzero(self.readable), self.around.side
        weights = self._windows.spelt_out(readable[:: len(readable) // 40 + 1])[1]
        return np.argwhere(np.ones((side, weights.shape[1] // side))), weights

    def bridge_holes(
        self,
        plane: np.ndarray,
        flat: np.ndarray,
        background: np.ndarray | None,
        sums: np.ndarray,
        peaks: np.ndarray,
    ) -> None:
        """Mend, in place, the `sums` that a NaN pixel spoilt without hitting the core's middle."""
        spoilt = np.flatnonzero(~np.isfinite(sums))
        pixels, weights = self._windows.spelt_out(spoilt)
        light = plane.ravel()[pixels]
        holes = ~np.isfinite(light)
        light[holes] = 0
        peaks[spoilt] = np.where((weights > 0) & ~holes, light, -np.inf).max(axis=1)
        lost = np.abs(weights) * holes
        usable = lost.max(axis=1) <= 0.9 * weights.max(axis=1)
        usable &= lost.sum(axis=1) <= 0.2 * np.abs(weights).sum(axis=1)
        # The holes are taken to be as bright, against the flat, as the rest of the spot.
        base = np.zeros_like(light) if background is None else background.ravel()[pixels]
        span = (flat.ravel()[pixels] - base) * weights
        with np.errstate(all="ignore"):
            values = ((light - base) * weights * ~holes).sum(1) / (span * ~holes).sum(1)
            mended = (base * weights).sum(1) + values * span.sum(1)
        mended = peaks[spoilt] if self._reading == "maximum" else mended
        sums[spoilt] = np.where(usable & np.isfinite(mended), mended, np.nan)
