"""What restoring a frame returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_oem.deconvolution.result import Deconvolution


class Restoration:
    """A restored picture and its uncertainty.

    Attributes
    ----------
    image : (H, W) or (H, W, channels) float32 array
        On the frame's own pixel grid; 1.0 is as bright as the flat. 0 outside `mask`.
    mask : (H, W) bool array
        The bundle, with its gaps and dead cores.
    adaptive : bool
        Whether the prior was adapted to the scene, place by place.
    pixel_size : float or None
        The calibration's, in µm.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> frame = probe.frame(oem.simulation.tissue((96, 96)))
    >>> restored = oem.restore(frame, calibration)
    >>> lower = restored.image - 1.96 * restored.uncertainty  # of the 95% interval
    >>> bool((lower < restored.image)[restored.mask].all())
    True
    """

    def __init__(
        self,
        image: np.ndarray,
        mask: np.ndarray,
        uncertainty: np.ndarray | Callable[[], np.ndarray],
        fit: Deconvolution | Callable[[], Deconvolution],
        adaptive: bool = False,
        pixel_size: float | None = None,
    ) -> None:
        self.image, self.mask = image, mask
        self.adaptive, self.pixel_size = adaptive, pixel_size
        # A video loop often shows only the picture, so the rest may wait until it is read.
        self._parts: dict[str, Any] = {"uncertainty": uncertainty, "fit": fit}

    @property
    def uncertainty(self) -> np.ndarray:
        """Each pixel's standard deviation, shaped as `image`. NaN outside `mask`."""
        return self._part("uncertainty")

    @property
    def fit(self) -> Deconvolution:
        """The values at the cores, and what was learnt."""
        return self._part("fit")

    @property
    def prior(self) -> Any:
        """The prior that the picture was interpolated with."""
        return self.fit.prior

    def _part(self, name: str) -> Any:
        part = self._parts[name]
        if callable(part):
            part = self._parts[name] = part()
        return part

    def __reduce__(self) -> tuple:
        parts = self.image, self.mask, self.uncertainty, self.fit
        return Restoration, (*parts, self.adaptive, self.pixel_size)

    def __repr__(self) -> str:
        return f"<Restoration of shape {self.image.shape}>"
