"""AVI, MP4 and MKV video, in which frame k is frame k however it is reached."""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import av
import numpy as np

from napari_oem.defaults import MAX_PIXELS
from napari_oem.errors import InputError
from napari_oem.io.formats import read_head, recognise
from napari_oem.io.readers.video.index import build_index, decode_numbered, open_stream, packets_of
from napari_oem.io.readers.video.pixel_formats import exceeds_video_range, pixels_of
from napari_oem.io.source import CACHE_BYTES, Options, Scratch, Source, check_frame, cut_short

_DEMUXERS = {"AVI": "avi", "MP4": "mov", "MKV": "matroska"}
_MOST_FRAMES_KEPT = 64


class _Decoder:
    """Where decoding stands, and the frames that it passed on its way there."""

    def __init__(self, path: Path, demuxer: str, frame_bytes: int) -> None:
        self.container, self.stream = open_stream(path, demuxer)
        self.frames: Iterator[Any] = iter(())
        self.last = -1  # The last frame that came out.
        kept = min(_MOST_FRAMES_KEPT, CACHE_BYTES // frame_bytes)
        self.passed: deque[Any] = deque(maxlen=kept)


class VideoSource(Source):
    """Each decoded frame is matched to its packet, so a wrong frame is never given."""

    def __init__(self, path: Path, demuxer: str, announced: int | None = None) -> None:
        self.path, self._demuxer, self._decoder = path, demuxer, Scratch()
        container, stream = open_stream(path, demuxer)
        with container:
            context = stream.codec_context
            self._describe_pixels(context)
            name = {value: key for key, value in _DEMUXERS.items()}.get(demuxer, "PNG")
            self.format = f"{name} video ({context.codec.canonical_name})"
            self._index = index = build_index(path, demuxer, container, stream)
            is_lossless_h264 = b"rc=cqp mbtree=0 qp=0" in _start_of(path)
            self.is_lossy = context.codec.lossy and not is_lossless_h264
        self.count = len(index.packet_of_frame)
        self.times = index.times - index.times[:1]
        self._frame_of_packet = np.full(len(index.positions), -1)
        self._frame_of_packet[index.packet_of_frame] = np.arange(self.count)
        if announced is not None and announced > self.count:
            self.note_cut(announced)
        elif index.is_cut or not self.count:
            self.note_cut()
        if index.has_losses:
            self.note(f"has damaged or undecodable parts: reading the other {self.count} frames.")
        self._decoded(0)  # A header's false size, or a codec that fails, shows on opening.
        # Grey levels are often stored unscaled with no flag to say so. Stretching would clip them.
        # Only a lossless file can show it, since lossy coding overshoots.
        self._is_full_range = False
        if self.is_rgb and not self.is_lossy:
            keys = self.key_frames()
            tried = dict.fromkeys((keys[0], keys[len(keys) // 2], keys[-1]))
            self._is_full_range = any(exceeds_video_range(self._decoded(key)) for key in tried)

    def _describe_pixels(self, context: Any) -> None:
        if not context.width:  # FFmpeg discards a size that is over the limit.
            limit = f"the limit of {MAX_PIXELS // 10**6} megapixels"
            raise cut_short(self.path, f"its frames' size is missing, or over {limit}")
        check_frame(self.path, (context.height, context.width), np.dtype("u1"))
        if (pixels := context.format) is None:
            raise cut_short(self.path, "no frame of it can be decoded")
        if pixels.name.startswith(("rgb555", "rgb565")):
            raise InputError(
                f"{self.path} has 16-bit pixels that it calls colour, as an AVI file of 16-bit "
                "grey does too. Export its frames as TIFF from the program that recorded it."
            )
        bits = pixels.components[0].bits
        self.dtype = np.dtype("u1" if bits <= 8 else "u2" if bits <= 16 else "f4")
        self.bit_depth = bits if bits <= 16 else None
        self.is_rgb = pixels.has_palette or len(pixels.components) > 2
        self.frame_shape = (context.height, context.width, *([3] if self.is_rgb else []))

    def key_frames(self) -> Sequence[int]:
        frames = self._frame_of_packet[self._index.key_packets]
        return frames[frames >= 0].tolist() or [0]

    def read(self, index: int) -> np.ndarray:
        with self._decoder.lock:
            try:
                frame = self._decoded(index)
            except BaseException:
                self._decoder.value = None
                raise
            if frame.is_corrupt:
                raise cut_short(self.path, f"frame {index} does not decode cleanly")
            return pixels_of(frame, is_full_range=self._is_full_range)

    def _decoded(self, index: int) -> Any:
        decoder = self._decoder.value or self._restart()
        for frame in decoder.passed:
            if frame.pts == self._index.packet_of_frame[index]:
                return frame
        key = self._key_packet_for(index)
        is_on_the_way = self._frame_of_packet[key] - 1 <= decoder.last < index
        if not is_on_the_way and decoder.last < 0:
            # Only the first packet may carry the palette, or the decoder's settings.
            self._advance(decoder, 0)
        if (is_on_the_way or self._seek(decoder, key)) and (frame := self._advance(decoder, index)):
            return frame
        # Some files cannot be sought in, and some key frames are not all that they claim.
        if frame := self._advance(self._restart(), index):
            return frame
        raise cut_short(self.path, f"frame {index} cannot be decoded")

    def _restart(self) -> _Decoder:
        frame_bytes = math.prod(self.frame_shape) * self.dtype.itemsize
        decoder = self._decoder.value = _Decoder(self.path, self._demuxer, frame_bytes)
        self._decode_from(decoder, 0)
        return decoder

    def _key_packet_for(self, index: int) -> int:
        """The last key packet that is both stored and shown no later than the frame."""
        keys = self._index.key_packets
        earlier = keys[: np.searchsorted(keys, self._index.packet_of_frame[index], side="right")]
        return next((int(key) for key in earlier[::-1] if self._frame_of_packet[key] <= index), 0)

    def _seek(self, decoder: _Decoder, key: int) -> bool:
        """Go back or on to somewhere before a key packet, and decode from that packet."""
        try:
            decoder.container.seek(int(self._index.stamps[key]), stream=decoder.stream)
        except av.FFmpegError:
            return False
        self._decode_from(decoder, key)
        return True

    def _decode_from(self, decoder: _Decoder, first: int) -> None:
        packets = packets_of(decoder.container, decoder.stream)
        numbered = _numbered(packets, self._index.positions, first)
        decoder.frames, decoder.last = decode_numbered(decoder.stream, numbered), -1

    def _advance(self, decoder: _Decoder, index: int) -> Any:
        """Decode on to a frame; None if it does not come."""
        for frame in decoder.frames:
            shown = -1 if frame.pts is None else self._frame_of_packet[frame.pts]
            # Frames that come before the key frame that decoding started at lack their references.
            if decoder.last < 0 and not frame.key_frame and shown < index:
                continue
            if 0 <= shown < decoder.last:
                raise cut_short(self.path, "its frames decode in another order than it lists")
            decoder.last = max(decoder.last, shown)
            if shown >= index:
                return frame if shown == index else None
            decoder.passed.append(frame)
        return None


def _numbered(
    packets: Iterator[Any], positions: np.ndarray, first: int
) -> Iterator[tuple[int, Any]]:
    """Packets from number `first` on, for as long as each lies where the index says."""
    packets = itertools.dropwhile(lambda packet: (packet.pos or 0) < positions[first], packets)
    for number, packet in zip(range(first, len(positions)), packets, strict=False):
        # An AVI's index points at a packet's header, eight bytes before its data.
        if (packet.pos or 0) - positions[number] not in (0, 8):
            return
        yield number, packet


def _start_of(path: Path) -> bytes:
    """Enough to hold the note in which x264 gives its settings."""
    with path.open("rb") as file:
        return file.read(1 << 14)


def open_source(path: Path, options: Options) -> Source:
    """The container is named to FFmpeg, which would otherwise follow playlists too."""
    kind = recognise(read_head(path))
    assert kind is not None
    return VideoSource(path, _DEMUXERS[kind.name])
