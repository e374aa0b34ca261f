"""PNG pictures."""

from pathlib import Path

import imagecodecs
import numpy as np

from napari_oem.io.source import Source


class PngSource(Source):
    """One picture, at its stored depth."""

    format = "PNG"
    count = 1

    def __init__(self, path: Path) -> None:
        self.path = path
        picture = self.read(0)
        self.frame_shape, self.dtype = picture.shape, picture.dtype
        self.is_rgb = picture.ndim == 3

    def read(self, index: int) -> np.ndarray:
        picture = imagecodecs.png_decode(self.path.read_bytes())
        return picture[..., 0] if picture.shape[2:] == (2,) else picture
