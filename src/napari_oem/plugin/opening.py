"""Files as layers."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from napari_oem.io.frames import open_recording
from napari_oem.io.recording import Recording
from napari_oem.plugin.outputs import CHANNEL_COLOURS, channel_name


def open_frames(paths: list[str]) -> list[Any]:
    return image_layers(open_recording(paths[0]), layer_name(paths[0]))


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
