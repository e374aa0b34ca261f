"""OME-Zarr 0.4, the version that Fiji, QuPath and napari all read. One chunk a frame."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_oem.io.export.contrast import spread_over
from napari_oem.io.export.header import Header
from napari_oem.io.export.record import RECORD_KEY

_VERSION = "0.4"
_ARRAY = "0"
_COMPRESSOR = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}


class Writer:
    """Writes frames in any order and from any process, to a store that is new or unfinished.

    The store becomes an OME image only in `finish`.
    """

    def __init__(self, path: Path, header: Header) -> None:
        self._path, self._header, self._next = path, header, 0
        self._contrast = header.contrast()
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
        self._contrast.add(frame)
        self._next += 1

    def finish(self) -> None:
        # Left by a process that was killed while it wrote a chunk.
        for scrap in self._path.rglob("*.partial"):
            scrap.unlink()
        if not self._next:  # Other processes wrote the frames, or an earlier run did.
            for index in spread_over(self._header.frames):
                self._contrast.add(self.frames.read(index))
        group = zarr.open_group(self._path, mode="a", zarr_format=2)
        group.attrs.put(_attributes(self._header.with_contrast(self._contrast)))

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
    axes: list[dict[str, str]] = []
    steps: list[float] = []
    if header.count is not None:
        axes.append({"name": "t", "type": "time"} | _unit("second", header.frame_interval))
        steps.append(header.frame_interval or 1.0)
    if header.channels:
        axes.append({"name": "c", "type": "channel"})
        steps.append(1.0)
    axes += [{"name": n, "type": "space"} | _unit("micrometer", header.pixel_size) for n in "yx"]
    transforms = [{"type": "scale", "scale": [*steps, *(header.pixel_size or header.scale)]}]
    if any(header.offset):
        translation = [*[0.0] * len(steps), *header.position]
        transforms.append({"type": "translation", "translation": translation})
    record = header.record()
    image = {
        "version": _VERSION,
        "name": record["content"],
        "axes": axes,
        "datasets": [{"path": _ARRAY, "coordinateTransformations": transforms}],
    }
    return {
        "multiscales": [image],
        "omero": {"version": _VERSION, "channels": _channels(header)},
        RECORD_KEY: {**record, "frame_times": header.frame_times},
    }


def _unit(name: str, step: object) -> dict[str, str]:
    return {"unit": name} if step else {}


def _channels(header: Header) -> list[dict[str, Any]]:
    planes = zip(header.plane_names, header.plane_colours, header.contrast_limits, strict=True)
    return [
        {
            "label": name,
            "color": colour,
            "active": True,
            "window": {"min": low, "start": low, "end": high, "max": high},
        }
        for name, colour, (low, high) in planes
    ]
