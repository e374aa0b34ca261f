"""File > Open Sample: simulated frames, with their flat, background and truth hidden beneath."""

from typing import Any


def chart() -> list[Any]:
    return _sample("chart")


def tissue() -> list[Any]:
    return _sample("tissue")


def clip() -> list[Any]:
    return _sample("clip")


def _sample(name: str) -> list[Any]:
    from napari_oem.io.frames import open_recording
    from napari_oem.plugin.opening import get_ready, image_layers
    from napari_oem.simulation.samples import sample_path

    layers = []
    for part in ("truth", "background", "flat"):
        [(data, keywords, kind)] = image_layers(
            open_recording(sample_path(name, part)), f"{name} {part}"
        )
        keywords["metadata"]["role"] = part
        layers.append((data, keywords | {"visible": False}, kind))
    return get_ready(layers + image_layers(open_recording(sample_path(name)), name))
