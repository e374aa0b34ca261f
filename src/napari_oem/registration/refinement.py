"""From a rough motion between two previews to the best one, by Gauss-Newton steps."""

import numpy as np

from napari_oem.registration.match import stretch_of
from napari_oem.registration.motion import Motion
from napari_oem.registration.overlap import Overlap
from napari_oem.registration.preview import Preview, Window
from napari_oem.registration.resampling import landing_box

_MOST_STEPS, _SMALL_STEP, _FURTHEST = 8, 0.05, 3.0  # The last two in cells.
_MOST_AFFINE_STEPS, _MOST_STRETCH = 14, 0.15
_NARROWEST = 6  # Cells of overlap.


def refined_shift(
    first: Preview, second: Preview, window: Window, cells: np.ndarray
) -> Overlap | None:
    """The overlap at the best shift near `cells`. None if there is none."""
    start = cells
    for _ in range(_MOST_STEPS):
        overlap = Overlap(first, second, window, Motion.shift(cells))
        step = overlap.shift_step
        if step is None or np.hypot(*(cells + step - start)) > _FURTHEST:
            return None
        cells = cells + step
        if np.hypot(*step) < _SMALL_STEP:
            break
    return overlap


def refined_affine(
    first: Preview, second: Preview, window: Window, motion: Motion
) -> Overlap | None:
    """As `refined_shift`, from a `motion` of cells that may turn and stretch."""
    expected = motion
    for _ in range(_MOST_AFFINE_STEPS):
        start, stop = landing_box(window.weights.shape, motion, window.weights.shape)
        if (stop - start).min() < _NARROWEST:
            return None
        overlap = Overlap(first, second, window, motion, expected)
        motion = overlap.affine
        if np.abs(stretch_of(motion.linear)).max() > _MOST_STRETCH:
            return None
        if overlap.affine_travel < _SMALL_STEP:
            break
    return None if overlap.shift_step is None else overlap
