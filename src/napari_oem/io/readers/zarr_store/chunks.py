"""The files of a Zarr array's chunks: which are there, and whether they are safe to unpack."""

import bz2
import itertools
import lzma
import math
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io.source import cut_short
from napari_oem.io.streams import PlainBytes

# Each chunk costs Zarr a fraction of a millisecond, however small it is.
MOST_CHUNKS_A_FRAME = 16_384
MOST_TINY_CHUNKS_A_FRAME = 512
TINY_CHUNK_VALUES = 256
MOST_CHUNK_BYTES = 1 << 30
_CHUNK_KEY = re.compile(r"(c[./])?\d+([./]\d+)*")
_ABSENT = 2**64 - 1
_HEADER_BYTES = 16
_ZSTD = b"\x28\xb5\x2f\xfd"
_STREAMS: dict[str, Any] = {
    "gzip": lambda: zlib.decompressobj(32 + zlib.MAX_WBITS),
    "zlib": lambda: zlib.decompressobj(32 + zlib.MAX_WBITS),
    "bz2": bz2.BZ2Decompressor,
    "lzma": lzma.LZMADecompressor,
}


class ChunkFiles:
    """The chunks of `array`, which lies in the store at `path`. A file may be a shard of many."""

    def __init__(self, path: Path, array: Any) -> None:
        self._path, self._folder, self._array = path, path / array.path, array
        self._file_shape = array.shards or array.chunks
        self._in_a_file = tuple(np.floor_divide(self._file_shape, array.chunks).tolist())
        metadata = array.metadata.to_dict()
        if "pickle" in str([metadata.get(key) for key in ("filters", "compressor", "codecs")]):
            raise InputError(
                f"{path} holds pickled chunks, which are never loaded because they can run "
                "code. Save the frames as one numeric array."
            )
        self._shard = metadata["codecs"][0]["configuration"] if array.shards else None
        self._compressors = [
            (getattr(each, "codec_id", None) or each.to_dict()["name"]).removeprefix("numcodecs.")
            for each in array.compressors
        ]
        # A filter may widen the values, to 8 bytes at most.
        item_bytes = 8 if array.filters else array.dtype.itemsize
        self._most_bytes = math.prod(array.chunks) * item_bytes + _HEADER_BYTES

    def check_limits(self, axes: str) -> None:
        """Refuse chunks that are too small or too large to read. `axes` has T for time."""
        shape, chunks = self._array.shape, self._array.chunks
        within = [(n, c) for n, c, axis in zip(shape, chunks, axes, strict=True) if axis != "T"]
        count, values = math.prod(-(-n // c) for n, c in within), math.prod(chunks)
        is_tiny = values < TINY_CHUNK_VALUES
        most = MOST_TINY_CHUNKS_A_FRAME if is_tiny else MOST_CHUNKS_A_FRAME
        is_one_frame = values <= math.prod(n for n, _ in within)
        size = " × ".join(map(str, chunks))
        if count > most:
            problem = f"has {count:,} chunks of {size} in a frame, over the limit of {most:,}"
        elif values * self._array.dtype.itemsize > MOST_CHUNK_BYTES and not is_one_frame:
            problem = f"claims chunks of {size}, over the limit of {MOST_CHUNK_BYTES >> 30} GB"
        elif math.prod(self._in_a_file) * _HEADER_BYTES > MOST_CHUNK_BYTES:
            problem = f"claims shards whose index is over the limit of {MOST_CHUNK_BYTES >> 30} GB"
        else:
            return
        raise InputError(f"{self._path} {problem}. Save it with a chunk for each frame.")

    def file_at(self, place: tuple[int, ...]) -> Path:
        """The file of a chunk or shard, which need not exist."""
        return self._folder / self._array.metadata.encode_chunk_key(place)

    def stored(self) -> np.ndarray:
        """The place of each stored chunk among all chunks, (N, ndim)."""
        places = []
        for folder, _, names in os.walk(self._folder, followlinks=True):
            above = Path(folder).relative_to(self._folder).parts
            for key in ("/".join((*above, name)) for name in names):
                place = re.findall(r"\d+", key) if _CHUNK_KEY.fullmatch(key) else ()
                if len(place) == self._array.ndim:
                    places.append(tuple(map(int, place)))
        if self._shard and places:
            parts = [
                np.argwhere(self._shard_index(place)[..., 0] != _ABSENT)
                + np.multiply(place, self._in_a_file)
                for place in places
            ]
            return np.concatenate(parts)
        return np.array(places, np.int64).reshape(-1, self._array.ndim)

    def check_sizes(self, region: tuple[slice, ...]) -> None:
        """Refuse a chunk in `region` that would unpack to more than a chunk holds."""
        # The outermost compressor is the only one that can be seen without unpacking.
        packers = [name for name in self._compressors if name != "crc32c"]
        for file, data in self._chunks_in(region) if packers else ():
            if _unpacked_size(packers[-1], data, self._most_bytes) > self._most_bytes * len(
                packers
            ):
                raise cut_short(
                    self._path,
                    f"chunk {file.relative_to(self._path).as_posix()} unpacks to more than the "
                    f"{self._most_bytes - _HEADER_BYTES:,} bytes that are the limit of a chunk",
                )

    def _chunks_in(self, region: tuple[slice, ...]) -> Iterator[tuple[Path, PlainBytes]]:
        spans = zip(region, self._array.chunks, strict=True)
        indexes: dict[tuple[int, ...], np.ndarray] = {}
        for chunk in itertools.product(*(range(s.start // c, -(-s.stop // c)) for s, c in spans)):
            place, within = zip(*map(divmod, chunk, self._in_a_file), strict=True)
            if not (file := self.file_at(place)).is_file():
                continue
            if not self._shard:
                yield file, PlainBytes(file)
                continue
            if place not in indexes:
                indexes[place] = self._shard_index(place)
            start, length = indexes[place][within].tolist()
            if start != _ABSENT:
                yield file, PlainBytes(file, start, length)

    def _shard_index(self, place: tuple[int, ...]) -> np.ndarray:
        """The start and length of each chunk in a shard."""
        assert self._shard is not None
        data, length = PlainBytes(self.file_at(place)), 16 * math.prod(self._in_a_file)
        checksum = 4 * ("crc32c" in str(self._shard["index_codecs"]))
        is_first = "start" in str(self._shard.get("index_location"))
        start = 0 if is_first else max(0, data.size - length - checksum)
        return np.frombuffer(data.read(start, length), "<u8").reshape(*self._in_a_file, 2)


def _zstd_size(data: PlainBytes, enough: int) -> int:
    import imagecodecs

    try:
        return len(imagecodecs.zstd_decode(data.read(0, data.size), out=2 * enough + 1))
    except imagecodecs.ZstdError as error:
        return 2 * enough + 1 if "too small" in str(error) else 0


def _unpacked_size(compressor: str, data: PlainBytes, enough: int) -> int:
    """What a chunk declares or, if it declares nothing, what it gives up to just over `enough`."""
    if compressor in _STREAMS:
        return len(_STREAMS[compressor]().decompress(data.read(0, data.size), 2 * enough + 1))
    head = data.read(0, min(data.size, 2 * _HEADER_BYTES)).ljust(2 * _HEADER_BYTES, b"\0")
    if compressor == "zstd" and head.startswith(_ZSTD):
        is_one_segment = head[4] >> 5 & 1
        start = 6 - is_one_segment + (0, 1, 2, 4)[head[4] & 3]
        width = (is_one_segment, 2, 4, 8)[head[4] >> 6]
        return int.from_bytes(head[start : start + width], "little") or _zstd_size(data, enough)
    start = {"blosc": 4, "lz4": 0}.get(compressor, -1)
    return int.from_bytes(head[start : start + 4], "little") if start >= 0 else 0
