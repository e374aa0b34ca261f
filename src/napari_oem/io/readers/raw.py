"""Headerless camera dumps, whose size and pixel format the user gives."""

import math
import operator
import os
from pathlib import Path

import numpy as np

from napari_oem.defaults import MAX_PIXELS, PIXEL_FORMATS
from napari_oem.errors import InputError
from napari_oem.io.source import Options, Source, blaming, check_frame
from napari_oem.io.streams import PlainBytes

_BITS = dict(zip(PIXEL_FORMATS, (8, 16, 16, 12, 12), strict=True))
_SPELLINGS = {name.lower(): name for name in PIXEL_FORMATS} | {"mono16le": "Mono16"}
_SENSOR_SHAPES = {
    *((side, side) for side in (128, 256, 512, 1024, 2048, 2304, 4096)),
    *[(240, 320), (480, 640), (480, 752), (540, 720), (600, 800), (768, 1024), (720, 1280)],
    *[(960, 1280), (1024, 1280), (964, 1288), (1040, 1392), (1080, 1440), (1200, 1600)],
    *[(1080, 1920), (1200, 1920), (1216, 1936), (1088, 2048), (1536, 2048), (2048, 2448)],
    *[(2160, 2560), (1944, 2592), (2048, 3072), (3000, 4096)],
}
_SHORTEST_SIDE_OFFERED = 16
_LONGEST_SIDE_OFFERED = 10_000
_MOST_SHAPES_OFFERED = 200


class NeedsLayout(InputError):
    """A headerless file was opened without its shape or pixel format."""


def fitting_shapes(
    path: str | os.PathLike[str], pixel_format: str, offset: int = 0
) -> list[tuple[int, int]]:
    """Frame sizes that divide a headerless file into whole frames, the likeliest first.

    Common sensors come first, then sizes with a usual aspect ratio, then other sizes that are
    at most twice as long as wide.

    Returns
    -------
    list of (height, width)
        At most 200.
    """
    file = Path(path)
    bits = _BITS[_spelling(file, pixel_format)]
    with blaming(file, "opened"):
        size = PlainBytes(file, _checked_offset(file, offset)).size
    pixels, spare_bits = divmod(8 * size, bits)
    if spare_bits or not pixels:
        return []
    sides = np.arange(_SHORTEST_SIDE_OFFERED, _LONGEST_SIDE_OFFERED + 1)
    sides = sides[pixels % sides == 0].tolist()
    shapes = [
        (height, width)
        for height in sides
        for width in sides
        if height <= 2 * width <= 4 * height
        and height * width <= MAX_PIXELS
        and size % _frame_bytes((height, width), bits) == 0
    ]
    return sorted(shapes, key=_unlikeliness)[:_MOST_SHAPES_OFFERED]


def _unlikeliness(shape: tuple[int, int]) -> tuple[bool, bool, int, bool]:
    height, width = shape
    usual_aspect = any(height * a == width * b for a, b in ((1, 1), (4, 3), (5, 4), (3, 2)))
    return shape not in _SENSOR_SHAPES, not usual_aspect, -height * width, height > width


def _frame_bytes(shape: tuple[int, ...], bits: int) -> int:
    return (math.prod(shape) * bits + 7) // 8


def _spelling(path: Path, pixel_format: str) -> str:
    if (name := _SPELLINGS.get(str(pixel_format).lower())) is None:
        raise InputError(
            f"Cannot read {path} as {pixel_format!r}. "
            f"The pixel formats are {', '.join(PIXEL_FORMATS)}."
        )
    return name


def _checked_offset(path: Path, offset: int) -> int:
    if not isinstance(offset, int | np.integer) or offset < 0:
        raise InputError(f"Cannot read {path} from offset {offset!r}. Give 0 or more bytes.")
    return int(offset)


def _unpack_12_bits(data: bytearray, pixel_format: str) -> np.ndarray:
    data += bytes(-len(data) % 3)  # An odd last pixel has no partner.
    low, middle, high = np.frombuffer(data, np.uint8).reshape(-1, 3).T.astype(np.uint16)
    nibble = middle & 15
    first = low << 4 | nibble if pixel_format == "Mono12Packed" else nibble << 8 | low
    return np.stack([first, high << 4 | middle >> 4], axis=-1).ravel()


class RawSource(Source):
    """Frames back to back, each starting on a whole byte."""

    def __init__(self, path: Path, options: Options) -> None:
        if options.shape is None or options.pixel_format is None:
            raise NeedsLayout(
                f"{path} has no header. Give its shape (height and width), its pixel format "
                f"({', '.join(PIXEL_FORMATS)}) and any offset."
            )
        self.path, self._pixel_format = path, _spelling(path, options.pixel_format)
        self.format = f"headerless raw ({self._pixel_format})"
        try:
            height, width = map(operator.index, options.shape)
        except (TypeError, ValueError):
            height = width = 0
        if min(height, width) < 1:
            raise InputError(
                f"Cannot read {path} with shape {options.shape!r}. "
                "Give a frame's height and width, as two whole numbers above 0."
            )
        self.frame_shape = (height, width)
        self.dtype = np.dtype({"Mono8": "u1", "Mono16BE": ">u2"}.get(self._pixel_format, "<u2"))
        self.bit_depth = 12 if _BITS[self._pixel_format] == 12 else None
        check_frame(path, self.frame_shape, self.dtype)
        self._bytes = PlainBytes(path, _checked_offset(path, options.offset))
        self._frame_bytes = _frame_bytes(self.frame_shape, _BITS[self._pixel_format])
        self.count, spare = divmod(self._bytes.size, self._frame_bytes)
        if not self.count:
            raise InputError(
                f"{path} has {spare:,} bytes after the offset, but one {height} × {width} "
                f"{self._pixel_format} frame needs {self._frame_bytes:,}. "
                "It is cut short, or the shape, pixel format or offset is wrong."
            )
        if spare:
            self.note(
                f"gives {self.count} whole frame{'s' * (self.count > 1)}, with {spare:,} bytes "
                "left over: it was cut short, or the shape, pixel format or offset is wrong."
            )

    def read(self, index: int) -> np.ndarray:
        data = self._bytes.read(index * self._frame_bytes, self._frame_bytes)
        if _BITS[self._pixel_format] == 12:
            pixels = _unpack_12_bits(data, self._pixel_format)[: math.prod(self.frame_shape)]
        else:
            pixels = np.frombuffer(data, self.dtype)
        return pixels.reshape(self.frame_shape)


open_source = RawSource
