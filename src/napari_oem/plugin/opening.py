"""Files as layers."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np

import napari_oem as oem
from napari_oem.defaults import CHANNEL_COLOURS
from napari_oem.errors import InputError
from napari_oem.io.export.contrast import spread_over
from napari_oem.io.export.names import picture_paths
from napari_oem.io.export.record import Record
from napari_oem.io.export.writers import read_record
from napari_oem.io.frames import open_recording
from napari_oem.io.readers.arrays import NeedsVariable
from napari_oem.io.readers.raw import NeedsLayout
from napari_oem.io.recording import Recording
from napari_oem.io.tables.positions import NeedsColumns, read_points
from napari_oem.model.geometry import pitch_of
from napari_oem.plugin.forms import dialogs
from napari_oem.plugin.forms.task import run_and_wait
from napari_oem.plugin.layers.outputs import (
    UNCERTAINTY,
    UNCERTAINTY_OF,
    LayerLink,
    channel_name,
    core_points,
    core_style,
    display_range,
    intensity_style,
)
from napari_oem.plugin.layers.playback import Clip, as_clip
from napari_oem.plugin.layers.scale import scale_ahead
from napari_oem.plugin.messages import notify
from napari_oem.plugin.saved_view import saved_place, saved_view
from napari_oem.plugin.warm_up import warm_up
from napari_oem.plugin.watching import watch

_FALLBACK_PITCH = 10.0  # For the size of points that are too few to have a pitch.
_CONTRAST_SECONDS = 0.3
_FEWEST_FOR_CONTRAST = 3
_OF_ONE_RUN = ("method", "learnt", "feature", "upsample", "adaptive")  # Settings.
_OPENED_BESIDE = "oem_opened_beside"
_NOTHING = [(None,)]  # How a reader tells napari that the user cancelled.


def open_paths(paths: list[str]) -> list[Any]:
    """Layer data for a calibration, a table of cores, or frames."""
    suffix = Path(paths[0]).suffix.lower()
    if suffix == ".oemcal":
        return [_calibration_layer(path) for path in paths]
    if suffix == ".csv":
        tables = [
            (path, _asking(partial(_beside_window, read_points), path, path)) for path in paths
        ]
        return [_table_layer(path, *table) for path, table in tables if table] or _NOTHING
    recording = _asking(dialogs.open_as_chosen, paths, paths[0])
    if recording is None:
        return _NOTHING
    path = Path(paths[0]).absolute()
    record = read_record(path) if len(paths) == 1 else None
    role = record and record["role"]
    layers = _beside_window(image_layers, recording, layer_name(paths[0]), record)
    if role == "picture":
        try:
            layers += _beside_window(_uncertainty_beside, path, recording, record, layers)
        except InputError as error:
            notify(f"The picture opens without its uncertainty. {error}")
    elif role == "uncertainty":
        _close_copies(path)
    return layers


def get_ready(layers: list[Any]) -> list[Any]:
    """Fit `layers` to the viewer's scale, and prepare for the widget that is likely to follow."""
    if not dialogs.can_ask() or layers is _NOTHING:
        return layers
    if (viewer := napari.current_viewer()) is not None:
        watch(viewer)
        for layer in layers:
            scale_ahead(viewer, *layer)
    warm_up()
    return layers


def image_layers(recording: Recording, name: str, record: Record | None = None) -> list[Any]:
    """One lazy Image layer, or one for each channel where channels are not colours."""
    slider = int(recording.count > 1)
    pixels = _clip(recording) if slider else recording.read(0)
    metadata: dict[str, Any] = {
        "frame_times": recording.frame_times,
        "channel_names": recording.channel_names,
        "bit_depth": recording.bit_depth,
        "reading": recording.reading,
    }
    keywords: dict[str, Any] = {"name": name, "rgb": recording.is_rgb}
    if recording.pixel_size is not None:
        keywords["scale"] = (1.0,) * slider + tuple(recording.pixel_size)
        keywords["units"] = ("pixel",) * slider + ("µm", "µm")
    if record is not None:
        keywords |= saved_view(record, recording.pixel_size, slider)
    keywords["metadata"] = metadata = metadata | keywords.get("metadata", {})
    limits = (record and record["contrast_limits"]) or _contrast(recording, pixels, record)
    if recording.is_rgb or len(recording.frame_shape) == 2:
        if recording.channel_names and not recording.is_rgb:
            metadata["channel_name"] = recording.channel_names[0]
        widest = min(low for low, _ in limits), max(high for _, high in limits)
        return [(pixels, keywords | {"contrast_limits": widest}, "image")]

    layers = []
    for channel in range(recording.frame_shape[-1]):
        view = _clip(recording, channel) if slider else pixels[..., channel]
        label = channel_name(recording.channel_names, channel)
        own = {
            "name": f"{name} {label}",
            "colormap": CHANNEL_COLOURS[channel],
            "blending": "additive" if channel else "translucent",
            "contrast_limits": limits[channel % len(limits)],
            # The channels share their cores, so widgets take them all from any one layer.
            "metadata": metadata | {"channel_name": label, "oem_channels": (view, pixels)},
        }
        layers.append((view, keywords | own, "image"))
    return layers


def layer_name(path: str) -> str:
    file = Path(path)
    name = file.name if file.is_dir() and file.suffix.lower() != ".zarr" else file.stem
    return re.sub(r"\.ome$", "", name, flags=re.IGNORECASE)


def _beside_window(read: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    return run_and_wait(lambda _: read(*arguments, **options), "Opening", can_cancel=False)


def _clip(recording: Recording, channel: Any = slice(None)) -> Clip:
    frames = recording.frames[..., channel]
    return as_clip(frames, 0, lambda number: recording.read(number)[None, ..., channel])


def _contrast(recording: Recording, pixels: Any, record: Record | None) -> list[Any]:
    """Black and white for each channel, from frames along the clip: it may start in the dark."""
    if recording.dtype == np.uint8:
        return [(0, 255)]
    frames = [pixels] if recording.count == 1 else []
    deadline = time.monotonic() + _CONTRAST_SECONDS
    numbers = spread_over(recording.count) if recording.count > 1 else []
    # The ends and the middle come first, since seeking in a video may take all the time there is.
    for number in dict.fromkeys(numbers[::7] + numbers):
        if len(frames) >= _FEWEST_FOR_CONTRAST and time.monotonic() > deadline:
            break
        with suppress(InputError):  # A damaged frame is reported when it is looked at.
            frames.append(recording.read(number))
    # Some cameras stamp counters into the top row.
    tried = [frame[1::2, ::2] for frame in frames or [recording.read(0)]]
    channels = np.stack(tried).reshape(-1, *recording.frame_shape[2:] or [1]).T
    if record is not None and record["role"] is not None:
        return [display_range(each, uncertain=record["role"] == "uncertainty") for each in channels]
    finite = [each[np.isfinite(each)] for each in channels]
    ends = [(float(each.min(initial=0)), float(each.max(initial=0))) for each in finite]
    return [(low, high if high > low else low + 1) for low, high in ends]


def _uncertainty_beside(
    path: Path, picture: Recording, own_record: Record, pictures: list[Any]
) -> list[Any]:
    """The uncertainty that was saved with a picture, as hidden layers."""
    file = picture_paths(path).get("uncertainty")
    if file is None or not file.exists():
        return []
    record, recording = read_record(file), open_recording(file)
    fits = (recording.count, recording.frame_shape) == (picture.count, picture.frame_shape)
    if record is None or record["role"] != "uncertainty" or not fits:
        return []
    if any(record["settings"].get(key) != own_record["settings"].get(key) for key in _OF_ONE_RUN):
        raise InputError(f"{file.name} is from another run.")
    layers = image_layers(recording, f"{layer_name(str(path))} uncertainty", record)
    for (_, own, _), (_, pictured, _) in zip(layers, pictures, strict=False):
        own["visible"] = False
        own["metadata"][_OPENED_BESIDE] = file
        own["metadata"][UNCERTAINTY_OF] = pictured["metadata"][UNCERTAINTY] = LayerLink()
    return layers


def _close_copies(path: Path) -> None:
    """An uncertainty that is opened by name replaces the one that came with its picture."""
    if not dialogs.can_ask() or (viewer := napari.current_viewer()) is None:
        return
    for layer in list(viewer.layers):
        if layer.metadata.get(_OPENED_BESIDE) == path:
            viewer.layers.remove(layer)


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
    cores = core_points(_beside_window(lambda: oem.load_calibration(path)))
    return cores.data, cores.keywords | {"name": layer_name(path)}, "points"


def _table_layer(path: str, cores: np.ndarray, features: dict[str, np.ndarray]) -> Any:
    try:
        pitch = pitch_of(cores)
    except InputError:
        pitch = _FALLBACK_PITCH
    place = saved_place(cores, features)
    keywords: dict[str, Any]
    if "intensity" in features and features["intensity"].dtype.kind == "f":
        keywords = intensity_style(features, pitch) | {"metadata": {"role": "intensities"}}
    else:
        keywords = core_style(features, pitch)
    keywords.setdefault("metadata", {})["in_camera_pixels"] = True
    return cores, keywords | place | {"name": layer_name(path)}, "points"
