"""One raw frame to restored cores, and on to a picture, learning everything afresh."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.deconvolution.deconvolve import deconvolve
from napari_oem.deconvolution.result import Deconvolution
from napari_oem.errors import InputError
from napari_oem.interpolation.interpolate import interpolate_fit
from napari_oem.interpolation.mask import bundle_mask
from napari_oem.methods import method_named
from napari_oem.numerics.together import together
from napari_oem.progress import Progress, span
from napari_oem.restoration.result import Restoration


def check_calibration(calibration: object) -> None:
    """Raise `InputError` for a flat or a path given where a calibration belongs."""
    if not isinstance(calibration, Calibration):
        raise InputError(
            f"Expected a Calibration, not {type(calibration).__name__}. "
            "Make one with calibrate(flat), or read one with load_calibration(path)."
        )


def deconvolve_frame(
    frame: ArrayLike, calibration: Calibration, method: str = defaults.METHOD, **options: Any
) -> Deconvolution:
    """Read a frame's cores, measure their noise and undo the calibration's coupling.

    `options` are those of `deconvolve`. Warns if the calibration does not fit the frame.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> frame = probe.frame(oem.simulation.tissue((96, 96)))
    >>> fit = oem.deconvolve_frame(frame, calibration, "admm")
    >>> len(fit.intensity) == len(calibration.cores), bool(fit.intensity.min() >= 0)
    (True, True)
    """
    check_calibration(calibration)
    calibration = calibration.for_frames(frame)
    frame = np.asanyarray(frame)
    values = calibration.sample(frame)
    calibration.check_fit(frame)
    if options.get("coupling") is None:
        options["coupling"] = calibration.couplings
    if options.get("noise_std") is None and options.get("measured_noise") is None:
        options["measured_noise"] = calibration.noise_std(frame)
    return deconvolve(values, calibration.cores, method, **options)


def may_adapt(adaptive: bool, options: dict[str, Any]) -> bool:
    """False if the user has set λ, and with it how smooth the picture is to be everywhere."""
    return bool(adaptive) and options.get("regularisation") is None


def restore_frame(
    frame: ArrayLike,
    calibration: Calibration,
    method: str,
    adaptive: bool,
    progress: Progress | None,
    options: dict[str, Any],
) -> Restoration:
    """`deconvolve_frame`, then `interpolate`."""
    split = 0.95 if method_named(method).is_sampler else 0.7
    first, second = span(progress, 0.0, split), span(progress, split, 1.0)
    cores, pitch = calibration.cores, calibration.pitch
    fit, mask = together(
        lambda: deconvolve_frame(frame, calibration, method, progress=first, **options),
        lambda: bundle_mask(cores, pitch, calibration.shape),
    )
    picture = interpolate_fit(fit, cores, pitch, mask, may_adapt(adaptive, options), second)
    return Restoration(
        picture.image,
        picture.mask,
        picture.uncertainty,
        fit,
        picture.adaptive,
        calibration.pixel_size,
    )
