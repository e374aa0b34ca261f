"""AVI, MP4, MKV and MPEG video, in which frame k is frame k however it is reached."""

import math
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange

from napari_oem.defaults import MAX_PIXELS
from napari_oem.errors import InputError, OEMWarning
from napari_oem.io.choices import decide
from napari_oem.io.formats import read_head, recognise
from napari_oem.io.readers.video.coding import is_lossy, opening_bytes
from napari_oem.io.readers.video.index import (
    MPEG_DEMUXERS,
    build_index,
    decode_numbered,
    numbered,
    open_stream,
    packets_of,
)
from napari_oem.io.readers.video.pixel_formats import (
    exceeds_video_range,
    has_coarse_colour,
    is_grey,
    is_yuv,
    pixels_of,
    reaches_video_black,
)
from napari_oem.io.readers.video.sensor_avi import SensorAvi, is_sensor_avi
from napari_oem.io.source import CACHE_BYTES, Options, Scratch, Source, check_frame, cut_short

_DEMUXERS = {"AVI": "avi", "MP4": "mov", "MKV": "matroska"}
_MOST_FRAMES_KEPT = 64


class _Decoder:
    """Where decoding stands, and the frames that it passed on its way there."""

    def __init__(self, path: Path, demuxer: str, frame_bytes: int) -> None:
        self.container, self.stream = open_stream(path, demuxer)
        if self.stream.codec_context.name in ("h264", "vp9"):  # For `coding.is_lossy`.
            self.stream.codec_context.options = {"export_side_data": "venc_params"}
        self.frames: Iterator[Any] = iter(())
        self.last = -1  # The last frame that came out.
        kept = min(_MOST_FRAMES_KEPT, CACHE_BYTES // frame_bytes)
        self.passed: deque[Any] = deque(maxlen=kept)


class VideoSource(Source):
    """Each decoded frame is matched to its packet, so a wrong frame is never given."""

    def __init__(
        self, path: Path, demuxer: str, options: Options, announced: int | None = None
    ) -> None:
        self.path, self._demuxer, self._decoder = path, demuxer, Scratch()
        container, stream = open_stream(path, demuxer)
        with container:
            context = stream.codec_context
            self._describe_pixels(context)
            names = {value: key for key, value in _DEMUXERS.items()}
            name = names.get(demuxer, "MPEG" if demuxer in MPEG_DEMUXERS else "PNG")
            self.format = f"{name} video ({context.codec.canonical_name})"
            self._index = index = build_index(path, demuxer, container, stream)
            codec, profile = context.codec, context.profile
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
        opening = opening_bytes(*open_stream(path, demuxer))
        self._decoded(0)  # A header's false size, or a codec that fails, shows on opening.
        keys = self.key_frames()
        tried = sorted({0, min(1, self.count - 1), keys[len(keys) // 2], keys[-1]})
        samples = (self._decoded(number) for number in tried)
        self.is_lossy = is_lossy(codec, profile, opening, samples)
        is_from_camera = demuxer == "avi" or codec.name == "rawvideo"
        self._is_full_range = self._has_full_range(tried, options, is_from_camera)
        self._warns_of_clipping = not (self.is_lossy or self._is_full_range) and self.is_rgb
        self._warns_of_clipping &= "range" not in (options.choose or ())

    def _has_full_range(self, tried: list[int], options: Options, is_from_camera: bool) -> bool:
        """Whether brightness fills the type. Stretching it from video's 16 to 235 would clip it."""
        if not is_yuv(self._decoded(0)):
            return False
        default = "full" if self._decoded(0).color_range == ColorRange.JPEG else "video"
        doubt = None
        if not self.is_lossy:  # Lossy coding overshoots, so its values are no evidence.
            frames = [self._decoded(number) for number in tried]
            is_mono = all(map(is_grey, frames))
            if any(map(exceeds_video_range, frames)):
                default = "full"
            elif is_mono and is_from_camera and frames[0].color_range == ColorRange.UNSPECIFIED:
                # A dim clip must keep the scale of its bright flat.
                default = "full"
                if any(map(reaches_video_black, frames)):
                    doubt = "is never darker than 16, video's black. It is read as stored."
            if not is_mono and has_coarse_colour(frames[0]):
                self.note("is lossy in colour, which it keeps for fewer pixels than brightness.")
        return decide(self, options, "range", default, doubt) == "full"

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
            if self._warns_of_clipping and is_yuv(frame) and exceeds_video_range(frame):
                self._warns_of_clipping = False
                warnings.warn(
                    f"{self.path} is read in video's range of 16 to 235, but frame {index} goes "
                    "beyond it and is clipped. Give --choose range=full, or "
                    'choose={"range": "full"} in Python.',
                    OEMWarning,
                    stacklevel=2,
                )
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
        decoder.frames = decode_numbered(decoder.stream, numbered(packets, self._index, first))
        decoder.last = -1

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


def open_source(path: Path, options: Options) -> Source:
    """The container is named to FFmpeg, which would otherwise follow playlists too."""
    head = read_head(path)
    kind = recognise(head)
    assert kind is not None
    if kind.name == "AVI" and is_sensor_avi(head):
        return SensorAvi(path, head)
    if kind.name == "MPEG":
        by_start = {b"\0\0\1\xba": "mpeg", b"\0\0\1\xb3": "mpegvideo"}
        return VideoSource(path, by_start.get(head[:4], "mpegts"), options)
    return VideoSource(path, _DEMUXERS[kind.name], options)
