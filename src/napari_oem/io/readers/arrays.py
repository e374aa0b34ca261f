"""What the array formats share: choosing a variable, naming its axes, and reading it by frames."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from napari_oem.defaults import MAX_CHANNELS
from napari_oem.errors import InputError
from napari_oem.io.choices import rows_of_one_place
from napari_oem.io.source import CACHE_BYTES, Options, Scratch, Source, cut_short
from napari_oem.io.streams import Bytes
from napari_oem.numerics.axes import has_channel_axis

_MOST_NAMES_LISTED = 12
_SLAB_BYTES = 4 << 20
_PLACES = {"z": "z", "p": "position", "position": "position"}


class NeedsVariable(InputError):
    """A file holds several arrays that could be frames. `names` lists them."""

    names: tuple[str, ...] = ()


def choose_variable(path: Path, shapes: Mapping[str, Sequence[int]], wanted: str | None) -> str:
    """The array that was asked for, or the only one of `shapes` that can hold pictures."""
    if wanted is not None:
        for name in (str(wanted), str(wanted).strip("/")):
            if name in shapes:
                return name
    # Time stamps, positions and small matrices are no candidates beside a picture.
    pictures = [name for name, shape in shapes.items() if sum(n > MAX_CHANNELS for n in shape) > 1]
    pictures = pictures or [name for name, shape in shapes.items() if sum(n > 1 for n in shape) > 1]
    if not pictures:
        raise InputError(
            f"{path} holds no array of real numbers with two or more axes. "
            "Save the frames as one numeric array."
        )
    if wanted is None and len(pictures) == 1:
        return pictures[0]
    listed = [f"{name} ({' × '.join(map(str, shapes[name]))})" for name in pictures]
    if len(listed) > _MOST_NAMES_LISTED:
        listed[_MOST_NAMES_LISTED:] = [f"and {len(listed) - _MOST_NAMES_LISTED} more"]
    problem = "holds several arrays" if wanted is None else f"has no array {wanted!r}, only"
    error = NeedsVariable(
        f"{path} {problem}: {', '.join(listed)}. Name one (--variable, or variable= in Python)."
    )
    error.names = tuple(pictures)
    raise error


def guess_axes(shape: Sequence[int]) -> str:
    """Letters for the axes of a NumPy-style array: Y, X, C, and T for all that count frames."""
    if has_channel_axis(shape):
        return "YXC".rjust(len(shape), "T")
    if len(shape) > 3 and 1 < shape[-3] <= MAX_CHANNELS:
        return "CYX".rjust(len(shape), "T")
    if len(shape) == 5 and shape[1] <= MAX_CHANNELS and shape[2] == 1:
        return "TCTYX"
    return "YX".rjust(len(shape), "T")


def named_axes(names: Sequence[object] | None, ndim: int) -> str | None:
    """The letters of `guess_axes` from a file's own axis names, if those make sense."""
    letters = {"y": "Y", "x": "X", "c": "C", "s": "C", "channel": "C", "channels": "C"}
    axes = "".join(letters.get(str(name).lower(), "T") for name in names or ())
    is_sound = len(axes) == ndim and axes.count("Y") == axes.count("X") == 1
    return axes if is_sound and axes.count("C") <= 1 else None


class ArraySource(Source):
    """Frames cut from an array whose axes may come in any order."""

    _kept: np.ndarray | None = None  # The stored frames that are read, if not all.

    def lay_out(
        self,
        shape: Sequence[int],
        dtype: np.dtype,
        axes: str | None,
        chunks: Sequence[int] = (),
        names: Sequence[object] = (),
    ) -> None:
        """Set the frames' shape and count. Frames that share one of `chunks` are read together.

        `names` are the file's own for the axes, which may tell z planes and positions from time.
        """
        if len(shape) < 2:
            raise InputError(
                f"{self.path} holds an array of shape {tuple(shape)}, which is no picture. "
                "Save frames as (T, H, W)."
            )
        self._shape = tuple(int(size) for size in shape)
        self._axes = axes or guess_axes(shape)
        size_of = dict(zip(self._axes, self._shape, strict=True))
        channels = size_of.get("C", 1)
        self.frame_shape = (size_of["Y"], size_of["X"], *([channels] if channels != 1 else []))
        self.dtype = dtype
        self.is_rgb = channels == 3 and dtype == np.uint8 and self._axes[-1] == "C"
        frame_axes = [axis for axis, letter in enumerate(self._axes) if letter == "T"]
        self._order = frame_axes + [self._axes.index(name) for name in "YXC" if name in size_of]
        self._frame_axes = [axis for axis in frame_axes if shape[axis] != 1]
        self.count = math.prod(self._shape[axis] for axis in frame_axes)
        self.check()
        self._places = {
            _PLACES[str(names[axis]).lower()]: number
            for number, axis in enumerate(self._frame_axes)
            if len(names) == len(shape) and str(names[axis]).lower() in _PLACES
        }
        self._frame_grid = tuple(self._shape[axis] for axis in self._frame_axes)
        if len(self._frame_axes) - len(self._places) > 1:
            sizes = " × ".join(str(shape[axis]) for axis in self._frame_axes)
            self.note(f"holds {sizes} frames, which are read as one run of {self.count}.")
        self._frame_bytes = math.prod(self.frame_shape) * dtype.itemsize
        together = chunks[self._frame_axes[-1]] if chunks and self._frame_axes else 1
        self._block_frames = max(1, min(together, CACHE_BYTES // self._frame_bytes))
        self._block = Scratch()

    def keep(self, options: Options, left_out: np.ndarray | None = None) -> None:
        """Narrow the frames to the chosen position and z plane, less those that are `left_out`."""
        kept = np.arange(self.count if self._places or left_out is not None else 0)
        if self._places:
            along = np.unravel_index(kept, self._frame_grid)
            places = {key: along[number].astype(str) for key, number in self._places.items()}
            kept = rows_of_one_place(self, options, places, joins=True)
        if left_out is not None:
            kept = np.setdiff1d(kept, left_out)
        elif not self._places:
            return
        if self.times is not None:
            # A time may stand for all z planes of a moment.
            self.times = self.times[kept * len(self.times) // self.count]
        self._kept, self.count = kept, len(kept)

    def frames_lacking_chunks(self, stored: np.ndarray, chunks: Sequence[int]) -> np.ndarray:
        """The frames that are not whole, given the place of each stored chunk, (N, ndim)."""
        grid = -(-np.array(self._shape) // chunks)
        stored = stored[(stored < grid).all(axis=1)]
        counts = np.zeros((1, *grid[self._frame_axes]), np.int64)
        np.add.at(counts, (np.zeros(len(stored), int), *stored[:, self._frame_axes].T), 1)
        spread = (np.arange(self._shape[axis]) // chunks[axis] for axis in self._frame_axes)
        needed = np.delete(grid, self._frame_axes).prod()
        return np.flatnonzero(counts[0][np.ix_(*spread)] < needed)

    def frames_in(self, indices: Sequence[np.ndarray]) -> np.ndarray:
        """The frames that a selection touches, given its indices along each axis."""
        along = (indices[axis][indices[axis] < self._shape[axis]] for axis in self._frame_axes)
        return (
            np.ravel(np.ravel_multi_index(np.ix_(*along), self._frame_grid))
            if self._frame_axes
            else np.zeros(1, int)
        )

    @abstractmethod
    def read_region(self, region: tuple[slice, ...]) -> np.ndarray:
        """``array[region]``."""

    def read(self, index: int) -> np.ndarray:
        index = index if self._kept is None else int(self._kept[index])
        region = [slice(0, size) for size in self._shape]
        within = 0
        for axis in reversed(self._frame_axes):
            index, place = divmod(index, self._shape[axis])
            region[axis] = slice(place, place + 1)
            if axis == self._frame_axes[-1]:
                within = place % self._block_frames
                stop = min(place - within + self._block_frames, self._shape[axis])
                region[axis] = slice(place - within, stop)
        if self._block_frames == 1:
            return self._read_block(region)[0]
        with self._block.lock:
            if self._block.value is None or self._block.value[0] != region:
                self._block.value = None  # Free the old block before reading the new.
                self._block.value = region, self._read_block(region)
            return self._block.value[1][within].copy()

    def _read_block(self, region: list[slice]) -> np.ndarray:
        block = self.read_region(tuple(region)).transpose(self._order)
        return block.reshape(-1, *self.frame_shape)


class StoredArray(ArraySource):
    """An array that lies in C order in a run of bytes."""

    def __init__(
        self, data: Bytes, start: int, shape: Sequence[int], dtype: np.dtype, axes: str | None
    ) -> None:
        self.path, self._data, self._start, self._stored = data.path, data, start, dtype
        self.lay_out(shape, dtype, axes)
        slowest = next((axis for axis, size in enumerate(shape) if size > 1), 0)
        self._is_interleaved = self._frame_axes not in ([], [slowest])
        if self._is_interleaved:
            self._block_frames = max(1, CACHE_BYTES // self._frame_bytes)
        whole = max(0, data.size - start) // self._frame_bytes
        if whole < self.count:
            if self._is_interleaved:
                raise cut_short(self.path, "part of its array is missing")
            announced, self.count = self.count, whole
            self.note_cut(announced)

    def read_region(self, region: tuple[slice, ...]) -> np.ndarray:
        return self._read_part(self._start, self._shape, region)

    def _read_part(
        self, start: int, shape: tuple[int, ...], region: tuple[slice, ...]
    ) -> np.ndarray:
        """Read in slabs, so that frames scattered through the file cost little memory."""
        rows, inner = region[0], region[1:]
        row_bytes = math.prod(shape[1:]) * self._stored.itemsize

        def read_rows(first: int, stop: int) -> np.ndarray:
            data = self._data.read(start + first * row_bytes, (stop - first) * row_bytes)
            return np.frombuffer(data, self._stored).reshape(-1, *shape[1:])

        sizes = tuple(part.stop - part.start for part in region)
        if sizes[1:] == shape[1:]:
            return read_rows(rows.start, rows.stop)
        block = np.empty(sizes, self._stored)
        step = max(1, _SLAB_BYTES // row_bytes)
        for first in range(rows.start, rows.stop, step):
            stop = min(first + step, rows.stop)
            block[first - rows.start : stop - rows.start] = (
                self._read_part(start + first * row_bytes, shape[1:], inner)
                if row_bytes > _SLAB_BYTES
                else read_rows(first, stop)[:, *inner]
            )
        return block
