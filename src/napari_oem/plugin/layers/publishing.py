"""Putting results into the viewer: new layers on a first run, the same layers on later ones."""

import weakref

from napari.components import ViewerModel
from napari.layers import Image, Layer, Points

from napari_oem.plugin.layers.following import follow_slider, stop_following
from napari_oem.plugin.layers.outputs import Output

# What made each result: (its input, the widget, the output's suffix). Names play no part.
_ORIGINS: "weakref.WeakKeyDictionary[Layer, tuple[weakref.ref[Layer], str, str]]" = (
    weakref.WeakKeyDictionary()
)
# On a second run these stay as the user set them.
_USERS_OWN = {"visible", "colormap", "face_colormap", "blending", "rgb"}


def publish(viewer: ViewerModel, output: Output, source: Layer, maker: str) -> Layer:
    """Show `output`, which the widget `maker` made from the layer `source`."""
    origin = (weakref.ref(source), maker, output.suffix)
    layer = next((layer for layer in viewer.layers if _ORIGINS.get(layer) == origin), None)
    if layer is not None and _can_hold(layer, output):
        stop_following(layer)
        _update(layer, output)
    else:
        name = f"{_base_name(source)} {output.suffix}" if layer is None else layer.name
        if layer is not None:
            viewer.layers.remove(layer)
        keywords = {**output.keywords, "name": name, "metadata": dict(output.keywords["metadata"])}
        layer = Layer.create(output.data, keywords, output.kind)
        _ORIGINS[layer] = origin
        viewer.add_layer(layer)
    if isinstance(layer, Image):
        # Leave the contrast slider room for what is brighter than the example.
        low, high = output.keywords["contrast_limits"]
        layer.contrast_limits_range = (min(low, 0), 2 * high - low)
        layer.contrast_limits = (low, high)
    if output.features_at is not None:
        follow_slider(viewer, layer, output.features_at)
    return layer


def source_of(layer: Layer) -> Layer | None:
    """The layer that `layer` was made from, if a widget made it."""
    return _ORIGINS[layer][0]() if layer in _ORIGINS else None


def _base_name(source: Layer) -> str:
    """A result holds every channel, so it does not take the name of one."""
    if "oem_channels" in source.metadata:
        return source.name.removesuffix(f" {source.metadata['channel_name']}")
    return source.name


def _can_hold(layer: Layer, output: Output) -> bool:
    if isinstance(layer, Image):
        return layer.rgb == output.keywords["rgb"] and layer.data.ndim == output.data.ndim
    return True


def _update(layer: Layer, output: Output) -> None:
    if isinstance(layer, Points):
        layer.selected_data = set()
    layer.data = output.data
    for name, value in output.keywords.items():
        if name == "metadata":
            layer.metadata.update(value)
        elif name not in _USERS_OWN:
            setattr(layer, name, value)
