"""Checking the pictures that users give, and averaging repeats."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_oem.bundle.pixels.depth import Depth, depth_of
from napari_oem.defaults import MAX_CHANNELS, MAX_PIXELS, MAX_REPEATS
from napari_oem.errors import InputError
from napari_oem.numerics.axes import has_channel_axis

SMALLEST_SIDE = 8
_READ_AS_STORED = (np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.float32))


class Repeats:
    """One picture or a stack, perhaps lazy, read a frame at a time."""

    def __init__(self, source: Any, name: str) -> None:
        if not (hasattr(source, "shape") and hasattr(source, "dtype")):
            source = _as_numbers(source, name)
        shape = tuple(source.shape)
        has_channels = has_channel_axis(shape)
        leading = shape[: -3 if has_channels else -2]
        if len(shape) < 2 or len(leading) > 1 or 0 in shape:
            raise InputError(
                f"The {name} has shape {shape}. Give a picture (rows, columns) or a stack "
                f"(frames, rows, columns), with up to {MAX_CHANNELS} channels on a last axis."
            )
        self.name = name
        self.shape: tuple[int, int] = (int(shape[len(leading)]), int(shape[len(leading) + 1]))
        self.channels = int(shape[-1]) if has_channels else 0
        if min(self.shape) < SMALLEST_SIDE or self.shape[0] * self.shape[1] > MAX_PIXELS:
            raise InputError(
                f"The {name} is {size_text(self.shape)}. Give a picture of the bundle with at "
                f"least {SMALLEST_SIDE} pixels a side and at most {MAX_PIXELS:,} in all."
            )
        self.source = source
        self._picks: list[Any] = [Ellipsis]
        if leading:
            count = min(leading[0], MAX_REPEATS)
            self._picks = np.linspace(0, leading[0] - 1, count).round().astype(int).tolist()

    def __len__(self) -> int:
        return len(self._picks)

    def __iter__(self) -> Iterator[np.ndarray]:
        """Each frame as ``(C, H, W)`` planes. A long stack is thinned evenly."""
        return self.at_most(len(self))

    def depth(self) -> Depth:
        """The scale of its levels, judged on a few frames."""
        return depth_of(self.source, [without_alpha(each) for each in self.at_most(3)], self.name)

    def at_most(self, count: int) -> Iterator[np.ndarray]:
        """Up to `count` frames, spread over the stack."""
        for pick in self._picks[:: -(-len(self) // count)]:
            yield _planes(_as_numbers(self.source[pick], self.name))


def planes_of(frame: Any, shape: tuple[int, int], channels: int) -> np.ndarray:
    """`frame` as contiguous ``(C, H, W)`` planes, checked against a calibration's layout."""
    picture = _as_numbers(frame, "frame")
    if picture.ndim > 2 and len(picture) == 1:
        picture = picture[0]
    if picture.ndim - has_channel_axis(picture.shape) != 2:
        raise InputError(
            f"Expected one frame of {size_text(shape)}, not an array of shape {picture.shape}. "
            "Pick one frame of a stack."
        )
    if picture.shape[:2] != shape:
        raise InputError(
            f"The frame is {size_text(picture.shape)} but the flat was {size_text(shape)}. "
            "Use a flat recorded with the same camera region and binning."
        )
    return with_channels(_planes(picture), max(channels, 1), "frame")


def with_channels(planes: np.ndarray, count: int, name: str) -> np.ndarray:
    """`planes` with as many channels as the flat: without alpha, and grey saved as RGB undone."""
    if len(planes) != count:
        planes = without_alpha(planes)
    if count == 1 < len(planes) and (planes[1:] == planes[0]).all():
        return planes[:1]
    if len(planes) != count:
        raise InputError(
            f"The {name} has {len(planes)} channel(s) but the flat has {count}. "
            "Record both with the same channels."
        )
    return planes


def without_alpha(planes: np.ndarray) -> np.ndarray:
    """`planes` without the opaque last channel of an RGBA or grey-and-alpha picture."""
    if len(planes) in (2, 4) and 0 < planes[-1].min() == planes[-1].max():
        return planes[:-1]
    return planes


def size_text(shape: tuple[int, ...]) -> str:
    """A picture's size, for messages."""
    return f"{shape[0]} x {shape[1]} pixels"


def _as_numbers(source: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(source)
    except InputError:
        raise
    except ValueError:
        raise InputError(f"The {name} holds pictures of different sizes. Give one size.") from None
    if array.dtype.kind not in "buif":
        raise InputError(
            f"The {name} must be an array of real numbers, not {array.dtype}. "
            "Open files with read_frames first."
        )
    return array


def _planes(picture: np.ndarray) -> np.ndarray:
    planes = picture[None] if picture.ndim == 2 else np.moveaxis(picture, -1, 0)
    dtype = planes.dtype if planes.dtype in _READ_AS_STORED else np.float32
    return np.ascontiguousarray(planes, dtype=dtype)
