"""The pixels of a fused picture or a mosaic."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from napari_oem.bundle.calibration import Calibration
from napari_oem.defaults import MAX_PIXELS, MAX_UPSAMPLE
from napari_oem.errors import InputError
from napari_oem.interpolation.mask import bundle_mask


@dataclass(frozen=True, eq=False)
class Grid:
    """Pixel (i, j) lies at ``origin + step * (i, j)`` in the reference frame's pixels."""

    origin: np.ndarray
    step: float
    mask: np.ndarray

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
    return Grid(origin, step, mask)


def swept_grid(frame: Grid, shifts: np.ndarray) -> Grid:
    """A grid that holds the `frame` at each of its ``(T, 2)`` `shifts`."""
    lowest, highest = np.rint(shifts.min(axis=0)), np.rint(shifts.max(axis=0))
    shape = _checked(frame.mask.shape + np.rint((highest - lowest) / frame.step), frame.step)
    return Grid(frame.origin + lowest, frame.step, _covered(frame, shifts - lowest, shape))


def covered_part(frame: Grid, shifts: np.ndarray) -> Grid:
    """The `frame`'s grid, less what none of the frames at `shifts` saw."""
    return Grid(frame.origin, frame.step, frame.mask & _covered(frame, shifts, frame.mask.shape))


def _covered(frame: Grid, shifts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    mask = np.zeros(shape, bool)
    for corner in np.unique(np.rint(shifts / frame.step).astype(int), axis=0):
        (top, left), (down, across) = np.maximum(corner, 0), np.maximum(-corner, 0)
        target = mask[top:, left:]
        source = frame.mask[down:, across:][: target.shape[0], : target.shape[1]]
        target[: source.shape[0], : source.shape[1]] |= source
    return mask


def _checked(shape: np.ndarray, step: float) -> tuple[int, int]:
    height, width = map(int, shape)
    if height * width > MAX_PIXELS:
        raise InputError(
            f"A {width} × {height} picture is over the limit of {MAX_PIXELS // 10**6} megapixels. "
            + ("Use a coarser grid." if step < 1 else "Take a part of the clip at a time.")
        )
    return height, width
