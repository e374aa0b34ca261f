"""The whole job, for a frame or a stack."""

from typing import Any

import numpy as np

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import InputError
from napari_oem.numerics.axes import has_channel_axis
from napari_oem.progress import Progress
from napari_oem.restoration.frame import check_calibration, restore_frame
from napari_oem.restoration.result import Restoration


def restore(
    frame: Any,
    calibration: Calibration,
    method: str = defaults.METHOD,
    *,
    adaptive: bool = defaults.ADAPTIVE,
    progress: Progress | None = None,
    **options: Any,
) -> Restoration:
    """Restore a raw frame, or each frame of a stack.

    Parameters
    ----------
    frame : (H, W[, channels]) or (T, H, W[, channels]) array
        May be lazy, as from `read_frames`.
    calibration : Calibration
    method : {"vb", "admm", "mcmc"}
    adaptive : bool
        Let the prior's variance, length and direction follow the scene, place by place. False
        is the paper's model, with one prior for the whole frame. So is a `prior` given in full,
        or a `regularisation`.
    progress : callable, optional
        Called as ``progress(fraction, stage)``. Return False to cancel.
    **options
        Those of `deconvolve`, such as `prior`, `noise_std`, `seed` and `regularisation`.

    Returns
    -------
    Restoration
        With ``image``, ``uncertainty``, ``mask`` and ``fit``. A stack's image and uncertainty
        are lazy: a `Restorer` learns on one frame, and restores the others as they are read.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> oem.restore(probe.frame(oem.simulation.tissue((96, 96))), calibration).image.shape
    (96, 96)
    """
    check_calibration(calibration)
    if not hasattr(frame, "shape"):
        frame = np.asarray(frame)
    calibration = calibration.for_frames(frame)
    shape = tuple(frame.shape)
    dimensions = len(shape) - has_channel_axis(shape)
    if dimensions == 2:
        return restore_frame(frame, calibration, method, adaptive, progress, options)
    if dimensions != 3 or shape[0] == 0:
        raise InputError(
            f"Cannot restore an array of shape {shape}. Give one frame (H, W) or a stack "
            "(T, H, W), with channels last if there are any. read_frames(path) opens a file."
        )
    # dask is slow to import, and single frames do without it.
    from napari_oem.restoration.stack import RestoredStack

    return RestoredStack(frame, calibration, method, adaptive, progress, options)
