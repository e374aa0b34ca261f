"""Files as layers."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import napari_oem as oem
from napari_oem.errors import InputError
from napari_oem.io.frames import open_recording
from napari_oem.io.readers.arrays import NeedsVariable
from napari_oem.io.readers.raw import NeedsLayout
from napari_oem.io.recording import Recording
from napari_oem.io.tables.cores import NeedsColumns
from napari_oem.model.geometry import pitch_of
from napari_oem.plugin.forms import dialogs
from napari_oem.plugin.layers.outputs import (
    CHANNEL_COLOURS,
    channel_name,
    core_points,
    core_style,
    intensity_style,
)

_FALLBACK_PITCH = 10.0  # For the size of points that are too few to have a pitch.
_NOTHING = [(None,)]  # How a reader tells napari that the user cancelled.


def open_paths(paths: list[str]) -> list[Any]:
    """Layer data for a calibration, a table of cores, or frames."""
    suffix = Path(paths[0]).suffix.lower()
    if suffix == ".oemcal":
        return [_calibration_layer(path) for path in paths]
    if suffix == ".csv":
        tables = [(path, _asking(oem.read_cores, path, path)) for path in paths]
        return [_table_layer(path, *table) for path, table in tables if table] or _NOTHING
    recording = _asking(open_recording, paths, paths[0])
    return _NOTHING if recording is None else image_layers(recording, layer_name(paths[0]))


def image_layers(recording: Recording, name: str) -> list[Any]:
    """One lazy Image layer, or one for each channel where channels are not colours."""
    first = recording.read(0)
    pixels = recording.frames if recording.count > 1 else first
    # napari would otherwise read many frames to choose the contrast.
    tried = np.stack([first, recording.read(1)] if recording.count > 1 else [first])
    tried = tried[:, 1:]  # Some cameras stamp counters into the top row.
    metadata = {"frame_times": recording.frame_times, "channel_names": recording.channel_names}
    keywords: dict[str, Any] = {"name": name, "rgb": recording.is_rgb, "metadata": metadata}
    if recording.pixel_size is not None:
        slider = int(recording.count > 1)
        keywords["scale"] = (1.0,) * slider + tuple(recording.pixel_size)
        keywords["units"] = ("pixel",) * slider + ("µm", "µm")
    if recording.is_rgb or first.ndim == 2:
        return [(pixels, keywords | {"contrast_limits": _contrast(tried)}, "image")]

    layers = []
    for channel in range(first.shape[-1]):
        view, label = pixels[..., channel], channel_name(recording.channel_names, channel)
        own = {
            "name": f"{name} {label}",
            "colormap": CHANNEL_COLOURS[channel],
            "blending": "additive" if channel else "translucent",
            "contrast_limits": _contrast(tried[..., channel]),
            # The channels share their cores, so widgets take them all from any one layer.
            "metadata": metadata | {"channel_name": label, "oem_channels": (view, pixels)},
        }
        layers.append((view, keywords | own, "image"))
    return layers


def layer_name(path: str) -> str:
    file = Path(path)
    name = file.name if file.is_dir() and file.suffix.lower() != ".zarr" else file.stem
    return re.sub(r"\.ome$", "", name, flags=re.IGNORECASE)


def _contrast(pixels: np.ndarray) -> tuple[float, float]:
    if pixels.dtype == np.uint8:
        return 0, 255
    finite = pixels[np.isfinite(pixels)] if pixels.dtype.kind == "f" else pixels
    low, high = float(finite.min(initial=0)), float(finite.max(initial=0))
    return low, high if high > low else low + 1


def _asking(read: Callable[..., Any], source: Any, path: str) -> Any:
    """``read(source)``, after asking the user what the file does not say. None if they cancel."""
    try:
        return read(source)
    except (NeedsLayout, NeedsVariable, NeedsColumns) as error:
        if not dialogs.can_ask():
            raise
        question: dialogs.Question
        if isinstance(error, NeedsLayout):
            question = dialogs.LayoutQuestion(path)
        elif isinstance(error, NeedsVariable):
            question = dialogs.VariableQuestion(path, error.names)
        else:
            question = dialogs.ColumnsQuestion(path, error.names)
    options = question.answer()
    return None if options is None else read(source, **options)


def _calibration_layer(path: str) -> Any:
    cores = core_points(oem.load_calibration(path))
    return cores.data, cores.keywords | {"name": layer_name(path)}, "points"


def _table_layer(path: str, cores: np.ndarray, features: dict[str, np.ndarray]) -> Any:
    try:
        pitch = pitch_of(cores)
    except InputError:
        pitch = _FALLBACK_PITCH
    if "intensity" in features and features["intensity"].dtype.kind == "f":
        keywords = intensity_style(features, pitch) | {"metadata": {"role": "intensities"}}
    else:
        keywords = core_style(features, pitch)
    return cores, keywords | {"name": layer_name(path)}, "points"
