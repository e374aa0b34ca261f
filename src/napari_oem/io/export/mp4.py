"""MP4 for viewing: 8-bit H.264, with one grey scale for the whole clip."""

import json
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from napari_oem.defaults import MP4_FRAME_RATE
from napari_oem.io.export.header import Header
from napari_oem.io.export.record import RECORD_KEY

_RATES = (0.1, 1000.0)
# Without look-ahead the encoder holds no frames, so its memory is the same for any length.
_X264 = {"crf": "17", "preset": "veryfast", "tune": "zerolatency"}
_BT601, _LIMITED_RANGE = 6, 1


class Writer:
    """Appends frames to a new file. The header must have its contrast limits."""

    def __init__(self, path: Path, header: Header) -> None:
        self._header = header
        colours = [list(bytes.fromhex(colour)) for colour in header.plane_colours]
        self._colours = np.array(colours, np.float32) / 255
        rate = 1 / header.frame_interval if header.frame_interval else MP4_FRAME_RATE
        rate = min(max(rate, _RATES[0]), _RATES[1])
        # FFmpeg would take a name with a colon for a network address, were it not for "file:".
        self._movie = av.open(f"file:{path.absolute()}", "w", format="mp4")
        # The limits are spent on the way to 8 bits, so they are not for a viewer to apply again.
        facts = {"contrast_limits": None, "display_range": header.contrast_limits}
        self._movie.metadata["comment"] = json.dumps({RECORD_KEY: {**header.record(), **facts}})
        has_x264 = "libx264" in av.codecs_available
        self._stream: Any = self._movie.add_stream(
            "libx264" if has_x264 else "mpeg4",
            Fraction(rate).limit_denominator(1001),
            _X264 if has_x264 else {"qmax": "3"},
        )
        self._codec = codec = self._stream.codec_context
        codec.pix_fmt = "yuv420p"
        # Untagged, players guess another colour matrix for large pictures.
        codec.colorspace, codec.color_range = _BT601, _LIMITED_RANGE
        # Players need even sides.
        codec.height, codec.width = (n + n % 2 for n in header.frame_shape[:2])

    def append(self, frame: np.ndarray) -> None:
        low, high = np.array(self._header.contrast_limits, np.float32).T
        levels = np.nan_to_num((frame.astype(np.float32) - low) * (255 / (high - low)), copy=False)
        if frame.ndim == 3 and frame.shape[2] == 1:
            levels = levels[..., 0]
        elif frame.ndim == 3 and not self._header.is_rgb:
            levels = levels.clip(0, 255) @ self._colours
        shown = np.zeros((self._codec.height, self._codec.width, *levels.shape[2:]), np.uint8)
        shown[: frame.shape[0], : frame.shape[1]] = (levels + 0.5).clip(0, 255)
        picture = av.VideoFrame.from_ndarray(shown, "rgb24" if shown.ndim == 3 else "gray")
        picture = picture.reformat(format="yuv420p", src_color_range=2, dst_color_range=1)
        self._movie.mux(self._stream.encode(picture))

    def finish(self) -> None:
        self._movie.mux(self._stream.encode())
        self._movie.close()

    def abandon(self) -> None:
        self._movie.close()


def read_record(path: Path) -> Any:
    with path.open("rb") as file, av.open(file, "r", format="mp4") as movie:
        return json.loads(movie.metadata["comment"])[RECORD_KEY]
