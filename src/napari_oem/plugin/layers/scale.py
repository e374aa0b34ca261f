"""Micrometres in the viewer: one pixel size reaches every layer that shares the camera."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_oem.plugin.layers.image_frames import frame_shape
from napari_oem.plugin.layers.placement import micrometres_in, pixel_size_of
from napari_oem.plugin.layers.runs import source_of

_RESULTS = ("restored", "uncertainty")


def set_pixel_size(viewer: ViewerModel, frame: Layer, size: float) -> None:
    """Make the pixels of `frame` `size` µm wide, and keep all else where it lies on them.

    Frames of another size are another camera's, and those with another scale have their own.
    """
    shape, before = _camera_shape(frame), _step(frame)
    had_units = micrometres_in(frame.units) is not None
    zooms = {}
    for layer in viewer.layers:
        root = _root(layer)
        has_units, own_shape = micrometres_in(root.units) is not None, _camera_shape(root)
        if own_shape not in (None, shape) or (has_units and not had_units and root is not frame):
            continue
        if own_shape is None:
            is_foreign = has_units and root.source.path is not None
            if not is_foreign or root.metadata.get("in_camera_pixels"):
                zooms[layer] = size / (before if has_units == had_units else np.ones(2))
        elif not has_units or np.allclose(_step(root), before):
            zooms[layer] = size / _step(root)
    has_moved = False
    for layer, zoom in zooms.items():
        has_moved |= _zoom(layer, zoom)
        calibration = layer.metadata.get("calibration")
        if calibration is not None and calibration.pixel_size != size:
            layer.metadata["calibration"] = calibration.with_pixel_size(size)
    if has_moved:
        viewer.reset_view()
        show_scale_bar(viewer)


def adopt_pixel_size(viewer: ViewerModel, layer: Layer) -> None:
    """Give a layer that was just opened the open calibration's scale, or give its own to others."""
    is_ours = layer.metadata.get("role") in (*_RESULTS, "cores")
    if is_ours and micrometres_in(layer.units) is not None:
        show_scale_bar(viewer)
    if (size := _calibrated_size(layer)) is not None:
        set_pixel_size(viewer, layer, size)
        return
    if isinstance(layer, Image) and (size := _camera_pixel(layer)):
        for table in viewer.layers:
            if table.metadata.get("in_camera_pixels") and _is_unscaled(table):
                _zoom(table, np.full(2, size))
    shape = _camera_shape(layer)
    is_in_camera = shape is not None or layer.metadata.get("in_camera_pixels")
    if is_in_camera and _is_unscaled(layer) and (size := open_pixel_size(viewer, shape)):
        _zoom(layer, np.full(2, size))


def open_pixel_size(viewer: ViewerModel, shape: tuple[int, ...] | None) -> float | None:
    """That of the top calibration for frames of this `shape`.

    With no `shape`, as for a table of points, any calibration will do, or else any picture.
    """
    layers = [each for each in reversed(viewer.layers) if shape in (None, _camera_shape(each))]
    sizes = [_calibrated_size(each) for each in layers]
    if shape is None:
        sizes += [_camera_pixel(each) for each in layers if isinstance(each, Image)]
    return next(filter(None, sizes), None)


def scale_ahead(viewer: ViewerModel, data: Any, keywords: dict[str, Any], kind: str) -> None:
    """`adopt_pixel_size` for a layer yet to be made, so that napari never sees mixed units."""
    metadata = keywords.get("metadata", {})
    shape, ndim = None, 2
    if (calibration := metadata.get("calibration")) is not None:
        shape = tuple(calibration.shape)
    elif kind == "image":
        ndim = data.ndim - keywords["rgb"]
        shape = data.shape[ndim - 2 : ndim]
    is_own = "units" in keywords or np.any(np.array(keywords.get("scale", 1)) != 1)
    if metadata.get("role") in _RESULTS and "units" not in keywords:
        # Saved before the pixel size was known. Its grid is in the camera's pixels.
        if size := open_pixel_size(viewer, shape):
            factors = np.append(np.ones(ndim - 2), [size, size])
            keywords |= {name: keywords[name] * factors for name in ("scale", "translate")}
            keywords["units"] = _in_micrometres(ndim)
        return
    if is_own:
        return
    size = getattr(calibration, "pixel_size", None)
    frames = [each for each in viewer.layers if _camera_shape(each) == shape]
    if size and frames:
        set_pixel_size(viewer, frames[-1], size)
    if size := size or open_pixel_size(viewer, shape):
        keywords["scale"] = (*[1.0] * (ndim - 2), size, size)
        keywords["units"] = _in_micrometres(ndim)


def show_scale_bar(viewer: ViewerModel) -> None:
    canvas: Any = getattr(viewer, "canvas", None)  # It moved there in napari 0.9.
    (viewer.scale_bar if canvas is None else canvas.overlays.scale_bar).visible = True


def _zoom(layer: Layer, zoom: np.ndarray) -> bool:
    """Enlarge rows and columns about the viewer's origin, into µm. False if they are so already."""
    unit = micrometres_in(layer.units)
    if unit == 1 and np.allclose(zoom, 1, rtol=1e-9):
        return False
    factors = np.append(np.ones(layer.ndim - 2), zoom * (unit or 1))
    layer.scale = layer.scale * factors
    if np.any(layer.translate):
        layer.translate = layer.translate * factors
    matrix = np.array(layer.affine.affine_matrix)
    if matrix[:-1, -1].any():
        matrix[:-1, -1] *= factors
        layer.affine = matrix
    layer.units = (*layer.units[:-2], "µm", "µm")
    return True


def _in_micrometres(ndim: int) -> tuple[str, ...]:
    return (*["pixel"] * (ndim - 2), "µm", "µm")


def _root(layer: Layer) -> Layer:
    while (source := source_of(layer)) is not None:
        layer = source
    return layer


def _camera_shape(layer: Layer) -> tuple[int, ...] | None:
    """The size of the frames, for a layer that is laid out in a camera's pixels."""
    if isinstance(layer, Image):
        return None if layer.metadata.get("role") in _RESULTS else frame_shape(layer)
    calibration = layer.metadata.get("calibration")
    return None if calibration is None else tuple(calibration.shape)


def _calibrated_size(layer: Layer) -> float | None:
    if isinstance(layer, Image):
        return None
    return getattr(layer.metadata.get("calibration"), "pixel_size", None)


def _camera_pixel(picture: Layer) -> float | None:
    """The µm of a camera pixel, from a picture that may be on a finer grid."""
    size = pixel_size_of(picture)
    return size and size / float(np.max(picture.metadata.get("camera_step", 1.0)))


def _step(layer: Layer) -> np.ndarray:
    """From pixel to pixel, in µm if the layer has a unit of length."""
    return np.abs(layer.scale[-2:]) * (micrometres_in(layer.units) or 1)


def _is_unscaled(layer: Layer) -> bool:
    return micrometres_in(layer.units) is None and bool(np.all(layer.scale[-2:] == 1))
