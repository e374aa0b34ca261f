"""The writers behind File > Save. napari's dialog has already asked about replacing the file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils import progress

import napari_oem as oem
from napari_oem.defaults import MAX_CHANNELS
from napari_oem.errors import InputError
from napari_oem.numerics.axes import has_channel_axis
from napari_oem.plugin.messages import notifying
from napari_oem.progress import Progress

Attributes = dict[str, Any]


def write_images(path: str, layers: list[tuple[Any, Attributes, str]]) -> list[str]:
    """Stream the top picture to `path`, as OME-TIFF, OME-Zarr or MP4. Other layers go beside it."""
    from napari_oem.io.export.names import companion
    from napari_oem.io.export.staging import check_targets

    layers = sorted(layers, key=lambda each: (each[2] == "image", not _is_uncertainty(each[1])))
    layers.reverse()
    target = Path(path)
    paths = [target] + [
        companion(target, label, ".csv" if kind == "points" else None)
        for label, (_, _, kind) in zip(_labels(layers[1:]), layers[1:], strict=True)
    ]
    with notifying():
        # Leave to replace a result covers the files beside it. Nothing else is replaced.
        overwrite = target.exists()
        check_targets(paths, overwrite=overwrite)
        for file, (data, attributes, kind) in zip(paths, layers, strict=True):
            if kind == "points":
                write_table(str(file), data, attributes)
                continue
            picture = _as_frames(data, attributes)
            with _progress_bar("Saving") as advance:
                facts = _facts(picture, attributes)
                oem.save_image(file, picture, overwrite=overwrite, progress=advance, **facts)
    return [str(file) for file in paths]


def write_table(path: str, data: np.ndarray, attributes: Attributes) -> list[str]:
    """A Points layer's positions, in pixels, and its features as CSV."""
    if data.shape[1] != 2 or not len(data):
        # napari may choose this writer for any Points layer, and these are no cores.
        from napari_builtins.io import napari_write_points

        return [napari_write_points(path, data, attributes)]
    with notifying():
        oem.write_cores(path, data, attributes["features"], overwrite=True)
    return [path]


def write_calibration(path: str, data: np.ndarray, attributes: Attributes) -> list[str]:
    """The calibration that a cores layer carries, with the user's edits and coupling."""
    from napari_oem.plugin.layers.points import edited_calibration

    with notifying():
        if "calibration" not in attributes["metadata"]:
            raise InputError(
                f"'{attributes['name']}' holds positions but no calibration. "
                "Save it as CSV, or save the layer that Detect cores made."
            )
        edited_calibration(attributes["metadata"], data[:, -2:]).save(path, overwrite=True)
    return [path]


def _is_uncertainty(attributes: Attributes) -> bool:
    return attributes["metadata"].get("role") == "uncertainty"


def _labels(layers: list[tuple[Any, Attributes, str]]) -> list[str]:
    """A distinct piece of a file name for each layer."""
    uncertain = [attributes for _, attributes, _ in layers if _is_uncertainty(attributes)]
    labels: list[str] = []
    for _, attributes, _ in layers:
        label = re.sub(r"[^\w-]+", "_", attributes["name"]).strip("_")
        if len(uncertain) == 1 and attributes is uncertain[0]:
            label = "uncertainty"
        while label.lower() in map(str.lower, labels):
            label += "_"
        labels.append(label)
    return labels


def _as_frames(data: Any, attributes: Attributes) -> Any:
    """A layer's pixels as ``([T,] H, W[, C])``, still lazy."""
    data = data[0] if attributes["multiscale"] else data
    if attributes["rgb"]:
        leading, channel_axis = data.shape[:-3], None
    else:
        leading, channel_axis = data.shape[:-2], attributes["metadata"].get("channel_axis")
        if channel_axis is None and len(leading) == 2 and 1 < leading[1] <= MAX_CHANNELS:
            channel_axis = 1
    if channel_axis is not None:
        data = np.moveaxis(data, channel_axis, -1)
        leading = data.shape[:-3]
    if sum(size > 1 for size in leading) > 1:
        raise InputError(
            f"'{attributes['name']}' has more axes than time and channels. "
            "Save it with napari's own writer."
        )
    if 1 in leading:
        data = data[tuple(0 if size == 1 else slice(None) for size in leading)]
    return data


def _facts(picture: Any, attributes: Attributes) -> dict[str, Any]:
    """Pixel size, times, channel names and settings, where they still fit the pixels."""
    metadata = attributes["metadata"]
    channels = picture.shape[-1] if has_channel_axis(picture.shape) else 0
    count = picture.shape[0] if picture.ndim - bool(channels) > 2 else 1
    times, names = metadata.get("frame_times"), metadata.get("channel_names")
    if not channels:
        names = [metadata["channel_name"]] if "channel_name" in metadata else None
    elif not attributes["rgb"] and not names:
        names = [f"channel {channel}" for channel in range(channels)]
    pixel_size = None
    if all(unit.is_compatible_with("m") for unit in attributes["units"][-2:]):
        steps = zip(attributes["scale"][-2:], attributes["units"][-2:], strict=True)
        pixel_size = [float((abs(step) * unit).to("µm").magnitude) for step, unit in steps]
    return {
        "pixel_size": pixel_size,
        "frame_times": times if times is not None and len(times) == count else None,
        "channel_names": names if names and len(names) == max(channels, 1) else None,
        "settings": metadata.get("settings") if "role" in metadata else None,
    }


@contextmanager
def _progress_bar(description: str) -> Iterator[Progress]:
    """napari calls writers on the window's thread. Its bar redraws the window at each step."""
    with progress(total=100, desc=description) as bar:

        def advance(fraction: float, stage: str) -> None:
            bar.update(round(100 * fraction) - bar.n)

        yield advance
