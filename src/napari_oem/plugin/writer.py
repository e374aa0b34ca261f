"""The writers behind File > Save. napari's dialog has already asked about replacing the file."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import napari_oem as oem
from napari_oem.defaults import MAX_CHANNELS
from napari_oem.errors import Cancelled, InputError
from napari_oem.io.export.names import FORMAT_OF_SUFFIX, companion, picture_paths
from napari_oem.numerics.axes import has_channel_axis
from napari_oem.plugin.forms.task import run_and_wait
from napari_oem.plugin.layers.image_frames import as_movable, labelled_channel_axis, unlabelled
from napari_oem.plugin.layers.outputs import UNCERTAINTY, UNCERTAINTY_OF
from napari_oem.plugin.layers.points import edited_calibration
from napari_oem.plugin.messages import notifying
from napari_oem.plugin.saved_view import Attributes, place_columns, view_to_save
from napari_oem.progress import Progress, span

LayerData = tuple[Any, Attributes, str]

_DEFAULT_ENDING = ".ome.tif"


def write_images(path: str, layers: list[LayerData]) -> list[str]:
    """Stream the top picture to `path`, as OME-TIFF, OME-Zarr or MP4. Other layers go beside it.

    A picture's uncertainty is saved with it.
    """
    from napari_oem.io.export.staging import check_targets

    target = Path(path)
    # Leave to replace a result covers the files beside it. Nothing else is replaced.
    overwrite = target.exists()
    if target.suffix.lower() not in FORMAT_OF_SUFFIX:
        if len(layers) == 1 and _napari_writes(target.suffix.lower()):
            return _write_with_napari(path, *layers[0][:2])
        target, overwrite = Path(path + _DEFAULT_ENDING), False
    files = _files_for(target, layers)
    with notifying():
        check_targets(files, overwrite=overwrite)
        _in_background(partial(_write_all, files, overwrite), target)
    return [str(file) for file in files]


def write_table(path: str, data: np.ndarray, attributes: Attributes) -> list[str]:
    """A Points layer's positions, in pixels, and its features as CSV."""
    with notifying():
        _in_background(lambda _: _write_cores(Path(path), data, attributes), path)
    return [path]


def write_calibration(path: str, data: np.ndarray, attributes: Attributes) -> list[str]:
    """The calibration that a cores layer carries, with the user's edits and coupling."""
    with notifying():
        if "calibration" not in attributes["metadata"]:
            raise InputError(
                f"'{attributes['name']}' holds positions but no calibration. "
                "Save it as CSV, or save the layer that Detect cores made."
            )
        calibration = partial(edited_calibration, dict(attributes["metadata"]), data[:, -2:].copy())
        _in_background(lambda _: calibration().save(path, overwrite=True), path)
    return [path]


def _in_background(job: Any, path: str | Path) -> None:
    try:
        run_and_wait(job, f"Saving {Path(path).name}")
    except Cancelled:
        raise InputError(f"Saving {path} was cancelled.") from None


def _write_all(files: dict[Path, LayerData], overwrite: bool, progress: Progress | None) -> None:
    pictures = {
        file: _as_frames(data, attributes)
        for file, (data, attributes, kind) in files.items()
        if kind == "image"
    }
    for done, (file, (data, attributes, _)) in enumerate(files.items()):
        if file not in pictures:
            _write_cores(file, data, attributes)
            continue
        share = span(progress, done / len(files), (done + 1) / len(files))
        facts = _facts(pictures[file], attributes) | view_to_save(attributes)
        oem.save_image(file, pictures[file], overwrite=overwrite, progress=share, **facts)


def _write_cores(path: Path, data: np.ndarray, attributes: Attributes) -> None:
    if data.shape[1] != 2 or not len(data):
        # napari may choose our writer for any Points layer, and these are no cores.
        from napari_builtins.io import napari_write_points

        napari_write_points(str(path), data, attributes)
    else:
        features = {**attributes["features"], **place_columns(data, attributes)}
        oem.write_cores(path, data, features, overwrite=True)


def _napari_writes(suffix: str) -> bool:
    from npe2 import PluginManager

    writers = PluginManager.instance().iter_compatible_writers(["image"])
    return any(
        suffix in each.filename_extensions for each in writers if each.plugin_name == "napari"
    )


def _write_with_napari(path: str, data: Any, attributes: Attributes) -> list[str]:
    """For a name such as ``a.png``, typed with our file type still chosen."""
    from napari_builtins.io import napari_write_image

    return [*filter(None, [napari_write_image(path, data, attributes)])]


def _files_for(target: Path, layers: list[LayerData]) -> dict[Path, LayerData]:
    """The file for each layer, and for the uncertainty of each picture among them."""
    layers = sorted(layers, key=lambda each: (each[2] == "image", not _is_uncertainty(each)))[::-1]
    files: dict[Path, LayerData] = {}
    while layers:
        layer = layers.pop(0)
        file, label = target, re.sub(r"[^\w-]+", "_", layer[1]["name"]).strip("_")
        while str(file).lower() in (str(each).lower() for each in files):
            file = companion(target, label, ".csv" if layer[2] == "points" else None)
            label += "_"
        files[file] = layer
        if layer[2] == "image" and not _is_uncertainty(layer):
            beside = picture_paths(file).get("uncertainty")
            if beside and (uncertainty := _take_uncertainty(layer, layers)) is not None:
                files[beside] = uncertainty
    return files


def _take_uncertainty(picture: LayerData, others: list[LayerData]) -> LayerData | None:
    """The uncertainty of `picture`, out of `others` if it is among them."""
    link = picture[1]["metadata"].get(UNCERTAINTY)
    is_only_picture = all(_is_uncertainty(each) or each[2] != "image" for each in others)
    for place, other in enumerate(others):
        linked = other[1]["metadata"].get(UNCERTAINTY_OF)
        if _is_uncertainty(other) and linked is link and (link is not None or is_only_picture):
            return others.pop(place)
    layer = link and link.layer()
    return None if layer is None else layer.as_layer_data_tuple()


def _is_uncertainty(layer: LayerData) -> bool:
    return layer[1]["metadata"].get("role") == "uncertainty"


def _as_frames(data: Any, attributes: Attributes) -> Any:
    """A layer's pixels as ``([T,] H, W[, C])``, still lazy."""
    data = data[0] if attributes["multiscale"] else data
    labels, data = getattr(data, "dims", None) or attributes["axis_labels"], unlabelled(data)
    if attributes["rgb"]:
        leading, channel_axis = data.shape[:-3], None
    else:
        leading, channel_axis = data.shape[:-2], attributes["metadata"].get("channel_axis")
        if channel_axis is None:
            channel_axis = labelled_channel_axis(labels, leading)
        if channel_axis is None and len(leading) == 2 and 1 < leading[1] <= MAX_CHANNELS:
            channel_axis = 1
    data = as_movable(data, len(leading))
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
    """Times and channel names, where they still fit the pixels."""
    metadata = attributes["metadata"]
    channels = picture.shape[-1] if has_channel_axis(picture.shape) else 0
    count = picture.shape[0] if picture.ndim - bool(channels) > 2 else 1
    times, names = metadata.get("frame_times"), metadata.get("channel_names")
    if not channels:
        names = [metadata["channel_name"]] if "channel_name" in metadata else None
    elif not attributes["rgb"] and not names:
        names = [f"channel {channel}" for channel in range(channels)]
    return {
        "frame_times": times if times is not None and len(times) == count else None,
        "channel_names": names if names and len(names) == max(channels, 1) else None,
    }
