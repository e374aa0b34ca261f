"""Which packet of a video holds which frame. The header's count and rate are not trusted."""

import itertools
import zlib
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np

from napari_oem.defaults import MAX_PIXELS
from napari_oem.errors import InputError
from napari_oem.io.readers.video.blocks import ends_early, span_of_clusters
from napari_oem.io.source import cut_short
from napari_oem.io.streams import DetachedFile

# Codecs known to put one frame in each packet, beside those that code every frame alone.
_FRAME_A_PACKET = ("ffv1", "png", "apng", "h264", "hevc", "vp9", "av1", "mpeg4", "msmpeg4v3")
_MOST_BYTES_BETWEEN_PACKETS = 128
# These cut frames across their own blocks, so a packet has no place, and often no time.
MPEG_DEMUXERS = ("mpeg", "mpegts", "mpegvideo")
# Before version 19, which dropped the option, PyAV stops at a title that is not UTF-8.
_LENIENT_TITLES: dict[str, Any] = (
    {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
)


@dataclass
class Index:
    """Packets are numbered in the order of the file, frames in the order of display."""

    positions: np.ndarray  # Of each packet, in bytes.
    stamps: np.ndarray  # Of each packet, to seek by.
    key_packets: np.ndarray
    packet_of_frame: np.ndarray
    times: np.ndarray
    is_cut: bool = False
    has_losses: bool = False  # Some of it gave no frame.
    checksums: np.ndarray | None = None  # Of each packet, where those have no position.


def open_container(path: Path, demuxer: str) -> Any:
    """It holds no handle on the file."""
    file: Any = DetachedFile(path)
    limits = {"max_pixels": str(MAX_PIXELS)}  # FFmpeg decodes a frame while it opens the file.
    if demuxer in MPEG_DEMUXERS:
        limits = {}  # With options, PyAV 17 crashes on streams that no header announces.
    try:
        return av.open(file, "r", demuxer, limits, **_LENIENT_TITLES)
    except (av.InvalidDataError, av.EOFError) as error:
        raise cut_short(path, "its header or the index of its frames is missing") from error


def open_stream(path: Path, demuxer: str) -> tuple[Any, Any]:
    """The container and its video stream."""
    container = open_container(path, demuxer)
    stream = container.streams.best("video")
    if stream is None or stream.codec_context is None:
        raise InputError(f"{path} holds no video that can be decoded. Export its frames as TIFF.")
    return container, stream


def packets_of(container: Any, stream: Any) -> Iterator[Any]:
    """The packets that hold data, up to the end of the file or a cut."""
    try:
        yield from (packet for packet in container.demux(stream) if packet.size)
    except (av.InvalidDataError, av.EOFError):
        return


def decode_numbered(stream: Any, packets: Iterator[tuple[int, Any]]) -> Iterator[Any]:
    """Frames in the order of display, each with its packet's number as its ``pts``."""
    for number, packet in packets:
        packet.pts = packet.dts = number
        try:
            yield from stream.codec_context.decode(packet)
        except av.InvalidDataError:
            continue  # Whoever needs this frame will miss its number.
    yield from stream.codec_context.decode(None)


def build_index(path: Path, demuxer: str, container: Any, stream: Any) -> Index:
    """From the file's own index if that is enough, else from its packets, else by decoding."""
    if demuxer in MPEG_DEMUXERS:
        return _by_content(path, container, stream)
    codec, size = stream.codec_context.codec, path.stat().st_size
    is_simple = codec.intra_only or codec.canonical_name in _FRAME_A_PACKET
    is_reordered = stream.codec_context.has_b_frames
    if is_simple and not is_reordered and (index := _from_entries(stream, size)):
        index.is_cut = ends_early(path)
        return index
    columns = [array("q") for _ in range(6)]
    is_cut = False
    for packet in packets_of(container, stream):
        if is_cut := packet.is_corrupt:  # FFmpeg's mark for a packet that the file's end cut.
            break
        shown = packet.pts if packet.pts is not None else packet.dts or 0
        stamp = shown if packet.dts is None or demuxer == "matroska" else packet.dts
        row = (packet.pos or 0, packet.size, stamp, shown, packet.is_keyframe, packet.is_discard)
        for column, value in zip(columns, row, strict=True):
            column.append(value)
    positions, sizes, stamps, shown, is_key, is_hidden = (np.array(column) for column in columns)
    if not len(positions):
        raise cut_short(path, "not one whole frame is in it")
    if demuxer == "avi":  # It stores no times of display.
        shown = stamps
    order = np.argsort(shown, kind="stable")
    is_sure = is_simple and is_key[0] and order[0] == 0 and len(np.unique(shown)) == len(shown)
    if is_sure and not (is_reordered and demuxer == "avi"):
        order = order[is_hidden[order] == 0]
    else:
        order = _order_by_decoding(path, demuxer, len(positions))
    has_losses = bool(np.count_nonzero(is_hidden == 0) > len(order))
    if len(container.streams) == 1 and len(positions) > 2:
        # FFmpeg passes over a damaged stretch without a word, leaving a gap in bytes and in time.
        steps = np.diff(np.maximum.accumulate(shown))
        is_gap = np.diff(positions) - sizes[:-1] > _MOST_BYTES_BETWEEN_PACKETS
        usual_step = np.median(np.diff(np.sort(shown)))
        has_losses |= bool((is_gap & (steps > 1.5 * usual_step)).any())
        if demuxer == "matroska":  # The stretch may be the first, or the last.
            time_left = (container.duration or 0) / av.time_base / stream.time_base - shown.max()
            misses_time = np.array([shown.min() > 0.5 * usual_step, time_left > 1.5 * usual_step])
            if misses_time.any():
                start, end = span_of_clusters(path)
                unread = np.array([positions[0] - start, end - positions[-1] - sizes[-1]])
                has_losses |= bool((misses_time & (unread > _MOST_BYTES_BETWEEN_PACKETS)).any())
            is_cut |= bool(time_left > 2.5 * steps.max())
    if is_cut := is_cut or ends_early(path):
        # Frames that belong before the last few may have been stored after them, and be gone.
        order = order[: max(1, len(order) - stream.codec_context.reorder_depth)]
    times = np.sort(shown[order]) * float(stream.time_base)
    return Index(positions, stamps, np.flatnonzero(is_key), order, times, is_cut, has_losses)


def _by_content(path: Path, container: Any, stream: Any) -> Index:
    """For MPEG's streams, which are decoded once. A packet is known again by its checksum."""
    rows: list[tuple[int, int, bool]] = []
    shown: list[float] = []

    def packets() -> Iterator[tuple[int, Any]]:
        stamp = 0
        for number, packet in enumerate(packets_of(container, stream)):
            stamp = stamp if packet.dts is None else packet.dts
            rows.append((zlib.crc32(packet), stamp, packet.is_keyframe))
            shown.append(np.nan if packet.pts is None else packet.pts)
            yield number, packet

    frames = [(frame.pts, frame.is_corrupt) for frame in decode_numbered(stream, packets())]
    order = np.array([number for number, is_corrupt in frames if not is_corrupt], np.int64)
    if not len(order):
        raise cut_short(path, "not one whole frame is in it")
    checksums, stamps, is_key = np.array(rows, np.int64).T
    lost = np.setdiff1d(np.arange(len(rows)), order)
    if is_cut := len(rows) - 1 in lost:
        # The frame that was cut may be shown before others, which would then follow a gap.
        order = order[: max(1, len(order) - stream.codec_context.reorder_depth)]
    times = np.array(shown)[order] * float(stream.time_base)
    if not (np.diff(times) > 0).all():
        times = np.arange(len(order)) / float(stream.guessed_rate or np.nan)
    # Seeking is approximate here, so it aims a second early.
    stamps = np.maximum(stamps - int(1 / stream.time_base), 0)
    keys, places = np.flatnonzero(is_key), np.zeros(len(rows), np.int64)
    return Index(places, stamps, keys, order, times, is_cut, len(lost) > is_cut, checksums)


def numbered(packets: Iterator[Any], index: Index, first: int) -> Iterator[tuple[int, Any]]:
    """Packets from number `first` on, for as long as each is the one that the index lists."""

    def is_packet(number: int, packet: Any) -> bool:
        if index.checksums is not None:
            return zlib.crc32(packet) == index.checksums[number]
        # An AVI's index points at a packet's header, eight bytes before its data.
        return (packet.pos or 0) - index.positions[number] in (0, 8)

    def is_early(packet: Any) -> bool:
        if index.checksums is not None:
            return not is_packet(first, packet)
        return (packet.pos or 0) < index.positions[first]

    later = itertools.dropwhile(is_early, packets)
    for number, packet in zip(range(first, len(index.positions)), later, strict=False):
        if not is_packet(number, packet):
            return
        yield number, packet


def _from_entries(stream: Any, size: int) -> Index | None:
    """The index that AVI and MP4 files carry, if it is whole and the header agrees with it."""
    entries = stream.index_entries
    if not 0 < len(entries) == stream.frames:
        return None
    fields = ((e.pos, e.size, e.timestamp, e.is_keyframe, e.is_discard) for e in entries)
    positions, sizes, stamps, is_key, is_hidden = np.fromiter(fields, (np.int64, 5)).T
    is_inside = sizes.min() > 0 and (positions + sizes).max() <= size
    if not (is_inside and is_key[0]) or is_hidden.any() or (np.diff(positions) <= 0).any():
        return None
    # Room for more frames after the last means that recording went on after the index was saved.
    if size - positions[-1] - sizes[-1] > sizes.max() + 64 * len(sizes) + 4096:
        return None
    times = stamps * float(stream.time_base)
    return Index(positions, stamps, np.flatnonzero(is_key), np.arange(len(positions)), times)


def _order_by_decoding(path: Path, demuxer: str, count: int) -> np.ndarray:
    container, stream = open_stream(path, demuxer)
    with container:
        packets = zip(range(count), packets_of(container, stream), strict=False)
        return np.array([frame.pts for frame in decode_numbered(stream, packets)], np.int64)
