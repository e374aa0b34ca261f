"""The pixels of a decoded video frame, converted as little as possible."""

import re
from typing import Any

import numpy as np
from av.video.reformatter import ColorRange

_VIDEO_BLACK, _VIDEO_WHITE = 16, 235
_PACKED = {"yuyv422": "yuyv", "uyvy422": "uyvy", "yvyu422": "yvyu"}


def _plane(frame: Any, number: int) -> np.ndarray:
    """One plane of a planar frame, untouched by any conversion."""
    plane, pixels = frame.planes[number], frame.format
    dtype = "u1" if pixels.components[0].bits <= 8 else ">u2" if pixels.is_big_endian else "<u2"
    return np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]


def _is_planar_yuv(frame: Any) -> bool:
    return frame.format.name.startswith("yuv") and len(frame.planes) > 2


def is_yuv(frame: Any) -> bool:
    """Whether the frame holds brightness and two differences of colour, in any arrangement."""
    pixels = frame.format
    return len(pixels.components) > 2 and not (pixels.is_rgb or pixels.is_bayer)


def has_coarse_colour(frame: Any) -> bool:
    """Whether a YUV frame's colour has fewer pixels than its brightness."""
    return frame.format.chroma_width(frame.width) < frame.width


def _components(frame: Any) -> list[np.ndarray]:
    """A YUV frame's Y, U and V, with the values that it stores."""
    if _is_planar_yuv(frame):
        return [_plane(frame, number) for number in range(3)]
    if order := _PACKED.get(frame.format.name):
        rows = np.frombuffer(frame.planes[0], "u1").reshape(frame.height, -1)[:, : 2 * frame.width]
        return [rows[:, order.index(c) :: 2 if c == "y" else 4] for c in "yuv"]
    bits = frame.format.components[0].bits
    planar = "yuv444p" if bits <= 8 else f"yuv444p{bits}le"
    same_range = {"src_color_range": ColorRange.MPEG, "dst_color_range": ColorRange.MPEG}
    return _components(frame.reformat(format=planar, **same_range))


def _luma_range(frame: Any) -> tuple[int, int]:
    """A YUV frame's least and greatest brightness, on a scale of 8 bits."""
    luma, shift = _components(frame)[0], frame.format.components[0].bits - 8
    return int(luma.min()) >> shift, int(luma.max()) >> shift


def exceeds_video_range(frame: Any) -> bool:
    """Whether a YUV frame's brightness goes beyond the 16 to 235 that video is scaled to."""
    low, high = _luma_range(frame)
    return low < _VIDEO_BLACK - 1 or high > _VIDEO_WHITE + 1


def reaches_video_black(frame: Any) -> bool:
    """Whether a YUV frame is anywhere as dark as video's black."""
    return _luma_range(frame)[0] <= _VIDEO_BLACK + 1


def is_grey(frame: Any) -> bool:
    """Whether the frame's format, or its neutral chroma, leaves it no colour."""
    if not is_yuv(frame):
        return len(frame.format.components) < 3
    neutral = 1 << (frame.format.components[0].bits - 1)
    slack = neutral >> 7  # Rounding in the encoder.
    chroma = _components(frame)[1:]
    return all(neutral - slack <= each.min() and each.max() <= neutral + slack for each in chroma)


def pixels_of(frame: Any, *, is_full_range: bool) -> np.ndarray:
    """(H, W) or (H, W, 3), at the stored depth.

    Grey, RGB and palettes are exact. YUV is converted, and stretched from the video range back
    to the full one unless `is_full_range` says that it fills that already.
    """
    name, bits = frame.format.name, frame.format.components[0].bits
    if frame.format.has_palette:
        indices, palette = frame.to_ndarray()
        return np.take(palette[:, 1:], indices, axis=0)
    if re.fullmatch(r"gbra?p\d+[lb]e", name):
        return np.stack([_plane(frame, number) for number in (2, 0, 1)], axis=-1)
    if re.fullmatch(r"gray(\d+[lb]e)?", name):
        return _plane(frame, 0).copy()
    is_mono = is_grey(frame)
    if is_full_range and is_mono:
        return _components(frame)[0].copy()
    if is_yuv(frame):
        frame.color_range = ColorRange.JPEG if is_full_range else ColorRange.MPEG
    if bits <= 8:
        return np.array(frame.to_ndarray(format="gray" if is_mono else "rgb24"))
    if bits <= 16:
        return frame.to_ndarray(format="gray16le" if is_mono else "rgb48le") >> (16 - bits)
    return np.array(frame.to_ndarray(format="grayf32le" if is_mono else "gbrpf32le"))
