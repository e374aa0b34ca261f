"""BMP and JPEG pictures, decoded by Pillow."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile
from PIL.JpegImagePlugin import JpegImageFile

from napari_oem.io.readers.lossy import jpeg_is_lossy
from napari_oem.io.source import Options, Source, check_frame, cut_short

# A JPEG spends at least a bit on each 8 × 8 block; run-length coding does worse.
_MOST_PIXELS_A_BYTE = 512
_HEAD_BYTES = 1 << 17
_JPEG_END = b"\xff\xd9"


def _open_picture(file: BinaryIO) -> Any:
    """Not `Image.open`, whose own limit on size is below ours."""
    is_bmp = file.read(2) == b"BM"
    file.seek(0)
    return BmpImageFile(file) if is_bmp else JpegImageFile(file)


class PillowSource(Source):
    """One 8-bit picture, in stored order: an EXIF rotation is not applied."""

    count = 1
    dtype = np.dtype("u1")

    def __init__(self, path: Path, options: Options) -> None:
        self.path, size = path, path.stat().st_size
        with path.open("rb") as file:
            picture = _open_picture(file)
            file.seek(-len(_JPEG_END), 2)
            ends_as_jpeg = file.read() == _JPEG_END
            file.seek(0)
            is_jpeg = picture.format == "JPEG"
            self.is_lossy = is_jpeg and jpeg_is_lossy(file.read(_HEAD_BYTES))
        height, width = picture.height, picture.width
        self.format = picture.format
        self.is_rgb = picture.mode not in ("1", "L")
        self.frame_shape = (height, width, 3) if self.is_rgb else (height, width)
        check_frame(path, self.frame_shape, self.dtype)
        decoder, _, start, arguments = picture.tile[0]
        needed = height * width // _MOST_PIXELS_A_BYTE
        if decoder == "raw":
            needed = start + (height - 1) * arguments[1] + 1
        if size < needed:
            raise cut_short(path, f"{size:,} bytes cannot hold {height} × {width} pixels")
        if is_jpeg and not ends_as_jpeg:
            self.read(0)  # Cut short, unless something was appended: decoding tells.

    def read(self, index: int) -> np.ndarray:
        with self.path.open("rb") as file:
            return np.array(_open_picture(file).convert("RGB" if self.is_rgb else "L"))


open_source = PillowSource
