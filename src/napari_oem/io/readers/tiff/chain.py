"""The chain of a TIFF file's pages, and single tags, read far faster than whole pages are."""

import struct
from array import array
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

# Subfile types, size, depth, photometry, samples and their format: pages alike in these are alike.
_KIND_TAGS = frozenset({254, 255, 256, 257, 258, 262, 277, 284, 339})
_TYPE_BYTES = {1: 1, 3: 2, 4: 4, 16: 8}
_MOST_TAGS = 4096
_LONGEST_TEXT = 1 << 24


class Chain(NamedTuple):
    offsets: np.ndarray
    kinds: np.ndarray
    broken_link: int  # 0 if the chain ends as it should.


def tags_at(file: BinaryIO, layout: Any, offset: int) -> tuple[list[tuple], int | None]:
    """A page's (code, type, count, value) and the link to the next. No tags if it is not whole.

    `layout` is tifffile's description of the file's byte order and width of offsets.
    """
    file.seek(offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    length = min(count, _MOST_TAGS) * layout.tagsize
    data = file.read(length + layout.offsetsize)
    if count > _MOST_TAGS or len(data) < length:
        return [], None
    has_link = len(data) == length + layout.offsetsize
    link = struct.unpack_from(layout.offsetformat, data, length)[0] if has_link else None
    return list(struct.iter_unpack(layout.tagheaderformat, data[:length])), link


def text_at(file: BinaryIO, layout: Any, offset: int, code: int) -> bytes:
    """The text of one of a page's tags, or nothing."""
    for found, _, length, value in tags_at(file, layout, offset)[0]:
        if found == code and len(value) < length <= _LONGEST_TEXT:
            file.seek(struct.unpack(layout.offsetformat, value)[0])
            return file.read(length).rstrip(b"\0")
    return b""


def walk(path: Path, layout: Any, offset: int) -> Chain:
    """Follow the links from page to page, reading only the tags that tell pages apart."""
    size = path.stat().st_size
    offsets, kinds, seen = array("q"), array("i"), set()
    known: dict[tuple, int] = {}
    with path.open("rb", buffering=0) as file:
        while 0 < offset <= size - layout.tagnosize and offset not in seen:
            tags, link = tags_at(file, layout, offset)
            if not tags:
                break
            kind = tuple(
                (code, value if number * _TYPE_BYTES.get(datatype, 8) <= len(value) else number)
                for code, datatype, number, value in tags
                if code in _KIND_TAGS
            )
            seen.add(offset)
            offsets.append(offset)
            kinds.append(known.setdefault(kind, len(known)))
            offset = size if link is None else link
    return Chain(np.array(offsets), np.array(kinds), offset)
