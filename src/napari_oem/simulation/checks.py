"""Checks on the simulator's settings."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.defaults import MAX_PIXELS
from napari_oem.errors import InputError
from napari_oem.registration.motion import Motion, turning

_SMALLEST_SIDE = 8


def check_range(name: str, value: float, least: float, most: float = math.inf) -> None:
    """Raise `InputError` unless `value` is a finite number from `least` to `most`."""
    if not (isinstance(value, Real) and math.isfinite(value) and least <= value <= most):
        allowed = f"{least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} must be {allowed}, not {value!r}.")


def check_count(name: str, value: int, least: int, most: float = math.inf) -> None:
    """As `check_range`, for a whole number."""
    check_range(name, value, least, most)
    if not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")


def as_shape(shape: Sequence[int]) -> tuple[int, int]:
    """`shape` as a checked (height, width)."""
    if not (hasattr(shape, "__len__") and len(shape) == 2):
        raise InputError(f"shape must be (height, width) in pixels, not {shape!r}.")
    height, width = shape
    check_count("The height", height, _SMALLEST_SIDE)
    check_count("The width", width, _SMALLEST_SIDE, MAX_PIXELS // height)
    return int(height), int(width)


def as_shift(shift: ArrayLike, *, each_frame: bool = False) -> np.ndarray:
    """`shift` as checked (rows, columns). With `each_frame` it may have a row a frame."""
    pixels = np.asarray(shift, dtype=float)
    if pixels.shape[-1:] != (2,) or pixels.ndim > 1 + each_frame or not np.isfinite(pixels).all():
        raise InputError(f"A shift must be (rows, columns) in pixels, not {shift!r}.")
    return pixels


def probe_motion(
    centre: np.ndarray, shift: ArrayLike, turn: ArrayLike, stretch: ArrayLike
) -> Motion:
    """The checked motion that `Probe.transform` describes."""
    pixels = as_shift(shift, each_frame=True)
    degrees, factors = np.asarray(turn, dtype=float), np.asarray(stretch, dtype=float)
    if degrees.ndim > 1 or not np.isfinite(degrees).all():
        raise InputError(f"turn must be a number of degrees, or one for each frame, not {turn!r}.")
    is_positive = (np.isfinite(factors) & (factors > 0)).all()
    if factors.shape[-1:] != (2,) or factors.ndim > 2 or not is_positive:
        raise InputError(
            "stretch must be factors for (rows, columns), such as (1.02, 1), or a pair for each "
            f"frame, not {stretch!r}."
        )
    if len({pixels.shape[:-1], degrees.shape, factors.shape[:-1]} - {()}) > 1:
        raise InputError("shift, turn and stretch are for different numbers of frames.")
    return Motion.about(centre, turning(degrees) * factors[..., None, :], pixels)
