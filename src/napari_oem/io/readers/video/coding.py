"""Whether a video has lost detail. H.264, H.265, VP9 and the JPEGs may have, or may not."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_oem.io.readers.lossy import jpeg_2000_is_lossy, jpeg_is_lossy
from napari_oem.io.readers.video.index import packets_of

# H.265's picture parameter set, after a start code or after its entry in an MP4's header.
_PICTURE_PARAMETERS = re.compile(rb"(?:\0\0\x01|[\x22\xa2]\0\x01..)\x44\x01(.{4,32})", re.DOTALL)


def opening_bytes(container: Any, stream: Any) -> tuple[bytes, bytes]:
    """The codec's settings and the first packet. Closes the container."""
    with container:
        first = next(packets_of(container, stream), b"")
        return stream.codec_context.extradata or b"", bytes(first)


def is_lossy(
    codec: Any, profile: str | None, opening: tuple[bytes, bytes], frames: Iterator[Any]
) -> bool:
    """From `opening_bytes`, and a few `frames` that were decoded with their quantisers."""
    name, (settings, packet) = codec.canonical_name, opening
    if name in ("mjpeg", "ljpeg", "jpegls"):
        return jpeg_is_lossy(packet)
    if name == "jpeg2000":
        return jpeg_2000_is_lossy(packet)
    if name == "hevc":
        return not _bypasses_transform(settings + packet)
    # Only H.264's 4:4:4 profiles skip the transform at a quantiser of 0.
    if name == "vp9" or (name == "h264" and "4:4:4" in (profile or "")):
        return any(map(_is_quantised, frames))
    return codec.lossy or not codec.lossless


def _is_quantised(frame: Any) -> bool:
    parameters = frame.side_data.get("VIDEO_ENC_PARAMS")
    if parameters is None:
        return True
    if not parameters.nb_blocks:
        return parameters.qp != 0
    return bool(np.any(parameters.qp_map()))


def _bypasses_transform(data: bytes) -> bool:
    """H.265's flag for lossless blocks, unless x265 notes that only some blocks are."""
    if b" cu-lossless" in data or not (found := _PICTURE_PARAMETERS.search(data)):
        return False
    bits = iter("".join(f"{byte:08b}" for byte in found[1].replace(b"\0\0\3", b"\0\0")))

    def skip(flags: int = 0, numbers: int = 0) -> None:
        for _ in range(flags):
            next(bits, "")
        for _ in range(numbers):  # As many bits follow a number's first 1 as 0s lead it.
            skip(flags=sum(1 for _ in iter(lambda: next(bits, "1"), "1")))

    skip(numbers=2)
    skip(flags=7, numbers=3)
    skip(flags=2)
    skip(numbers=2 + (next(bits, "") == "1"))
    skip(flags=3)
    return next(bits, "") == "1"
