"""The pixels of a decoded video frame, converted as little as possible."""

import re
from typing import Any

import numpy as np
from av.video.reformatter import ColorRange

_VIDEO_BLACK, _VIDEO_WHITE = 16, 235


def _plane(frame: Any, number: int) -> np.ndarray:
    """One plane of a planar frame, untouched by any conversion."""
    plane, pixels = frame.planes[number], frame.format
    dtype = "u1" if pixels.components[0].bits <= 8 else ">u2" if pixels.is_big_endian else "<u2"
    return np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]


def _is_planar_yuv(frame: Any) -> bool:
    return frame.format.name.startswith("yuv") and len(frame.planes) > 2


def exceeds_video_range(frame: Any) -> bool:
    """Whether a YUV frame's brightness goes beyond the 16 to 235 that video is scaled to."""
    if not _is_planar_yuv(frame):
        return False
    luma, shift = _plane(frame, 0), frame.format.components[0].bits - 8
    return bool(luma.min() >> shift < _VIDEO_BLACK - 1 or luma.max() >> shift > _VIDEO_WHITE + 1)


def _is_grey(frame: Any) -> bool:
    pixels = frame.format
    if pixels.is_rgb or pixels.is_bayer or len(pixels.components) < 3:
        return len(pixels.components) < 3
    planar = frame if _is_planar_yuv(frame) else frame.reformat(format="yuv444p")
    neutral = 1 << (planar.format.components[0].bits - 1)
    slack = neutral >> 7  # Rounding in the encoder.
    chroma = (_plane(planar, number) for number in (1, 2))
    return all(neutral - slack <= each.min() and each.max() <= neutral + slack for each in chroma)


def pixels_of(frame: Any, *, is_full_range: bool) -> np.ndarray:
    """(H, W) or (H, W, 3), at the stored depth.

    Grey, RGB and palettes are exact. YUV is converted, and stretched from the video range back
    to the full one unless the frame or `is_full_range` says that it fills that already.
    """
    name, bits = frame.format.name, frame.format.components[0].bits
    if frame.format.has_palette:
        indices, palette = frame.to_ndarray()
        return np.take(palette[:, 1:], indices, axis=0)
    if re.fullmatch(r"gbra?p\d+[lb]e", name):
        return np.stack([_plane(frame, number) for number in (2, 0, 1)], axis=-1)
    if is_full_range:
        frame.color_range = ColorRange.JPEG
    is_grey = _is_grey(frame)
    is_unscaled = _is_planar_yuv(frame) and frame.color_range == ColorRange.JPEG
    if re.fullmatch(r"gray(\d+[lb]e)?", name) or (is_grey and is_unscaled):
        return _plane(frame, 0).copy()
    if bits <= 8:
        return np.array(frame.to_ndarray(format="gray" if is_grey else "rgb24"))
    if bits <= 16:
        return frame.to_ndarray(format="gray16le" if is_grey else "rgb48le") >> (16 - bits)
    return np.array(frame.to_ndarray(format="grayf32le" if is_grey else "gbrpf32le"))
