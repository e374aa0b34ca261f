"""OME-Zarr 0.4, the version that Fiji, QuPath and napari all read. One chunk a frame."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_oem.io.export.header import RECORD_KEY, Header

_VERSION = "0.4"
_ARRAY = "0"
_COMPRESSOR = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}
_CHANNEL_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00")
_RGB = {"red": "FF0000", "green": "00FF00", "blue": "0000FF"}


class Writer:
    """Writes frames in any order and from any process, to a store that is new or unfinished.

    The store becomes an OME image only in `finish`.
    """

    def __init__(self, path: Path, header: Header) -> None:
        self._path, self._header, self._next = path, header, 0
        frames = () if header.count is None else (header.count,)
        frame = (*header.frame_shape[2:], *header.frame_shape[:2])
        if not (path / _ARRAY / ".zarray").exists():
            zarr.create_array(
                path / _ARRAY,
                shape=frames + frame,
                chunks=(1,) * len(frames + header.frame_shape[2:]) + header.frame_shape[:2],
                dtype=header.dtype,
                zarr_format=2,
                chunk_key_encoding={"name": "v2", "separator": "/"},
                compressors=_COMPRESSOR,  # type: ignore[arg-type]
                fill_value=0,
            )
        self.frames = Frames(path.absolute() / _ARRAY, header.count is not None)

    def append(self, frame: np.ndarray) -> None:
        self.frames.write(self._next, frame)
        self._next += 1

    def finish(self) -> None:
        # Left by a process that was killed while it wrote a chunk.
        for scrap in self._path.rglob("*.partial"):
            scrap.unlink()
        group = zarr.open_group(self._path, mode="a", zarr_format=2)
        group.attrs.put(_attributes(self._header))

    def abandon(self) -> None:
        """Nothing is held open."""


class Frames:
    """The frames of a store, channels last. Small enough to send to other processes."""

    def __init__(self, path: Path, is_stack: bool) -> None:
        self.path, self._is_stack = path, is_stack

    def write(self, index: int, frame: np.ndarray) -> None:
        stored = np.moveaxis(frame, -1, 0) if frame.ndim == 3 else frame
        self._open()[index if self._is_stack else ...] = stored

    def read(self, index: int) -> np.ndarray:
        stored = self._open()[index if self._is_stack else ...]
        return np.moveaxis(stored, 0, -1) if stored.ndim == 3 else stored

    def _open(self) -> Any:
        # zarr would make the folders again, for a late worker of a run that has ended.
        if not self.path.is_dir():
            raise FileNotFoundError(f"{self.path} is gone")
        return self._array

    @cached_property
    def _array(self) -> Any:
        array = zarr.open_array(self.path, mode="r+", zarr_format=2)
        # Skipping empty chunks costs a pass over every frame, and none is empty.
        return array.with_config({"write_empty_chunks": True})

    def __reduce__(self) -> tuple:
        return Frames, (self.path, self._is_stack)


def read_record(path: Path) -> Any:
    return json.loads((path / ".zattrs").read_bytes())[RECORD_KEY]


def _attributes(header: Header) -> dict[str, Any]:
    axes = []
    if header.count is not None:
        axes.append(("t", "time", header.frame_interval, "second"))
    if header.channels:
        axes.append(("c", "channel", None, ""))
    for name, size in zip("yx", header.pixel_size or (None, None), strict=True):
        axes.append((name, "space", size, "micrometer"))
    scale = {"type": "scale", "scale": [step or 1.0 for _, _, step, _ in axes]}
    image = {
        "version": _VERSION,
        "name": header.content,
        "axes": [
            {"name": name, "type": kind} | ({"unit": unit} if step else {})
            for name, kind, step, unit in axes
        ],
        "datasets": [{"path": _ARRAY, "coordinateTransformations": [scale]}],
    }
    attributes = {
        "multiscales": [image],
        RECORD_KEY: header.record() | {"frame_times": header.frame_times},
    }
    if header.channel_names or header.is_rgb:
        attributes["omero"] = {"version": _VERSION, "channels": _channels(header)}
    return attributes


def _channels(header: Header) -> list[dict[str, Any]]:
    colours = _RGB.values() if header.is_rgb else _CHANNEL_COLOURS
    low, high = header.display_range
    window = {"min": low, "start": low, "end": high, "max": high}
    return [
        {"label": str(name), "color": colour, "active": True, "window": window}
        for name, colour in zip(header.channel_names or _RGB, colours, strict=False)
    ]
