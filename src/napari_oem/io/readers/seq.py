"""Norpix StreamPix sequences: a header, then frames at a fixed stride, each with a time stamp."""

import math
import struct
from pathlib import Path

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io.source import Options, Source, check_frame, cut_short
from napari_oem.io.streams import PlainBytes

_HEADER = struct.Struct("<28x I 516x 4I 3I 4x I d 28x I")
_MONOCHROME = 100


class SeqSource(Source):
    """Uncompressed monochrome frames, counted from the file's size."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self._bytes = path, PlainBytes(path)
        (
            version,
            width,
            height,
            bits,
            real_bits,
            image_bytes,
            image_format,
            allocated,
            stride,
            rate,
            codec,
        ) = _HEADER.unpack(self._bytes.read(0, _HEADER.size))
        if codec or image_format != _MONOCHROME or bits not in (8, 16):
            what = "compressed" if codec else f"in image format {image_format} with {bits} bits"
            raise InputError(
                f"{path} is {what}, but only uncompressed 8- and 16-bit monochrome StreamPix "
                "sequences can be read. Export it as TIFF from StreamPix."
            )
        self.format = f"StreamPix sequence (version {version})"
        self.frame_shape, self.dtype = (height, width), np.dtype(f"<u{bits // 8}")
        self.bit_depth = real_bits if 8 < real_bits <= bits else None
        check_frame(path, self.frame_shape, self.dtype)
        row_bytes = width * self.dtype.itemsize
        # Cameras may pad each row to a multiple of 4 to 64 bytes.
        row_strides = {-(-row_bytes // step) * step for step in (1, 4, 8, 16, 32, 64)}
        self._row_stride, spare = divmod(image_bytes, height)
        if spare or self._row_stride not in row_strides or stride < image_bytes:
            raise cut_short(
                path,
                f"{height} × {width} pixels of {bits} bits do not agree with {image_bytes:,} "
                f"bytes a frame and a stride of {stride:,}",
            )
        self._start = 8192 if version >= 5 else 1024
        self._stamp_format = "<IHH" if version >= 5 else "<IH"
        self._image_bytes, self._stride, self._rate = image_bytes, stride, rate
        # The last frame may lack its padding.
        body = self._bytes.size - self._start
        self.count = max(0, (body - image_bytes) // stride + 1)
        if not self.count or body > self.count * stride or allocated > self.count:
            self.note_cut(allocated if allocated > self.count else None)

    def read(self, index: int) -> np.ndarray:
        data = self._bytes.read(self._start + index * self._stride, self._image_bytes)
        height, width = self.frame_shape
        return np.frombuffer(data, self.dtype).reshape(height, -1)[:, :width]

    def frame_times(self) -> np.ndarray | None:
        """From the stamps. The header's rate is often wrong, so it only stands in for none."""
        stamp = struct.Struct(self._stamp_format)
        stamps = np.zeros((self.count, 3), np.int64)
        if self._stride >= self._image_bytes + stamp.size:
            with self.path.open("rb", buffering=0) as file:
                for index in range(self.count):
                    file.seek(self._start + index * self._stride + self._image_bytes)
                    if len(data := file.read(stamp.size)) < stamp.size:
                        return None
                    fields = stamp.unpack(data)
                    stamps[index, : len(fields)] = fields
        if stamps.any():
            return (stamps - stamps[0]) @ [1_000_000, 1000, 1] / 1e6
        return np.arange(self.count) / self._rate if 1e-6 < self._rate < math.inf else None


open_source = SeqSource
