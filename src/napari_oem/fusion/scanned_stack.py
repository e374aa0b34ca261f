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
    transforms, shifts, used
        As in `Fusion`, with a row for each frame of one scan.
    mask, origin, step, pixel_size, adaptive
        As in `Fusion`, for every group.
    """

    def __init__(self, frames: Any, fuser: ScanFuser, channels: int) -> None:
        self._frames, self.fuser, self._recent = frames, fuser, RecentCache(_KEPT_SCANS)
        self.mask, self.origin, self.step = fuser.mask, fuser.origin, fuser.step
        self.pixel_size, self.adaptive = fuser.pixel_size, False
        self.transforms, self.shifts, self.used = fuser.transforms, fuser.shifts, fuser.used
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

    def summary(self) -> str:
        """A line on the scans and how far they reach."""
        extent = np.ptp(self.shifts[self.used], axis=0)
        return (
            f"{len(self)} scans, each of {self.used.sum()} of {len(self.used)} frames spread over "
            f"{extent[1]:.1f} × {extent[0]:.1f} px, make pictures of "
            f"{self.mask.shape[1]} × {self.mask.shape[0]}."
        )

    def _image(self, index: int) -> np.ndarray:
        return self.frame(index).image

    def _uncertainty(self, index: int) -> np.ndarray:
        return self.frame(index).uncertainty
