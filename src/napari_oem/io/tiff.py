"""TIFF pictures and stacks."""

from pathlib import Path

import numpy as np
import tifffile

from napari_oem.io.source import Source, check_frame


class TiffSource(Source):
    """A frame a page, whichever series the pages fall into."""

    format = "TIFF"

    def __init__(self, path: Path) -> None:
        self.path = path
        with tifffile.TiffFile(path) as tiff:
            first = tiff.pages.first
            self.count = len(tiff.pages)
            self._planar = first.axes.startswith("S")
            self.frame_shape = (*first.shape[1:], first.shape[0]) if self._planar else first.shape
            self.dtype = np.dtype(first.dtype)
            self.is_rgb = first.photometric == tifffile.PHOTOMETRIC.RGB
        check_frame(path, self.frame_shape, self.dtype)

    def read(self, index: int) -> np.ndarray:
        with tifffile.TiffFile(self.path) as tiff:
            page = tiff.pages[index].asarray()
        return np.moveaxis(page, 0, -1) if self._planar else page
