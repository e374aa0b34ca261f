"""Checks on the simulator's settings."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

from napari_oem.defaults import MAX_PIXELS
from napari_oem.errors import InputError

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
