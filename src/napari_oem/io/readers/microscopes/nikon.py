"""Nikon ND2, through nd2."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_oem.io import units
from napari_oem.io.choices import blank_tail, skips_blank
from napari_oem.io.readers.microscopes.base import MicroscopeSource, library
from napari_oem.io.source import Options, check_count, check_frame


class Nd2Source(MicroscopeSource):
    """The file is opened for each read, since nd2 maps it into memory."""

    format = "Nikon ND2"

    def __init__(self, path: Path, options: Options) -> None:
        self.path = path
        with self._open() as file:
            facts, self.dtype = file.attributes, file.dtype
            shape = (facts.heightPx, facts.widthPx, *([3] if file.is_rgb else []))
            check_frame(path, shape, self.dtype)
            check_count(path, facts.sequenceCount)
            planned: tuple[dict[str, int], ...] = file.loop_indices or ({},)
            channels = file.metadata.channels or []
            names = [each.channel.name for each in channels]
            count = file.sizes.get("C", 1)
            self._stored_shape = (count, *shape)
            frames = planned[: facts.sequenceCount]
            self.lay_out(options, frames, shape, names if len(names) == count else [""] * count)
            self.bit_depth = facts.bitsPerComponentSignificant
            self.is_lossy = facts.compressionType == "lossy"
            if channels and all(channels[0].volume.axesCalibrated[:2]):
                self.pixel_size = units.pixel_size(file.voxel_size().y, file.voxel_size().x)
        if len(frames) < len(planned):
            self.note_cut()
        # nd2 gives zeros for the frames that a stopped recording lacks.
        blank = blank_tail(np.arange(self.count), lambda index: not self.read(index).any())
        cause = "is blank, as if it was never written,"
        if len(blank) and skips_blank(self, options, blank, self.count, cause, skip=False):
            self.count -= len(blank)

    def _open(self) -> Any:
        return library("nd2", self.path).ND2File(self.path)

    def read(self, index: int) -> np.ndarray:
        with self._open() as file:
            stored = np.array(file.read_frame(self.stored_frames[index]))
        return self.joined(stored.reshape(self._stored_shape)[self.stored_channels])

    def frame_times(self) -> np.ndarray | None:
        with self._open() as file:
            if file.is_legacy:
                return None
            frames = (file.frame_metadata(int(each)) for each in self.stored_frames[: self.count])
            return np.array([frame.channels[0].time.relativeTimeMs for frame in frames]) / 1000


open_source = Nd2Source
