"""Putting pictures of different bit depths on one scale.

Sixteen-bit files hold 10, 12, 14 or 16 bits, so the type alone does not say how to convert.
"""

import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from napari_oem.bundle.pixels.peaks import quantiles
from napari_oem.errors import InputError, OEMWarning
from napari_oem.io.recorded_stack import RecordedStack
from napari_oem.io.recording import Recording, recording_of

BYTE, WIDE, OTHER = "8-bit", "16-bit", "other"

_SAMPLED_PIXELS = 40_000
_FEWEST_LEVELS = 8  # Fewer could share a factor by chance.
_FAR_BRIGHTER = 5.0
_CURE = (
    "Save all at one depth, or give calibration the bits that the camera fills in 16-bit "
    "pictures (bit_depth, --bit-depth)."
)


@dataclass(frozen=True)
class Depth:
    """What a picture's file and pixels show of its scale.

    `top` is the level that a thousandth of the pixels pass, and `step` is 257, 256 or 16 if every
    level is a multiple of that. `stated_bits` is from the file, and `name` is for messages.
    """

    name: str
    kind: str
    top: float
    step: int = 1
    stated_bits: int | None = None

    def __str__(self) -> str:
        kind = "" if self.kind == OTHER else f" is {self.kind} and"
        return f"{self.name}{kind} runs from 0 to {self.top:.5g}"

    def told_bits(self, bit_depth: int | None) -> int | None:
        """The bits that the user or the file gives, unless the pixels overflow them."""
        if self.kind != WIDE:
            return 8 if self.kind == BYTE else None
        stated = None if self.step >= 256 else self.stated_bits
        return next((bits for bits in (stated, bit_depth) if bits and self.top < 2**bits), None)

    def levels(self, bit_depth: int | None) -> float | None:
        """How many of its levels make one of 8 bits. None if nothing says."""
        bits = self.told_bits(bit_depth)
        shifted_up = self.step >= 256 or (self.step > 1 and self.top >= 2**12)
        if bits is None and self.kind == WIDE and (shifted_up or self.top >= 2**14):
            bits = 16
        if bits is None:
            return None
        return 257.0 if bits == 16 and self.step == 257 else 2.0 ** (bits - 8)


def kind_of(source: Any) -> str:
    """Whether an array is `BYTE`, `WIDE` or `OTHER`."""
    dtype = np.dtype(getattr(source, "dtype", float))
    return OTHER if dtype.kind != "u" else {1: BYTE, 2: WIDE}.get(dtype.itemsize, OTHER)


def depth_of(source: Any, pictures: list[np.ndarray], role: str) -> Depth:
    """The depth of `source`, an array that may come from a file, judged on some ``(C, H, W)``."""
    recording = _recording(source)
    name = f"the {role}" if recording is None else f"the {role} {recording.path}"
    kind = kind_of(source)
    stride = int((pictures[0].size / _SAMPLED_PIXELS) ** 0.5) | 1
    # The top row may hold a counter.
    some = np.concatenate([each[:, 1::stride, ::stride].ravel() for each in pictures])
    some = some[np.isfinite(some)]
    top, step = (quantiles(some, 0.999)[0] if some.size else 0.0), 1
    if kind == WIDE:
        top = float(round(top))
        levels = np.unique(some[some < 65535]).astype(int)
        if len(levels) >= _FEWEST_LEVELS:
            step = next(each for each in (257, 256, 16, 1) if not (levels % each).any())
    return Depth(name, kind, top, step, None if recording is None else recording.bit_depth)


def may_need_conversion(source: Any, flat: Depth, bit_depth: int | None) -> bool:
    """Whether the pixels of `source` are worth reading for `conversion`."""
    kinds, recording = {kind_of(source), flat.kind}, _recording(source)
    if kinds != {WIDE}:
        return kinds == {BYTE, WIDE}
    stated = None if recording is None else recording.bit_depth
    return bool(flat.levels(bit_depth) and (bit_depth or stated != flat.told_bits(None)))


def conversion(depth: Depth, flat: Depth, bit_depth: int | None, *, warn: bool = True) -> float:
    """The factor that takes pictures of `depth` to the scale of the `flat`.

    It warns if that rests on the pixels alone, and raises `InputError` if nothing says.
    """
    own, wanted = depth.levels(bit_depth), flat.levels(bit_depth)
    is_mixed = {depth.kind, flat.kind} == {BYTE, WIDE}
    if own and wanted:
        factor = wanted / own
        if not is_mixed and abs(factor - 1) < 0.01:
            return 1.0
        if depth.told_bits(bit_depth) and flat.told_bits(bit_depth):
            return factor
        reading = "Their pixels suggest that one of them fills all 16 bits, so they were scaled."
    elif not is_mixed:
        return 1.0
    elif max(depth.top, flat.top) < 2**8:
        factor, reading = 1.0, "They were taken to be on one scale."
    else:
        raise InputError(f"Mixed bit depths: {depth}, but {flat}. {_CURE}")
    if warn:
        _warn(f"Mixed bit depths: {depth}, but {flat}. {reading} {_CURE}")
    return factor


def warn_of_other_scale(depth: Depth, flat: Depth) -> None:
    """Warn if pictures that were not converted can hardly be on the scale of the `flat`."""
    if depth.kind == flat.kind == BYTE or min(depth.top, flat.top) <= 0:
        return
    dim, bright = sorted((depth, flat), key=lambda each: each.top)
    if (
        depth.top > _FAR_BRIGHTER * flat.top
        or (dim.kind == BYTE and bright.top >= 2**9)
        or (dim.kind == OTHER != bright.kind and dim.top <= 1 and bright.top > 16)
        or (dim.kind == WIDE and dim.step == 1 < bright.step and dim.top < 2**12 <= bright.top)
    ):
        cure = _CURE if dim.kind == bright.kind == WIDE else "Bring them to one scale."
        _warn(f"The scales seem to differ, and were left as they are: {depth}, but {flat}. {cure}")


def check_bit_depth(bit_depth: Any) -> None:
    """Raise `InputError` unless it is None or a number of bits that a 16-bit picture can hold."""
    if bit_depth is not None and not (
        isinstance(bit_depth, Integral) and 8 <= int(bit_depth) <= 16
    ):
        raise InputError(f"The bit depth must be a whole number from 8 to 16, not {bit_depth!r}.")


def _recording(source: Any) -> Recording | None:
    return source.recording if isinstance(source, RecordedStack) else recording_of(source)


def _warn(message: str) -> None:
    warnings.warn(message, OEMWarning, stacklevel=5)
