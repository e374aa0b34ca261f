"""Telling of saturation while the exposure can still be changed."""

import numpy as np

from napari_oem.bundle.calibration import Calibration
from napari_oem.bundle.pixels.defects import saturation_level

_CURE = "Shorten the exposure or dim the light"


def saturation_notice(pixels: np.ndarray, calibration: Calibration | None) -> str:
    """A sentence if the frame saturates, else nothing."""
    if calibration is not None:
        values = calibration.sample(pixels).reshape(len(calibration.dead), -1)
        gains = calibration.gain.reshape(values.shape)
        # A core may be dead in one channel only, and is NaN there whatever the light.
        count = np.count_nonzero((np.isnan(values) & (gains > 0.5)).any(axis=1) & ~calibration.dead)
        cores = "1 core is" if count == 1 else f"{count:,} cores are"
        return f"{cores} saturated. {_CURE}, then calibrate again." if count else ""
    share = _clipped_share(pixels)
    return f"About {100 * share:.2g}% of the pixels are saturated. {_CURE}." if share else ""


def _clipped_share(pixels: np.ndarray) -> float:
    """0 for as few clipped pixels as a sensor has hot ones."""
    planes = np.atleast_3d(pixels)
    if planes.shape[2] in (2, 4) and planes[..., -1].min() == planes[..., -1].max():
        planes = planes[..., :-1]  # Alpha.
    step = max(1, round((planes.size / 100_000) ** 0.5))
    some = planes[::step, ::step].ravel()
    some = some[np.isfinite(some)]
    clipped = np.count_nonzero(some >= saturation_level(some)) if some.size else 0
    return clipped / some.size if clipped > max(4, 2e-4 * some.size) else 0.0
