"""Random access to a file's bytes, plain or deflated, with no handle kept and nothing mapped."""

import io
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_oem.io.source import MAX_DEFLATE_RATIO, Scratch, cut_short

_INPUT_STEP = 1 << 16
_OUTPUT_STEP = 1 << 20


class DetachedFile(io.RawIOBase):
    """A file object that opens its file for each read, so a lasting decoder locks nothing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            offset += self._path.stat().st_size
        self._position = offset + (self._position if whence == io.SEEK_CUR else 0)
        return self._position

    def read(self, size: int = -1) -> bytes:
        # A damaged length must not become an allocation.
        left = self._bytes_left()
        if not left:
            return b""
        data = bytearray(left if size < 0 else min(size, left))
        return bytes(memoryview(data)[: self._read_here(data)])

    def readinto(self, buffer: Any) -> int:
        return self._read_here(buffer) if self._bytes_left() else 0

    def _bytes_left(self) -> int:
        """0 outside the file: a damaged offset can be one that the system refuses to seek to."""
        return max(0, self._path.stat().st_size - self._position) if self._position >= 0 else 0

    def _read_here(self, buffer: Any) -> int:
        with self._path.open("rb", buffering=0) as file:
            file.seek(self._position)
            count = _fill(file, memoryview(buffer).cast("B"))
        self._position += count
        return count


def _fill(file: io.RawIOBase, view: memoryview) -> int:
    """Read until `view` is full or the file ends: one system call may give less."""
    filled = 0
    while filled < len(view) and (count := file.readinto(view[filled:])):
        filled += count
    return filled


class PlainBytes:
    """The bytes of a file from `start` on, or at most `length` of them."""

    def __init__(self, path: Path, start: int = 0, length: int | None = None) -> None:
        self.path, self._start = path, start
        left = max(0, path.stat().st_size - start)
        self.size = left if length is None else min(left, length)

    def read(self, offset: int, count: int) -> bytearray:
        """Exactly `count` bytes, or an `InputError`."""
        if offset + count <= self.size:
            data = bytearray(count)
            with self.path.open("rb", buffering=0) as file:
                file.seek(self._start + offset)
                if _fill(file, memoryview(data)) == count:
                    return data
        raise cut_short(self.path, f"it ends before byte {self._start + offset + count:,}")


@dataclass
class _Cursor:
    inflater: Any
    consumed: int = 0
    position: int = 0
    crc: int = 0

    def copy(self) -> "_Cursor":
        return replace(self, inflater=self.inflater.copy())


class DeflatedBytes:
    """The inflated bytes of a zlib stream or, if `crc` is given, of a zip member.

    Reading goes on from where it stopped, and a few bookmarks shorten the way back.
    """

    def __init__(self, packed: PlainBytes, crc: int | None = None) -> None:
        self.path, self._packed, self._crc = packed.path, packed, crc
        self.size = packed.size * MAX_DEFLATE_RATIO  # A bound, until the owner knows better.
        self._state = Scratch()

    def read(self, offset: int, count: int) -> bytearray:
        """Exactly `count` bytes, or an `InputError`."""
        data = bytearray()
        if offset + count <= self.size:
            with self._state.lock:
                cursor = self._cursor_before(offset)
                while cursor.position < offset and self._inflate(cursor, offset - cursor.position):
                    pass
                while len(data) < count and (piece := self._inflate(cursor, count - len(data))):
                    data += piece
                if self.size - cursor.position < 8:  # Only padding is left: test the checksum.
                    self._run_to_end(cursor)
                self._state.value["last"] = cursor
        if len(data) < count:
            raise cut_short(self.path, "its compressed data end too soon")
        return data

    def measure(self) -> None:
        """Set `size` by inflating everything, for a stream that was cut."""
        with self._state.lock:
            cursor = self._cursor_before(0)
            self._run_to_end(cursor)
        self.size = cursor.position

    def _run_to_end(self, cursor: _Cursor) -> None:
        while self._inflate(cursor, _OUTPUT_STEP):
            pass
        if self._crc not in (None, cursor.crc):
            raise cut_short(self.path, "its checksum is wrong")

    def _cursor_before(self, offset: int) -> _Cursor:
        if self._state.value is None:
            window = zlib.MAX_WBITS if self._crc is None else -zlib.MAX_WBITS
            self._state.value = {0: _Cursor(zlib.decompressobj(window))}
        usable = (cursor for cursor in self._state.value.values() if cursor.position <= offset)
        return max(usable, key=lambda cursor: cursor.position).copy()

    def _inflate(self, cursor: _Cursor, limit: int) -> bytes:
        """Up to `limit` more bytes; none only at the end."""
        piece = b""
        while not piece and not cursor.inflater.eof:
            step = min(_INPUT_STEP, self._packed.size - cursor.consumed)
            packed = self._packed.read(cursor.consumed, step)
            piece = cursor.inflater.decompress(packed, min(limit, _OUTPUT_STEP))
            cursor.consumed += step - len(cursor.inflater.unconsumed_tail)
            if not step:
                break
        cursor.position += len(piece)
        if self._crc is not None:
            cursor.crc = zlib.crc32(piece, cursor.crc)
        bookmark = cursor.position // max(self.size // 64, 4 * _OUTPUT_STEP)
        if bookmark not in self._state.value:
            self._state.value[bookmark] = cursor.copy()
        return piece


Bytes = PlainBytes | DeflatedBytes
