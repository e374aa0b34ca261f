"""AVI files of industrial cameras that hold the sensor's values, under codes that FFmpeg lacks."""

import struct
from pathlib import Path

import numpy as np

from napari_oem.io.readers.video.blocks import ends_early
from napari_oem.io.readers.video.index import open_container, packets_of
from napari_oem.io.source import Source, check_frame, cut_short
from napari_oem.io.streams import PlainBytes

_TYPES = {b"Y16 ": "<u2", b"Y16\0": "<u2", b"BY8 ": "u1", b"BY8\0": "u1"}
_PICTURE_HEADER = struct.Struct("<12x 2i 4x 4s")


def _picture_header(head: bytes) -> tuple[int, int, bytes]:
    """The first video stream's width, height and code."""
    start = head.find(b"strf", max(0, head.find(b"vids")))
    if not 0 < start <= len(head) - _PICTURE_HEADER.size:
        return 0, 0, b""
    return _PICTURE_HEADER.unpack_from(head, start)


def is_sensor_avi(head: bytes) -> bool:
    """Whether an AVI file that starts with `head` is one of these."""
    return _picture_header(head)[2] in _TYPES


class SensorAvi(Source):
    """Top row first. A colour sensor's mosaic is left as it is."""

    def __init__(self, path: Path, head: bytes) -> None:
        width, height, code = _picture_header(head)
        self.path, self._bytes = path, PlainBytes(path)
        self.frame_shape, self.dtype = (abs(height), width), np.dtype(_TYPES[code])
        self.format = f"AVI video ({code[:3].decode()})"
        check_frame(path, self.frame_shape, self.dtype)
        with open_container(path, "avi") as container:
            stream = container.streams.video[0]
            rows = [(e.pos + 8, e.size, e.timestamp) for e in stream.index_entries if e.size]
            if ends_early(path) or not 0 < len(rows) == stream.frames:
                rows = [(p.pos, p.size, p.dts) for p in packets_of(container, stream)]
            starts, sizes, stamps = np.array(rows, np.int64).reshape(-1, 3).T
            seconds = float(stream.time_base)
        row_bytes = width * self.dtype.itemsize
        padded = -(-row_bytes // 4) * 4
        self._row_bytes = padded if sizes[:1].sum() == padded * abs(height) else row_bytes
        is_whole = sizes >= self._row_bytes * abs(height)
        if sizes.max(initial=0) >= (padded + 4) * abs(height):
            raise cut_short(path, f"its frames are larger than {abs(height)} × {width} pixels")
        self._starts, self.count = starts[is_whole], int(is_whole.sum())
        self.times = (stamps[is_whole] - stamps[:1]) * seconds
        if ends_early(path) or not is_whole.all():
            self.note_cut()

    def read(self, index: int) -> np.ndarray:
        height, width = self.frame_shape
        data = self._bytes.read(int(self._starts[index]), height * self._row_bytes)
        return np.frombuffer(data, self.dtype).reshape(height, -1)[:, :width]
