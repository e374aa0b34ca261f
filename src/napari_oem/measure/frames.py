"""The frames to measure, their units, and the cores that can be read in them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import InputError
from napari_oem.io.recording import recording_of
from napari_oem.numerics.axes import has_channel_axis


def as_stack(frames: Any) -> tuple[Any, bool]:
    """`frames` with a first axis for time, still unread, and whether it came with one."""
    if not hasattr(frames, "shape"):
        try:
            frames = np.asarray(frames)
        except ValueError:
            raise InputError("The frames differ in size. Give frames of one size.") from None
    shape = tuple(frames.shape)
    dimensions = len(shape) - has_channel_axis(shape)
    if dimensions == 2:
        return np.asanyarray(frames)[None], False
    if dimensions != 3 or shape[0] == 0:
        raise InputError(
            f"Cannot measure an array of shape {shape}. Give one frame (H, W) or a stack "
            "(T, H, W), with channels last if there are any. read_frames(path) opens a file."
        )
    return frames, True


def by_channel(per_core: np.ndarray) -> np.ndarray:
    """``(N,)`` or ``(N, C)`` as contiguous ``(C, N)``."""
    return np.ascontiguousarray(per_core.reshape(len(per_core), -1).T)


def live_cores(calibration: Calibration) -> np.ndarray:
    """``(C, N)``: the cores that give a value unless they saturate. One channel may lack some."""
    in_flat = by_channel(calibration.sample(np.moveaxis(calibration.field.flat, 0, -1)))
    return np.isfinite(in_flat) | (calibration.saturated & ~calibration.dead)


class Axes(NamedTuple):
    """What gives a table its units."""

    frames: Sequence[int]  # Each frame's number in its file.
    times: np.ndarray | None  # Seconds.
    pixel_size: float | None  # µm.
    channel_names: Sequence[str] | None
    unit: str  # Of brightness: "flat" or "grey".


def axes_of(frames: Any, calibration: Calibration, times: ArrayLike | None) -> Axes:
    """For a stack of `frames`. What is given outranks what their file says."""
    count, recording = frames.shape[0], recording_of(frames)
    # A slice of a recording no longer says which of its frames it holds.
    is_whole = recording is not None and getattr(frames, "name", None) == recording.frames.name
    if times is None and recording is not None and is_whole:
        times = recording.frame_times
    seconds = None
    if times is not None:
        seconds = np.atleast_1d(times)
        if seconds.shape != (count,) or seconds.dtype.kind not in "iuf":
            raise InputError(f"Give frame_times in seconds, one for each of the {count} frames.")
        seconds = seconds.astype(float)
    names = recording.channel_names if recording is not None and is_whole else None
    unit = "flat" if calibration.flat_field else "grey"
    return Axes(range(count), seconds, calibration.pixel_size, names, unit)
