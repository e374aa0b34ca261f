"""Whether a coded picture has lost detail. Most codings that can lose it can also keep it."""

import re

# Start-of-frame markers: lossless JPEG in its four forms, and JPEG-LS.
_LOSSLESS_JPEG, _JPEG_LS, _START_OF_SCAN = (0xC3, 0xC7, 0xCB, 0xCF), 0xF7, 0xDA
# Encoders differ by less than this in how small they make the same pixels without loss.
_SMALLEST_SHARE_OF_LOSSLESS = 0.8


def jpeg_is_lossy(data: bytes) -> bool:
    """For JPEG, lossless JPEG and JPEG-LS, from the markers before the first scan."""
    markers: set[int] = set()
    at = 2
    while at + 4 < len(data) and data[at] == 0xFF:
        marker, end = data[at + 1], at + 2 + int.from_bytes(data[at + 2 : at + 4])
        if marker == _START_OF_SCAN and end <= len(data):
            tolerance, _, dropped_bits = data[end - 3 : end]
            if _JPEG_LS in markers:
                return bool(tolerance or dropped_bits)
            return markers.isdisjoint(_LOSSLESS_JPEG) or bool(dropped_bits)
        markers.add(marker)
        at = end
    return True


def webp_is_lossy(data: bytes) -> bool:
    """The name of the chunk with the pixels tells."""
    return re.findall(rb"VP8[L ]", data[: 1 << 16])[:1] != [b"VP8L"]


def jpeg_2000_is_lossy(data: bytes) -> bool:
    """Its reversible wavelet keeps everything, unless the encoder stopped at some size."""
    style = data.find(b"\xff\x52", data.find(b"\xff\x4f\xff\x51"))
    return data[style + 13 : style + 14] != b"\1" or is_too_small(data, "jpeg2k")


def is_too_small(data: bytes, codec: str) -> bool:
    """Whether `data` is shorter than a lossless coding of the pixels that it gives could be."""
    import imagecodecs

    pixels = getattr(imagecodecs, f"{codec}_decode")(data)
    exact = getattr(imagecodecs, f"{codec}_encode")(pixels)  # Each is lossless by default.
    return len(data) < _SMALLEST_SHARE_OF_LOSSLESS * len(exact) - 200  # Headers vary too.
