"""The pixels of a fused picture or a mosaic."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from scipy.spatial import ConvexHull

from napari_oem.bundle.calibration import Calibration
from napari_oem.defaults import MAX_PIXELS, MAX_UPSAMPLE
from napari_oem.errors import InputError
from napari_oem.interpolation.mask import bundle_mask
from napari_oem.registration.motion import Motion
from napari_oem.registration.resampling import stamp


@dataclass(frozen=True, eq=False)
class Grid:
    """Pixel (i, j) lies at ``origin + step * (i, j)`` in the reference frame's pixels."""

    origin: np.ndarray
    step: float
    mask: np.ndarray
    pixel_size: float | None = None  # Micrometres.

    @property
    def far_corner(self) -> np.ndarray:
        """Where the last pixel ends."""
        return self.origin + self.step * np.array(self.mask.shape)


def frame_grid(calibration: Calibration, upsample: int) -> Grid:
    """One frame's area, with pixels `upsample` times finer than the camera's."""
    if not (isinstance(upsample, Integral) and 1 <= upsample <= MAX_UPSAMPLE):
        raise InputError(
            f"upsample must be a whole number from 1 to {MAX_UPSAMPLE}, not {upsample!r}."
        )
    step = 1 / int(upsample)
    origin = np.full(2, (step - 1) / 2)
    shape = _checked(np.multiply(calibration.shape, upsample), step)
    mask = bundle_mask((calibration.cores - origin) / step, calibration.pitch / step, shape)
    size = calibration.pixel_size
    return Grid(origin, step, mask, None if size is None else size * step)


def outline_of(calibration: Calibration) -> np.ndarray:
    """``(K, 2)``: the corners of the polygon around the cores that are on the sensor."""
    cores = calibration.cores.clip(0, np.subtract(calibration.shape, 1))
    return cores[ConvexHull(cores, qhull_options="QJ").vertices]


def swept_grid(frame: Grid, outline: np.ndarray, motions: Motion) -> Grid:
    """A grid that holds the `frame`, whose bundle has this `outline`, after each of `motions`."""
    swept = motions(outline).reshape(-1, 2)
    lowest = np.rint(swept.min(axis=0) - outline.min(axis=0))
    highest = np.rint(swept.max(axis=0) - outline.max(axis=0))
    shape = _checked(frame.mask.shape + np.rint((highest - lowest) / frame.step), frame.step)
    mask = _covered(frame, Motion.shift(-lowest) @ motions, shape)
    return replace(frame, origin=frame.origin + lowest, mask=mask)


def covered_part(frame: Grid, motions: Motion) -> Grid:
    """The `frame`'s grid, less what none of the frames with these `motions` saw."""
    mask = frame.mask & _covered(frame, motions, frame.mask.shape)
    if not mask.any():
        raise InputError("No usable frame overlaps the first. Check the shifts, or use mosaic.")
    return replace(frame, mask=mask)


def _covered(frame: Grid, motions: Motion, shape: tuple[int, ...]) -> np.ndarray:
    mask = np.zeros(shape, bool)
    stamp(mask, frame.mask, motions.on_grid(frame.origin, frame.step))
    return mask


def _checked(shape: np.ndarray, step: float) -> tuple[int, int]:
    height, width = map(int, shape)
    if height * width > MAX_PIXELS:
        raise InputError(
            f"A {width} × {height} picture is over the limit of {MAX_PIXELS // 10**6} megapixels. "
            + ("Use a coarser grid." if step < 1 else "Take a part of the clip at a time.")
        )
    return height, width
