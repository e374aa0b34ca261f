"""An opened recording: lazy frames, and what the file says about them."""

import uuid
from functools import cached_property
from typing import Any

import numpy as np

from napari_oem.io.source import Source, blaming


class Recording:
    """Frames that are read on demand. Picklable, and safe to read from several threads."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.format, self.count = source.format, source.count
        self.dtype = source.dtype.newbyteorder("=")
        self.pixel_size, self.frame_times = source.pixel_size, source.frame_times
        self.channel_names = source.channel_names
        self.is_rgb = source.is_rgb
        self.frame_shape = source.frame_shape
        self._kept: Any = slice(None)
        if source.is_rgb:
            first = source.read(0)
            self.is_rgb = not (first[..., :3] == first[..., :1]).all()
            self._kept = slice(3) if self.is_rgb else 0
            self.frame_shape = first[..., self._kept].shape

    def read(self, index: int) -> np.ndarray:
        """Frame `index`, (H, W) or (H, W, C)."""
        with blaming(self._source.path, "read"):
            frame = self._source.read(range(self.count)[index])
        return np.ascontiguousarray(frame[..., self._kept], self.dtype)

    @cached_property
    def frames(self) -> Any:
        """A dask array (T, H, W[, C]), with a chunk for each frame."""
        import dask.array as da

        chunks = ((1,) * self.count, *((size,) for size in self.frame_shape))
        return da.map_blocks(
            self._read_block,
            chunks=chunks,
            name=f"frames-{uuid.uuid4().hex}",
            dtype=self.dtype,
            meta=np.empty((0,) * len(chunks), self.dtype),
        )

    def _read_block(self, block_id: tuple[int, ...]) -> np.ndarray:
        return self.read(block_id[0])[None]
