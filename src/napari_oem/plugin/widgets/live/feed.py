"""Taking frames from a layer that something else keeps changing."""

import time
from typing import TYPE_CHECKING

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_oem.errors import InputError
from napari_oem.plugin.layers.image_frames import Frames

if TYPE_CHECKING:
    from napari_oem.live.pushed import PushedFrames

# A preview on a timer shows a frame again if the camera is slower than the timer.
_SECONDS_OF_REPEATS = 0.2
_MOST_APPENDED = 16


class LayerFeed:
    """Pushes each new frame of `layer`: one that replaced its data, was appended or was played."""

    def __init__(self, layer: Image, viewer: ViewerModel, sink: "PushedFrames") -> None:
        self.layer, self._viewer, self._sink = layer, viewer, sink
        self.problem = ""
        self._last: np.ndarray | None = None
        self._pushed_at = 0.0
        self._count = self._shown = -1
        layer.events.data.connect(self._on_replaced)
        layer.events.set_data.connect(self._on_redrawn)
        self._on_replaced()

    def close(self) -> None:
        self.layer.events.data.disconnect(self._on_replaced)
        self.layer.events.set_data.disconnect(self._on_redrawn)

    def _on_replaced(self) -> None:
        self._read(is_replaced=True)

    def _on_redrawn(self) -> None:
        """Data that is changed in place comes this way, but so does a change of contrast."""
        self._read(is_replaced=False)

    def _read(self, *, is_replaced: bool) -> None:
        try:
            frames = Frames(self.layer, self._viewer)
            count, shown, self._count, self._shown = (
                self._count,
                self._shown,
                frames.count,
                frames.shown,
            )
            if 0 < count < frames.count <= count + _MOST_APPENDED:
                for index in range(count, frames.count):
                    self._push(frames, index, may_repeat=True)
            elif frames.count == 1 or frames.shown != shown:
                is_overdue = time.monotonic() - self._pushed_at > _SECONDS_OF_REPEATS
                self._push(frames, frames.shown, may_repeat=is_replaced and is_overdue)
            self.problem = ""
        except InputError as error:  # It must not reach whoever set the data.
            self.problem = str(error)

    def _push(self, frames: Frames, index: int, *, may_repeat: bool) -> None:
        pixels = np.asarray(frames.stack[index])
        if frames.layout.rgb and pixels.ndim == 2:  # A black frame is grey, and the next is not.
            pixels = np.stack([pixels] * 3, axis=-1)
        if may_repeat or not _is_same(pixels, self._last):
            self._sink.push(pixels)
            self._last, self._pushed_at = pixels.copy(), time.monotonic()


def _is_same(pixels: np.ndarray, other: np.ndarray | None) -> bool:
    if other is None or pixels.shape != other.shape:
        return False
    middle = slice(len(pixels) // 2, len(pixels) // 2 + 1)  # Nearly always, one row settles it.
    has_nan = pixels.dtype.kind == "f"
    return all(
        np.array_equal(pixels[part], other[part], equal_nan=has_nan) for part in (middle, ...)
    )
