"""Any Image layer, whoever read it, as the ``(T, H, W[, C])`` frames that the library takes."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from numpy.typing import ArrayLike

from napari_oem.defaults import MAX_CHANNELS
from napari_oem.errors import InputError, OEMWarning
from napari_oem.numerics.axes import has_channel_axis
from napari_oem.plugin.layers.placement import Placement

_CHANNEL_LABELS = {"c", "ch", "channel", "channels"}


@dataclass(frozen=True, eq=False)
class Layout:
    """How results are laid out to match their input: its placement, sliders and channels."""

    placement: Placement
    time_axis: int | None = None
    channel_axis: int | None = None  # Only where channels lie along a slider.
    rgb: bool = False
    channel_names: tuple[str, ...] | None = None
    frame_times: np.ndarray | None = None
    camera_step: float = 1.0  # From pixel to pixel, in the camera's pixels.

    def still(self, origin: ArrayLike = 0.0, step: float = 1.0) -> Self:
        """The layout of one picture, on a grid that may start elsewhere or be finer."""
        placement = self.placement.plane().regrid(origin, step)
        still = replace(self, time_axis=None, channel_axis=None, frame_times=None)
        return replace(still, placement=placement, camera_step=step)

    def finer(self, origin: np.ndarray, step: float) -> Self:
        """The same sliders, with rows and columns on a finer grid."""
        sliders = len(self.placement.scale) - 2
        placement = self.placement.regrid([*[0] * sliders, *origin], [*[1] * sliders, step, step])
        return replace(self, placement=placement, camera_step=step)

    def arrange(self, result: Any) -> Any:
        """``([T,] H, W[, C])`` with its axes where the input has them."""
        sliders = [axis for axis in (self.time_axis, self.channel_axis) if axis is not None]
        if self.channel_axis is not None:
            result = np.moveaxis(result, -1, sorted(sliders).index(self.channel_axis))
        leading = range(len(self.placement.scale) - 2)
        if len(leading) == len(sliders):
            return result
        return result[tuple(slice(None) if axis in sliders else None for axis in leading)]


class Frames:
    """A snapshot of an Image layer. Making one reads no pixels; the worker does that.

    The longest slider is time. Any other slider stays where the user left it, unless it
    holds channels.
    """

    def __init__(self, layer: Image, viewer: ViewerModel) -> None:
        self.layer, self.name = layer, layer.name
        pixels = _full_resolution(layer)
        if np.dtype(pixels.dtype).kind not in "buif":
            raise InputError(f"'{self.name}' does not hold grey levels. Choose a camera frame.")
        placement = Placement.of(layer)
        if not layer.rgb and has_channel_axis(pixels.shape):
            placement = placement.take(slice(-1))
        leading = pixels.shape[: len(placement.scale) - 2]

        own_view, all_channels = layer.metadata.get("oem_channels", (None, None))
        if own_view is layer.data:
            pixels = all_channels
        has_channels = len(pixels.shape) > len(placement.scale)
        channel_axis = None if has_channels else _channel_slider(layer, leading, viewer)
        moving = [axis for axis, size in enumerate(leading) if size > 1 and axis != channel_axis]
        time_axis = max(moving, key=leading.__getitem__, default=None)

        position = self._position(viewer, leading)
        sliders = [axis for axis in (time_axis, channel_axis) if axis is not None]
        index = [slice(None) if axis in sliders else at for axis, at in enumerate(position)]
        pixels = as_movable(pixels, len(leading))[tuple(index)]
        if channel_axis is not None:
            pixels = np.moveaxis(pixels, sorted(sliders).index(channel_axis), -1)
        if layer.rgb:
            pixels = pixels[..., :3]
        self._pixels = pixels if time_axis is not None else pixels[None]

        pinned = [0 if axis in sliders else at for axis, at in enumerate(position)]
        self.layout = Layout(
            placement.regrid([*pinned, 0, 0]) if sliders else placement.plane(),
            time_axis,
            channel_axis,
            layer.rgb,
            layer.metadata.get("channel_names"),
            layer.metadata.get("frame_times"),
        )
        self._leading = leading
        self.count: int = self._pixels.shape[0]
        self.shape: tuple[int, int] = self._pixels.shape[1:3]
        self.shown = self.index_at_slider(viewer)

    def index_at_slider(self, viewer: ViewerModel) -> int:
        """The number of the frame that `viewer` displays now."""
        time_axis = self.layout.time_axis
        return 0 if time_axis is None else self._position(viewer, self._leading)[time_axis]

    def move_slider(self, viewer: ViewerModel, number: int) -> None:
        """Have `viewer` display frame `number`."""
        axis = self.layout.time_axis
        if axis is not None and self.layer in viewer.layers:
            point = np.zeros(self.layer.ndim)
            point[axis] = number
            world = self.layer.data_to_world(point)[axis]
            viewer.dims.set_point(viewer.dims.ndim - self.layer.ndim + axis, world)

    @cached_property
    def stack(self) -> Any:
        """All frames, ``(T, H, W[, C])``, as lazy as the layer. Grey saved as colour is grey."""
        pixels = self._pixels
        if pixels.ndim == 3:
            return pixels
        if pixels.shape[-1] == 1:
            return pixels[..., 0]
        if self.layout.rgb:
            tried = (np.asarray(pixels[t]) for t in {0, self.shown, self.count // 2})
            if all((frame == frame[..., :1]).all() for frame in tried):
                return pixels[..., 0]
        return pixels

    @cached_property
    def displayed(self) -> np.ndarray:
        """The frame that was on screen, ``(H, W[, C])``."""
        return np.asarray(self.stack[self.shown])

    @property
    def whole(self) -> Any:
        """The stack, or the picture if there is only one."""
        return self.stack if self.count > 1 else self.displayed

    def _position(self, viewer: ViewerModel, leading: tuple[int, ...]) -> list[int]:
        point = self.layer.world_to_data(viewer.dims.point)
        return [int(np.clip(round(point[axis]), 0, size - 1)) for axis, size in enumerate(leading)]


def frame_shape(layer: Image) -> tuple[int, ...]:
    """The ``(H, W)`` of a layer's frames."""
    shape = tuple(_full_resolution(layer).shape)
    return shape[-3:-1] if has_channel_axis(shape) else shape[-2:]


def has_slider(layer: Image | None) -> bool:
    """Whether a layer holds more than one picture."""
    return layer is not None and max(layer.level_shapes[0][: layer.ndim - 2], default=1) > 1


def unlabelled(pixels: Any) -> Any:
    """The array within an xarray, whose axes NumPy's functions cannot reorder."""
    return pixels.data if hasattr(pixels, "dims") and hasattr(pixels, "coords") else pixels


def as_movable(pixels: Any, sliders: int) -> Any:
    """`pixels` as an array whose axes can be moved, with none of it read."""
    if isinstance(pixels, np.ndarray | da.Array):
        return pixels
    chunks = (1,) * sliders + (-1,) * (len(pixels.shape) - sliders)
    return da.from_array(pixels, chunks=chunks, name=False, asarray=True, fancy=False)


def labelled_channel_axis(labels: Sequence[Any], leading: tuple[int, ...]) -> int | None:
    """The slider whose label says that it holds channels."""
    for axis, (label, size) in enumerate(zip(labels, leading, strict=False)):
        if 1 < size <= MAX_CHANNELS and str(label).lower() in _CHANNEL_LABELS:
            return axis
    return None


def _full_resolution(layer: Image) -> Any:
    return unlabelled(layer.data[0] if layer.multiscale else layer.data)


def _channel_slider(layer: Image, leading: tuple[int, ...], viewer: ViewerModel) -> int | None:
    """The slider that holds channels, if labels, the file or other layers show that one does."""
    shared = viewer.dims.axis_labels[-layer.ndim :]
    for labels in (getattr(layer.data, "dims", ()), layer.axis_labels, shared):
        if (axis := labelled_channel_axis(labels, leading)) is not None:
            return axis
    if not leading or not 1 < leading[-1] <= MAX_CHANNELS:
        return None
    # Beside a (T, C, H, W) clip, a (C, H, W) flat shares its channel slider.
    shapes = [
        _full_resolution(other).shape
        for other in viewer.layers
        if isinstance(other, Image) and not other.rgb
    ]
    beside_clip = any(len(s) > 3 and s[-3] == leading[-1] and max(s[:-3]) > 1 for s in shapes)
    return len(leading) - 1 if beside_clip or _channels_in_file(layer) == leading[-1] else None


def _channels_in_file(layer: Image) -> int:
    """napari's own reader drops a TIFF's axis names, so look them up."""
    path = layer.source.path
    if path is None or not path.lower().endswith((".tif", ".tiff")):
        return 0
    from napari_oem.io.frames import open_recording

    try:
        with warnings.catch_warnings(action="ignore", category=OEMWarning):
            shape = open_recording(path).frame_shape
    except InputError:
        return 0
    return shape[2] if len(shape) == 3 else 0
