"""A video container's outer blocks, which show losses that FFmpeg passes over without a word."""

import re
from pathlib import Path

_EBML, _SEGMENT = bytes.fromhex("1a45dfa3"), bytes.fromhex("18538067")
# Seek head, info, tracks, cues, chapters, attachments, tags, padding and checksum.
_HOLD_NO_FRAMES = (
    _EBML,
    *map(bytes.fromhex, ("114d9b74", "1549a966", "1654ae6b", "1c53bb6b", "1043a770")),
    *map(bytes.fromhex, ("1941a469", "1254c367", "ec", "bf")),
)
_MOST_BLOCKS = 1_000_000


def ends_early(path: Path) -> bool:
    """Whether the container's outermost blocks claim more bytes than the file has."""
    size, position = path.stat().st_size, 0
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            head = file.read(16).ljust(16, b"\0")
            if head.startswith(b"RIFF"):
                length = 8 + int.from_bytes(head[4:8], "little")
                length += length % 2 if position + length < size else 0
            elif head.startswith((_EBML, _SEGMENT)):
                opening, content = _matroska_lengths(head)
                if content is None:
                    return False
                length = opening + content
            elif re.fullmatch(rb"[a-z]{4}", head[4:8]):
                length = int.from_bytes(head[:4])
                length = int.from_bytes(head[8:]) if length == 1 else length
            else:
                return False
            position += length or size - position
    return position > size


def span_of_clusters(path: Path) -> tuple[int, int]:
    """The bytes of a Matroska file in which frames may lie. A damaged block counts among them."""
    size, position = path.stat().st_size, 0
    start = end = size
    with path.open("rb") as file:
        for _ in range(_MOST_BLOCKS):
            if position >= size:
                break
            file.seek(position)
            head = file.read(16).ljust(16, b"\0")
            opening, content = _matroska_lengths(head)
            if head.startswith(_SEGMENT):
                content = 0  # Step into it.
            after = size if content is None else min(size, position + opening + content)
            if not head.startswith((_SEGMENT, *_HOLD_NO_FRAMES)):
                start, end = min(start, position), after
            position = after
    return start, end


def _matroska_lengths(head: bytes) -> tuple[int, int | None]:
    """Of a block's opening and of its content, which a streamed block leaves unknown."""
    name = 9 - head[0].bit_length()
    width = 9 - head[name].bit_length()
    unknown = (1 << 7 * width) - 1
    content = int.from_bytes(head[name : name + width]) & unknown
    return name + width, None if content == unknown else content
