"""An opened recording: lazy frames, and what the file says about them."""

import itertools
import math
import operator
import uuid
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io.source import CACHE_BYTES, Options, Source, blaming, cut_short, describe_frame
from napari_oem.io.watch import Watched

# An RGB recording is tested for colour in every frame if it is short, else in a spread of frames.
_MOST_FRAMES_TESTED_ALL = 500
_GREY_FRAMES_NEEDED = 8
_MOST_FRAMES_TRIED = 48

_BY_ARRAY_NAME: "WeakValueDictionary[str, Recording]" = WeakValueDictionary()


class Recording:
    """Frames that are read on demand. Picklable, and safe to read from several threads.

    Attributes
    ----------
    path : pathlib.Path
        The file or folder.
    count : int
        The number of frames, T.
    frame_shape : tuple of int
        (H, W) or (H, W, C).
    dtype : numpy.dtype
        The stored type, in native byte order.
    format : str
        The file's format, for people to read.
    pixel_size : (float, float) or None
        µm from row to row and from column to column.
    channel_names : tuple of str or None
        One for each channel; a grey recording has one channel.
    is_rgb : bool
        Whether the channels are a colour camera's red, green and blue.
    choices : tuple of (key, answers, doubt)
        What the file left open, for `read_frames`' ``choose``. The first answer was taken.
    reading : dict
        The keywords of `read_frames` that it was opened with.
    """

    def __init__(self, source: Source, options: Options, *, keep_colour: bool = False) -> None:
        self._source, self._watched = source, Watched(source, options)
        self.choices = source.choices
        given = vars(options) | {"among": None, "keep_colour": keep_colour}
        self.reading = {name: value for name, value in given.items() if value}
        self.path, self.format, self.count = source.path, source.format, source.count
        self.dtype = np.dtype("u1") if source.dtype.kind == "b" else source.dtype.newbyteorder("=")
        self.pixel_size = source.pixel_size
        self.is_rgb = source.is_rgb and (keep_colour or not _is_grey(source))
        self.frame_shape = tuple(int(size) for size in source.frame_shape)
        if source.is_rgb and not self.is_rgb:
            self.frame_shape = self.frame_shape[:2]
        names = source.channel_names
        named = names and any(names) and len(names) == math.prod(self.frame_shape[2:])
        self.channel_names = names if named else None

    @property
    def bit_depth(self) -> int | None:
        """The bits that the camera gave: full scale is ``2**bit_depth - 1``. None if not told."""
        if self.dtype.kind == "f":
            return None
        stored = 8 * self.dtype.itemsize
        told = self._source.bit_depth
        return told if told and told <= stored else 8 if stored == 8 else None

    def read(self, index: int) -> np.ndarray:
        """Frame `index`, (H, W) or (H, W, C), as a new array."""
        index = operator.index(index)
        if not -self.count <= index < self.count:
            raise IndexError(f"There is no frame {index} among {self.count}.")
        source, index = self._source, index % self.count
        with blaming(source.path, f"read at frame {index}"):
            frame = self._watched.read(index)
        if self.is_rgb and frame.ndim == 2:
            frame = np.stack([frame] * 3, axis=-1)
        elif source.is_rgb and not self.is_rgb and frame.ndim == 3:
            if _has_colour(frame):
                raise InputError(
                    f"{source.path} was opened as grey, but frame {index} is in colour. "
                    "Open it with read_frames(..., keep_colour=True)."
                )
            frame = frame[..., 0]
        if frame.shape != self.frame_shape:
            found = describe_frame(frame.shape, frame.dtype)
            raise cut_short(source.path, f"frame {index} is {found}, unlike the first")
        return np.require(frame, self.dtype, ["C", "W", "A"])

    @cached_property
    def frame_times(self) -> np.ndarray | None:
        """The time of each frame in seconds, (T,), or None if the file does not say."""
        with blaming(self._source.path, "read"):
            times = self._source.frame_times()
        if times is None or np.shape(times) != (self.count,) or not np.isfinite(times).all():
            return None
        runs_forward = (np.diff(times) >= 0).all() and (self.count == 1 or times[-1] > times[0])
        return np.asarray(times, float) if runs_forward else None

    @cached_property
    def frames(self) -> Any:
        """A dask array (T, H, W[, C]), with a chunk for each frame."""
        import dask.array as da

        chunks = ((1,) * self.count, *((size,) for size in self.frame_shape))
        frames = da.map_blocks(
            self._read_block,
            chunks=chunks,
            name=f"frames-{uuid.uuid4().hex}",
            dtype=self.dtype,
            meta=np.empty((0,) * len(chunks), self.dtype),
        )
        _BY_ARRAY_NAME[frames.name] = self
        return frames

    def _read_block(self, block_id: tuple[int, ...]) -> np.ndarray:
        return self.read(block_id[0])[None]

    def __getstate__(self) -> dict[str, Any]:
        # The dask array refers back to this object, and is cheap to make again.
        return {name: value for name, value in vars(self).items() if name != "frames"}


def recording_of(frames: Any) -> Recording | None:
    """The recording behind `read_frames`' array or a slice of it; None once it is computed on."""
    if isinstance(frames, Recording):
        return frames
    layers = getattr(getattr(frames, "dask", None), "layers", ())
    names = [name for name in layers if not str(name).startswith("getitem")]
    return _BY_ARRAY_NAME.get(names[0]) if len(names) == 1 else None


def _has_colour(frame: np.ndarray) -> bool:
    return frame.ndim == 3 and not all(
        np.array_equal(frame[..., 0], frame[..., channel], equal_nan=frame.dtype.kind == "f")
        for channel in (1, 2)
    )


def _is_grey(source: Source) -> bool:
    """Whether an RGB source is grey saved as colour. Blank frames are no evidence of that."""
    total_bytes = source.count * math.prod(source.frame_shape) * source.dtype.itemsize
    if source.count == 1 or (
        source.count <= _MOST_FRAMES_TESTED_ALL and total_bytes <= CACHE_BYTES
    ):
        return not any(_has_colour(source.read(index)) for index in range(source.count))
    keys = source.key_frames()
    spread = (
        keys[int(place)]
        for number in (_GREY_FRAMES_NEEDED, _MOST_FRAMES_TRIED // 2)
        for place in np.linspace(0, len(keys) - 1, number)
    )
    leading = range(min(source.count, _MOST_FRAMES_TRIED))
    grey_frames = 0
    for index in list(dict.fromkeys(itertools.chain(spread, leading)))[:_MOST_FRAMES_TRIED]:
        frame = source.read(index)
        if _has_colour(frame):
            return False
        grey_frames += bool(frame.min() != frame.max())
        if grey_frames == _GREY_FRAMES_NEEDED:
            break
    return grey_frames > 0 or source.count <= _MOST_FRAMES_TRIED
