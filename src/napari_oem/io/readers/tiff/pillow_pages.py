"""Pillow as the second reader of TIFF: it passes over odd tags that tifffile stumbles on."""

import io
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from PIL.TiffImagePlugin import TiffImageFile
from tifffile import TIFF

from napari_oem.io.readers.tiff.chain import walk
from napari_oem.io.source import MAX_DEFLATE_RATIO, Source, check_frame

_LAYOUTS = {
    b"II*\0": TIFF.CLASSIC_LE,
    b"MM\0*": TIFF.CLASSIC_BE,
    b"II+\0": TIFF.BIG_LE,
    b"MM\0+": TIFF.BIG_BE,
}
# The modes in which Pillow keeps every stored value, and the bits that each may hold.
_EXACT_MODES = {"L": 8, "RGB": 8, "RGBA": 8, "I;16": 16, "I;16B": 16, "I": 32, "F": 32}
_BITS, _COMPRESSION, _PHOTOMETRIC, _ORIENTATION = 258, 259, 262, 274
_NAMES_AXES = re.compile(r"ImageJ=|OME|hannels?Save|\"shape\"|\"Axes\"|ChannelIndex")


class _FromPage(io.FileIO):
    """A TIFF file that seems to start with another page, which Pillow would have to walk to."""

    def __init__(self, path: Path, offset: int) -> None:
        super().__init__(path)
        layout = _LAYOUTS[super().read(4)]
        self.seek(0)
        self._header = super().read(layout.offsetsize) + struct.pack(layout.offsetformat, offset)
        self.seek(0)

    def read(self, size: int | None = -1) -> bytes:
        header = self._header[self.tell() :]
        data = super().read(size)
        return header[: len(data)] + data[len(header) :]


@contextmanager
def _page_at(path: Path, offset: int) -> Iterator[Any]:
    """A page that Pillow reads as it is stored, and of which the file holds every pixel."""
    with _FromPage(path, int(offset)) as file, warnings.catch_warnings(action="ignore"):
        page = TiffImageFile(file)
        tags: Any = page.tag_v2
        bits = int(np.ravel(tags.get(_BITS, 1))[0])
        if not 8 <= bits <= _EXACT_MODES.get(page.mode, 0) or tags.get(_ORIENTATION) in range(2, 9):
            raise ValueError("Pillow would alter its pixels")
        check_frame(path, page.size[::-1], np.dtype("u1"))
        size, needed = path.stat().st_size, page.width * page.height * bits // 8
        ends = map(sum, zip(tags.get(273, ()), tags.get(279, ()), strict=False))
        is_packed = tags.get(_COMPRESSION, 1) != 1
        if needed > size * (MAX_DEFLATE_RATIO if is_packed else 1) or (
            is_packed and max(ends, default=0) > size
        ):
            raise ValueError("some of its pixels are missing")
        yield page


def read_page(path: Path, offset: int) -> np.ndarray:
    """The pixels of the page whose tags start at `offset`."""
    with _page_at(path, offset) as page:
        pixels = np.array(page)
        # Pillow inverts a picture that shows 0 as white.
        return ~pixels if page.mode == "L" and page.tag_v2.get(_PHOTOMETRIC, 0) == 0 else pixels


class PillowPages(Source):
    """A frame a page."""

    format = "TIFF (read by Pillow)"

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            head = file.read(16)
        layout = _LAYOUTS[head[:4]]
        chain = walk(
            path, layout, struct.unpack_from(layout.offsetformat, head, layout.offsetsize)[0]
        )
        self.path, self._offsets, self.count = path, chain.offsets, len(chain.offsets)
        first = self.read(0)
        self.frame_shape, self.dtype, self.is_rgb = first.shape, first.dtype, first.ndim == 3
        for index in {*np.unique(chain.kinds, return_index=True)[1], self.count - 1} - {0}:
            if ((other := self.read(index)).shape, other.dtype) != (first.shape, first.dtype):
                raise ValueError("its pages are unlike each other")
        with _page_at(path, chain.offsets[0]) as page:
            self.is_lossy = "jpeg" in page.info["compression"]
            texts = str([page.tag_v2.get(code) for code in (270, 305, 51123)])
        if chain.broken_link:
            self.note_cut()
        if _NAMES_AXES.search(texts):
            self.note("has odd tags, so each page is read as a frame, even if it was a channel.")

    def read(self, index: int) -> np.ndarray:
        pixels = read_page(self.path, self._offsets[index])
        return pixels[..., :3] if pixels.ndim == 3 else pixels
