"""Netpbm grey and colour maps: binary or text, one picture or several in a row."""

import math
import re
from array import array
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io.source import Options, Source, check_frame, cut_short, describe_frame
from napari_oem.io.streams import PlainBytes

_COMMENT = rb"#[^\r\n]*+"
_NUMBER = rb"(?:\s|" + _COMMENT + rb")++(\d{1,20}+)"
_HEADER = re.compile(rb"\s*+P([2356])" + 3 * _NUMBER + rb"(?:" + _COMMENT + rb")?\s")
_HEADER_SIZES_TRIED = (128, 1 << 12, 1 << 20)


class _Header(NamedTuple):
    frame_shape: tuple[int, ...]
    dtype: np.dtype
    is_text: bool
    maximum: int
    end: int


class PgmSource(Source):
    """The values as stored, never rescaled to the header's maximum."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self._bytes = path, PlainBytes(path)
        header = self._header_at(0)
        if header is None:
            raise cut_short(path, "its header is not a width, a height and a maximum up to 65535")
        self.frame_shape, self.dtype = header.frame_shape, header.dtype
        self._is_text, self._maximum = header.is_text, header.maximum
        if header.maximum < 65535 and header.maximum.bit_count() == header.maximum.bit_length():
            self.bit_depth = header.maximum.bit_length()
        self.is_rgb = len(self.frame_shape) == 3
        self.format = "PPM" if self.is_rgb else "PGM"
        check_frame(path, self.frame_shape, self.dtype)
        self._starts, self._ends = array("q"), array("q")
        self.count = position = 0
        while header is not None:
            self._check_alike(header)
            if (end := self._end_of_pixels(header.end)) is None:
                break
            self._starts.append(header.end)
            self._ends.append(end)
            self.count, position = self.count + 1, end
            header = self._header_at(position)
        if rest := self._peek(position, 64).strip(b" \t\r\n\0\x1a"):
            if not rest.startswith(b"P"):
                raise cut_short(path, "it has more data than its header accounts for")
            self.note_cut()

    def _peek(self, position: int, count: int) -> bytearray:
        return self._bytes.read(position, min(count, self._bytes.size - position))

    def _header_at(self, position: int) -> _Header | None:
        for size in _HEADER_SIZES_TRIED:
            if match := _HEADER.match(self._peek(position, size)):
                break
        else:
            return None
        kind, width, height, maximum = map(int, match.groups())
        if not 0 < maximum < 1 << 16:
            return None
        shape = (height, width, 3) if kind in (3, 6) else (height, width)
        dtype = np.dtype("u1" if maximum < 256 else ">u2")
        end = position + match.end()
        # Windows programs end every header line with CR LF, where one byte is the rule.
        if b"\r\n" in match[0] and self._peek(end - 1, 2) == b"\r\n":
            end += 1
        return _Header(shape, dtype, kind in (2, 3), maximum, end)

    def _check_alike(self, header: _Header) -> None:
        if header[:3] != (self.frame_shape, self.dtype, self._is_text):
            raise InputError(
                f"{self.path} mixes pictures: number {self.count + 1} is "
                f"{describe_frame(header.frame_shape, header.dtype)}, unlike the first. "
                "Save each kind to a file of its own."
            )

    def _end_of_pixels(self, start: int) -> int | None:
        """Where the picture that starts here ends, or None if it is not whole."""
        values = math.prod(self.frame_shape)
        if not self._is_text:
            end = start + values * self.dtype.itemsize
            return end if end <= self._bytes.size else None
        if start + 2 * values - 1 > self._bytes.size:
            return None
        with self.path.open("rb") as file:
            end = file.seek(start)
            for line in file:
                if line.lstrip().startswith(b"P"):
                    break
                values -= len(re.sub(_COMMENT, b"", line).split())
                end += len(line)
        if values < 0:
            raise cut_short(self.path, "it has more values than its header accounts for")
        return None if values else end

    def read(self, index: int) -> np.ndarray:
        data = self._bytes.read(self._starts[index], self._ends[index] - self._starts[index])
        if self._is_text:
            pixels = np.array(re.sub(_COMMENT, b"", bytes(data)).split(), np.int64)
            if pixels.min() < 0 or pixels.max() > np.iinfo(self.dtype).max:
                raise cut_short(self.path, f"it has values outside 0 to {self._maximum}")
            return pixels.astype(self.dtype).reshape(self.frame_shape)
        pixels = np.frombuffer(data, self.dtype)
        if pixels.max() > self._maximum >= pixels.byteswap().max():
            raise InputError(
                f"{self.path} seems to be little-endian, which PGM forbids: its values exceed its "
                f"maximum of {self._maximum} unless their bytes are swapped. Rename it to .raw "
                f"and read it as Mono16 from offset {self._starts[0]}."
            )
        return pixels.reshape(self.frame_shape)


open_source = PgmSource
