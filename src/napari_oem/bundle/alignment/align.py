"""Moving a calibration to where the bundle now lies."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.bundle.alignment.pattern import spot_weights
from napari_oem.bundle.alignment.search import WIDEST_TURN, find_motion
from napari_oem.bundle.calibrated import Calibrated
from napari_oem.bundle.pixels.pictures import planes_of
from napari_oem.errors import InputError, OEMWarning


def aligned_cores(calibration: Calibrated, frame: ArrayLike) -> np.ndarray:
    """The cores of `calibration`, shifted and turned onto those of one ``(H, W[, C])`` frame.

    Raises `InputError` if the frame does not show this bundle's cores.
    """
    planes = planes_of(frame, calibration.shape, calibration.channels)
    gains = spot_weights(calibration.gain)
    match = find_motion(planes, calibration.field.flat, calibration.cores, gains, calibration.pitch)
    if not match.found:
        raise InputError(
            "Cannot align: this calibration's cores are not in the frame. Either it is too dark to "
            "show them (use a brighter frame), or it is of another bundle, another magnification "
            f"or a turn of over {WIDEST_TURN:g} degrees (record a new flat)."
        )
    if not match.unique:
        warnings.warn(
            "The cores sit on the frame's spots, but they are so alike that they may be a whole "
            "core off. Align to a frame that shows the bundle's rim, or record a new flat.",
            OEMWarning,
            stacklevel=3,
        )
    return match.motion(calibration.cores)
