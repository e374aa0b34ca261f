"""PNG pictures, at their stored depth."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np

from napari_oem.io import units
from napari_oem.io.source import MAX_DEFLATE_RATIO, Options, Source, check_frame, cut_short

_SAMPLES_BY_COLOUR_TYPE = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
_PALETTE = 3
_END = b"IEND\xaeB`\x82"


class PngSource(Source):
    """One picture. libpng decodes it, since Pillow cuts 16-bit colour to 8 bits."""

    format = "PNG"
    count = 1

    def __init__(self, path: Path) -> None:
        self.path, size = path, path.stat().st_size
        chunks = _leading_chunks(path, size)
        width, height, self._bits, colour_type = struct.unpack(">IIBB", chunks[b"IHDR"][:10])
        if colour_type not in _SAMPLES_BY_COLOUR_TYPE or self._bits not in (1, 2, 4, 8, 16):
            raise cut_short(path, "its header has no valid pixel format")
        self.is_rgb = bool(colour_type & 2)
        self.frame_shape = (height, width, 3) if self.is_rgb else (height, width)
        self.dtype = np.dtype("u2" if self._bits == 16 else "u1")
        check_frame(path, self.frame_shape, self.dtype)
        stored_bits = height * width * _SAMPLES_BY_COLOUR_TYPE[colour_type] * self._bits
        if stored_bits > 8 * size * MAX_DEFLATE_RATIO:
            raise cut_short(path, f"{size:,} bytes cannot hold {height} × {width} pixels")
        self.bit_depth = self._bits if self._bits < 16 and colour_type != _PALETTE else None
        significant = set(chunks.get(b"sBIT", b"")[: 3 if self.is_rgb else 1])
        self._spare_bits = 0
        is_uniform = len(significant) == 1 and colour_type != _PALETTE and self._bits >= 8
        if is_uniform and 0 < (bits := significant.pop()) <= self._bits:
            self.bit_depth, self._spare_bits = bits, self._bits - bits
        self.animated_frames = int.from_bytes(chunks.get(b"acTL", b"")[:4])
        if len(physical := chunks.get(b"pHYs", b"")) == 9:
            per_column, per_row, in_metres = struct.unpack(">IIB", physical)
            if in_metres and per_row and per_column:
                self.pixel_size = units.pixel_size_unless_print(1e6 / per_row, 1e6 / per_column)

    def read(self, index: int) -> np.ndarray:
        picture = imagecodecs.png_decode(self.path.read_bytes())
        if self.is_rgb:
            return self._significant(picture[..., :3])
        grey = picture[..., 0] if picture.ndim == 3 else picture
        # libpng stretches 1, 2 and 4 bits to fill a byte.
        return grey // (255 // (2**self._bits - 1)) if self._bits < 8 else self._significant(grey)

    def _significant(self, picture: np.ndarray) -> np.ndarray:
        """The camera's own values, if the pixels were scaled up as the sBIT chunk says."""
        if not self._spare_bits:
            return picture
        values, spare = picture >> self._spare_bits, picture & (2**self._spare_bits - 1)
        stretch = np.float32((2**self._bits - 1) / (2 ** (self._bits - self._spare_bits) - 1))
        # Writers fill the spare bits with zeros, or stretch the values to the full range.
        if not spare.any() or np.abs(values * stretch - picture).max() <= 1:
            return values
        if int(picture.max()) >> (self._bits - self._spare_bits) and not self.notes:
            self.note(
                f"claims {self.bit_depth} significant bits, but uses all {self._bits}. "
                "Its values are read as stored."
            )
            self.bit_depth = None
        return picture


def _leading_chunks(path: Path, size: int) -> dict[bytes, bytes]:
    """The start of each chunk that comes before the pixels."""
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        position = 8
        while position + 12 <= size:
            file.seek(position)
            length, name = struct.unpack(">I4s", file.read(8))
            if name == b"IDAT" and b"IHDR" in chunks:
                return chunks
            if not name.isalpha():
                break
            chunks[name] = file.read(min(length, 16))
            position += length + 12
    raise cut_short(path, "it ends before its pixels start")


def open_source(path: Path, options: Options) -> Source:
    """A picture, or the frames of an animated PNG."""
    picture = PngSource(path)
    if picture.animated_frames > 1:
        from napari_oem.io.readers.video.reader import VideoSource

        return VideoSource(path, "apng", options, announced=picture.animated_frames)
    with path.open("rb") as file:
        file.seek(-len(_END), 2)
        if file.read() != _END:
            picture.read(0)  # Cut short, unless something was appended: decoding tells.
    return picture
