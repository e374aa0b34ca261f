"""A clip from a scanner, as one fused picture for each scan."""

import operator
from typing import Any

import numpy as np

from napari_oem.fusion.scan_fuser import ScanFuser
from napari_oem.numerics.cache import RecentCache
from napari_oem.restoration.result import Restoration
from napari_oem.restoration.stack import lazy_stack

_KEPT_SCANS = 4


class ScannedStack:
    """Each whole group of `frames`, fused as it is read.

    Attributes
    ----------
    image, uncertainty : (groups, H, W[, channels]) float32 dask arrays
    fuser : ScanFuser
        With the scan's ``transforms``, ``shifts`` and ``notes``.
    mask, origin, step, pixel_size, adaptive
        As in `Fusion`, for every group.
    """

    def __init__(self, frames: Any, fuser: ScanFuser, channels: int) -> None:
        self._frames, self.fuser, self._recent = frames, fuser, RecentCache(_KEPT_SCANS)
        self.mask, self.origin, self.step = fuser.mask, fuser.origin, fuser.step
        self.pixel_size, self.adaptive = fuser.pixel_size, False
        shape = self.mask.shape + (channels,) * bool(channels)
        self.image = lazy_stack(self._image, len(self), shape)
        self.uncertainty = lazy_stack(self._uncertainty, len(self), shape)

    def __len__(self) -> int:
        return int(self._frames.shape[0]) // len(self.fuser)

    def frame(self, index: int) -> Restoration:
        """One group's picture. Recent ones are kept."""
        start = len(self.fuser) * range(len(self))[operator.index(index)]
        numbers = range(start, start + len(self.fuser))
        return self._recent.get(start, lambda: self.fuser([self._frames[at] for at in numbers]))

    def _image(self, index: int) -> np.ndarray:
        return self.frame(index).image

    def _uncertainty(self, index: int) -> np.ndarray:
        return self.frame(index).uncertainty
