"""One frame at each stage: raw, interpolated in two ways, and restored."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.bundle.pixels.pictures import planes_of
from napari_oem.errors import InputError
from napari_oem.interpolation.interpolate import interpolate
from napari_oem.io.export.contrast import display_range
from napari_oem.io.export.save import learnt_settings
from napari_oem.progress import Progress, report, span
from napari_oem.restoration.frame import check_calibration
from napari_oem.restoration.linear import LinearInterpolator
from napari_oem.restoration.restore import restore
from napari_oem.restoration.result import Restoration

_SAMPLES_A_PIXEL = 2


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Four pictures of one frame, each ``(H, W[, channels])`` on the frame's own grid.

    Attributes
    ----------
    raw : array
        The frame, in the camera's grey levels.
    linear, interpolated, restored : float32 arrays
        Linear interpolation, the Gaussian process without deconvolution, and the whole
        restoration. 1.0 is as bright as the flat, and they are 0 outside `mask`.
    mask : (H, W) bool array
    restoration : Restoration
        What `restore` returned, with the uncertainty and the fit.
    calibration : Calibration
    settings : dict
        What was asked for and what was learnt, as saved results record it.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> frame = probe.frame(oem.simulation.tissue((96, 96)))
    >>> list(oem.compare(frame, calibration).panels)
    ['raw', 'linear', 'interpolated', 'restored']
    """

    raw: np.ndarray
    linear: np.ndarray
    interpolated: np.ndarray
    restored: np.ndarray
    mask: np.ndarray
    restoration: Restoration
    calibration: Calibration
    settings: dict[str, Any]

    @cached_property
    def contrast_limits(self) -> tuple[float, float]:
        """One black and one white that suit all of `panels`."""
        return display_range([self.linear, self.interpolated, self.restored])

    @cached_property
    def panels(self) -> dict[str, np.ndarray]:
        """The four pictures by name, with the raw one scaled to be as bright as the linear one."""
        raw = self.raw.astype(np.float32)
        own, wanted = (display_range([each[self.mask]])[1] for each in (raw, self.linear))
        raw *= wanted / own if own > 0 and wanted > 0 else 1
        return {stage: getattr(self, stage) for stage in defaults.COMPARED} | {"raw": raw}

    def profile(self, line: ArrayLike) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Each of `panels` along a line through two or more (row, column) points.

        Returns the ``(K,)`` distances from its start in pixels, and ``(K[, channels])`` values by
        name, which are NaN outside `mask`.
        """
        distances, places = _along(line)
        inside = ndimage.map_coordinates(self.mask.astype(np.float32), places, order=1) > 0.999
        profiles = {}
        for stage, picture in self.panels.items():
            planes = np.moveaxis(np.atleast_3d(picture), -1, 0)
            values = np.stack([ndimage.map_coordinates(one, places, order=1) for one in planes], -1)
            values[~inside] = np.nan
            profiles[stage] = values.reshape(len(distances), *picture.shape[2:])
        return distances, profiles

    def __repr__(self) -> str:
        return f"<Comparison of shape {self.restored.shape}>"


def compare(
    frame: ArrayLike,
    calibration: Calibration,
    method: str = defaults.METHOD,
    *,
    adaptive: bool = defaults.ADAPTIVE,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison:
    """Show what restoring gains: one frame raw, linear, interpolated and restored.

    Parameters
    ----------
    frame : (H, W[, channels]) array
    calibration : Calibration
    method, adaptive, progress, **options
        As for `restore`.

    Returns
    -------
    Comparison
        With ``raw``, ``linear``, ``interpolated``, ``restored`` and ``mask``.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> stages = oem.compare(probe.frame(oem.simulation.tissue((96, 96))), calibration)
    >>> bool(stages.restored[stages.mask].std() > stages.linear[stages.mask].std())
    True
    """
    check_calibration(calibration)
    calibration = calibration.for_frames(frame)
    planes = planes_of(frame, calibration.shape, calibration.channels)
    raw = np.array(np.moveaxis(planes, 0, -1) if calibration.channels else planes[0])
    restoration = restore(
        raw, calibration, method, adaptive=adaptive, progress=span(progress, 0.0, 0.6), **options
    )
    values = restoration.fit.observed
    # It learns its own prior and smooths over the same noise, so only the deconvolution differs.
    interpolated = interpolate(
        values,
        calibration.cores,
        calibration.shape,
        noise_std=restoration.fit.noise_std,
        adaptive=restoration.adaptive,
        progress=span(progress, 0.6, 0.85),
    )
    report(progress, 0.85, "Interpolating linearly")
    linear = LinearInterpolator(calibration).picture(values)
    report(progress, 1.0, "Compared")
    settings = {name: value for name, value in options.items() if value is not None}
    settings = {"coupling": calibration.couplings, **settings, "adaptive": restoration.adaptive}
    settings |= learnt_settings(restoration.fit)
    pictures = raw, linear, interpolated.image, restoration.image
    return Comparison(*pictures, restoration.mask, restoration, calibration, settings)


def _along(line: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """``(K,)`` even distances along a line, and the ``(2, K)`` places that lie at them."""
    points = np.asarray(line, dtype=float)
    is_line = points.ndim == 2 and points.shape[1] == 2 and len(points) > 1
    if not is_line or not (np.abs(points) < np.sqrt(defaults.MAX_PIXELS) * 10).all():
        raise InputError("A line is two or more (row, column) points, in the picture's pixels.")
    reached = np.r_[0, np.hypot(*np.diff(points, axis=0).T).cumsum()]
    distances = np.linspace(0, reached[-1], int(reached[-1] * _SAMPLES_A_PIXEL) + 1)
    return distances, np.array([np.interp(distances, reached, axis) for axis in points.T])
