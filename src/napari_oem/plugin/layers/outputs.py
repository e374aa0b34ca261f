"""Results as layers: what they hold and how they look. Safe to call from a worker."""

import weakref
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np

from napari_oem.defaults import CHANNEL_COLOURS
from napari_oem.io.export.core_values import by_channel
from napari_oem.methods import method_named
from napari_oem.plugin.layers.playback import as_clip

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from napari.components import ViewerModel
    from napari.layers import Layer

    from napari_oem.bundle.calibration import Calibration
    from napari_oem.plugin.layers.image_frames import Layout
    from napari_oem.plugin.layers.placement import Placement

# In the metadata of a picture and of its uncertainty: the `LayerLink` from the one to the other.
UNCERTAINTY, UNCERTAINTY_OF = "oem_uncertainty", "oem_uncertainty_of"
_CORE_COLOUR, _DEAD_COLOUR = (0.0, 0.8, 1.0, 1.0), (1.0, 0.25, 0.2, 1.0)

# napari gives points a grey border of half their least size, which hides them when zoomed out.
NO_BORDER = {"border_width": 0, "canvas_size_limits": (0, 10_000)}

Features = dict[str, np.ndarray]


class LayerLink:
    """Stands for a layer that is yet to be made, and does not keep it alive. Copies share it."""

    def __init__(self) -> None:
        self.layer: Callable[[], Any] = lambda: None

    def __deepcopy__(self, memo: dict) -> "LayerLink":
        return self

    def __reduce__(self) -> tuple:
        return LayerLink, ()


def link_uncertainty(layer: "Layer") -> None:
    """Let its picture find `layer`, if that is an uncertainty."""
    if (link := layer.metadata.get(UNCERTAINTY_OF)) is not None and link.layer() is None:
        link.layer = weakref.ref(layer)


@dataclass
class Output:
    """A layer to add or update. It is named after its input, followed by `suffix`."""

    suffix: str
    kind: str
    data: Any
    keywords: dict[str, Any] = field(default_factory=dict)
    # For points that follow the slider: their features at the viewer's present position.
    features_at: "Callable[[ViewerModel], Features] | None" = None
    keeps_edits: bool = False  # Its points include the user's edits, so it may replace theirs.


def core_points(calibration: "Calibration", **metadata: Any) -> Output:
    """A calibration's cores, with the dead ones in red. The layer carries the calibration."""
    features = by_channel({"gain": calibration.gain, "dead": calibration.dead})
    keywords = core_style(features, calibration.pitch)
    keywords["metadata"] = {"role": "cores", "calibration": calibration, **metadata}
    return Output("cores", "points", np.array(calibration.cores), keywords)


def core_style(features: Features, pitch: float) -> dict[str, Any]:
    """The keywords of dots that leave the picture visible between them."""
    colours = np.array([_CORE_COLOUR])
    if "dead" in features:
        colours = np.where(features["dead"][:, None] == 1, _DEAD_COLOUR, _CORE_COLOUR)
    return {"features": features, "size": 0.5 * pitch, "face_color": colours, **NO_BORDER}


def intensity_features(fit: Any) -> Features:
    """A deconvolution's columns. With channels, `intensity` is the mean of `intensity_0`, ..."""
    columns = {"intensity": fit.intensity, "observed": fit.observed, "std": fit.std}
    if method_named(fit.method).is_sampler:
        columns |= {"lower": fit.lower, "upper": fit.upper}
    return by_channel(columns) | {"core": np.arange(len(fit.intensity))}


def intensity_points(
    suffix: str, fit: Any, calibration: "Calibration", placement: "Placement", /, **metadata: Any
) -> Output:
    """Restored intensities at the cores, coloured by their value."""
    features = intensity_features(fit)
    keywords = {
        **intensity_style(features, calibration.pitch),
        **placement.keywords(),
        "metadata": {"role": "intensities", "calibration": calibration, **metadata},
    }
    return Output(suffix, "points", np.array(calibration.cores), keywords)


def intensity_style(features: Features, pitch: float) -> dict[str, Any]:
    """The keywords of points that touch, coloured by their `intensity`."""
    return {
        "features": features,
        "size": pitch,
        **NO_BORDER,
        "face_colormap": "viridis",
        "face_contrast_limits": display_range(features["intensity"]),
        "face_color": "intensity",
    }


def pictures(
    suffix: str, result: Any, layout: "Layout", *, example: Any = None, **metadata: Any
) -> list[Output]:
    """The `.image` of `result` and, hidden on top of it, its `.uncertainty` if it has one.

    `example` is one frame's result, which sets the contrast of a lazy stack. A stack plays
    faster if `result` has ``frame(number)``.
    """
    example = result if example is None else example
    metadata |= {
        "frame_times": layout.frame_times,
        "channel_names": layout.channel_names,
        "channel_axis": layout.channel_axis,
        "camera_step": layout.camera_step,
    }
    style: dict[str, Any] = {"metadata": {"role": "restored", **metadata}}
    values = np.asarray(example.image)[example.mask]
    outputs = _images(suffix, partial(_pixels, result, "image", layout), values, layout, style)
    if getattr(result, "uncertainty", None) is None:
        return outputs
    style = {"visible": False, "metadata": {"role": "uncertainty", **metadata}}
    values = np.asarray(example.uncertainty)[example.mask]
    pixels = partial(_pixels, result, "uncertainty", layout)
    uncertainties = _images(f"{suffix} uncertainty", pixels, values, layout, style)
    for picture, uncertainty in zip(outputs, uncertainties, strict=True):
        link = LayerLink()
        picture.keywords["metadata"][UNCERTAINTY] = link
        uncertainty.keywords["metadata"][UNCERTAINTY_OF] = link
    return outputs + uncertainties


def channel_name(names: "Sequence[str] | None", channel: int) -> str:
    """A channel's own name if that tells it from the others, or else its number."""
    if names and len(set(names)) == len(names) > channel and names[channel]:
        return names[channel]
    return f"channel {channel}"


def display_range(values: np.ndarray, *, uncertain: bool = False) -> tuple[float, float]:
    """Contrast limits that ignore a few outliers."""
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return 0.0, 1.0
    low, high = np.percentile(finite[:: 1 + finite.size // 200_000].astype(float), [1, 99.9])
    if uncertain:
        # The rim is far less sure than the rest, and would outshine the dead cores.
        high = min(high, 2 * np.median(finite))
    else:
        low = min(low, 0.0)
    return float(low), float(high if high > low else low + 1)


def _pixels(result: Any, part: str, layout: "Layout", channel: Any = slice(None)) -> Any:
    """The `part` of `result` as a layer holds it."""
    data = layout.arrange(getattr(result, part))[..., channel]
    if not isinstance(data, da.Array) or layout.time_axis is None:
        return data

    def frame_at(number: int) -> np.ndarray:
        return layout.arrange(getattr(result.frame(number), part)[None])[..., channel]

    return as_clip(data, layout.time_axis, frame_at if hasattr(result, "frame") else None)


def _images(
    suffix: str,
    pixels: "Callable[..., Any]",
    values: np.ndarray,
    layout: "Layout",
    style: dict[str, Any],
) -> list[Output]:
    """One layer, or one for each channel where channels are neither colours nor a slider."""
    data = pixels()
    keywords = {**style, **layout.placement.keywords(), "rgb": False}
    uncertain = style["metadata"]["role"] == "uncertainty"
    keywords["contrast_limits"] = display_range(values, uncertain=uncertain)
    if data.ndim == len(layout.placement.scale):
        colormap = "magma" if uncertain else "gray"
        return [Output(suffix, "image", data, keywords | {"colormap": colormap})]
    if layout.rgb and data.shape[-1] == 3:
        return [Output(suffix, "image", data, keywords | {"rgb": True})]
    outputs = []
    for channel in range(data.shape[-1]):
        name = channel_name(layout.channel_names, channel)
        look = {
            "colormap": CHANNEL_COLOURS[channel],
            "blending": "additive" if channel else "translucent",
            "contrast_limits": display_range(values[:, channel], uncertain=uncertain),
            "metadata": {**style["metadata"], "channel_name": name},
        }
        outputs.append(Output(f"{suffix} {name}", "image", pixels(channel), keywords | look))
    return outputs
