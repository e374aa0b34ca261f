"""Putting a run's results into the viewer, on top and in sight."""

from collections.abc import Generator, Iterator, Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer, Points

from napari_oem.plugin.layers import playback
from napari_oem.plugin.layers.covering import cover
from napari_oem.plugin.layers.following import follow_slider, stop_following
from napari_oem.plugin.layers.outputs import Output, link_uncertainty
from napari_oem.plugin.layers.runs import (
    MADE,
    Made,
    Run,
    layers_like,
    layers_of,
    place_among_earlier,
)

_AT_THE_CORES = ("cores", "intensities")
# These stay as the user set them.
_LOOK = ("colormap", "gamma")
_USERS_OWN = {"visible", "face_colormap", "blending", "rgb", "contrast_limits", *_LOOK}
# Beyond these ratios of brightness, an earlier run's contrast would hide the new picture.
_ALIKE, _ALIKE_IF_SET_BY_HAND = 1.25, 5.0


def publish(
    viewer: ViewerModel, outputs: Sequence[Output], source: Layer, run: Run
) -> Iterator[Layer | None]:
    """Show the `outputs` of `run`, and yield each layer. None is a pause for the window."""
    if not outputs:
        return
    run = place_among_earlier(viewer, run, keeps_edits=all(each.keeps_edits for each in outputs))
    for layer in _in_the_way(viewer, run):
        layer.visible = False
        yield None
    layers = []
    for output in outputs:
        layer = yield from _place(viewer, output, source, run)
        link_uncertainty(layer)
        if output.features_at is not None:
            follow_slider(viewer, layer, output.features_at)
        layers.append(layer)
        yield layer
    if isinstance(layers[0].data, playback.Clip):
        cover(viewer, layers[0])


def _place(
    viewer: ViewerModel, output: Output, source: Layer, run: Run
) -> Generator[None, None, Layer]:
    peers = [each for each in layers_like(viewer, run) if MADE[each].suffix == output.suffix]
    own = next((each for each in peers if MADE[each].run is run), None)
    is_shown = output.keywords.get("visible", True)
    if own is not None and _can_hold(own, output):
        layer = own
        _set_contrast(layer, output, own)
        _update(layer, output)
        yield
        if layer in viewer.layers:
            viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))
    else:
        if own is not None:
            viewer.layers.remove(own)
        # A long name is cut in the middle, so "uncertainty" stays at the end.
        what, uncertainty, channel = output.suffix.partition(" uncertainty")
        name = f"{_base_name(source)} {what}{run.label}{uncertainty}{channel}"
        keywords = {**output.keywords, "name": name, "metadata": dict(output.keywords["metadata"])}
        if isinstance(output.data, playback.Clip):
            keywords["visible"] = False  # For now, or napari would compute a frame here.
        layer = Layer.create(output.data, keywords, output.kind)
        _set_contrast(layer, output, next((e for e in reversed(peers) if e is not own), None))
        MADE[layer] = Made(run, output.suffix, name)
        yield
        viewer.add_layer(layer)
    playback.play(layer)
    if is_shown and not layer.visible:
        layer.visible = True
    positions = np.array(layer.data) if isinstance(layer, Points) else None
    limits = output.keywords.get("contrast_limits")
    MADE[layer] = Made(run, output.suffix, layer.name, positions, limits)
    return layer


def _in_the_way(viewer: ViewerModel, run: Run) -> list[Layer]:
    """Earlier points at the cores, which would show around the result and slow the drawing."""
    own = layers_of(viewer, run)
    cores = [each for each in viewer.layers if each.metadata.get("role") in _AT_THE_CORES]
    return [layer for layer in cores if layer.visible and layer not in own]


def _set_contrast(layer: Layer, output: Output, model: Layer | None) -> None:
    """Look as `model` does, so that runs differ in nothing but their pixels."""
    if not isinstance(layer, Image):
        return
    low, high = limits = output.keywords["contrast_limits"]
    if isinstance(model, Image) and model.rgb == layer.rgb:
        suited = MADE[model].contrast_limits or limits
        ratio = (high - low) / (suited[1] - suited[0])
        is_by_hand = not np.allclose(model.contrast_limits, suited)
        most = _ALIKE_IF_SET_BY_HAND if is_by_hand else _ALIKE
        if (is_by_hand and model is layer) or 1 / most < ratio < most:
            limits = tuple(model.contrast_limits)
        for name in _LOOK * (model is not layer):
            setattr(layer, name, getattr(model, name))
    # Leave the contrast slider room for what is brighter than the example.
    layer.contrast_limits_range = (min(low, 0, limits[0]), max(2 * high - low, limits[1]))
    layer.contrast_limits = limits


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
    stop_following(layer)
    was_visible = layer.visible
    if isinstance(layer, Points):
        layer.visible = False  # Or napari would redraw every point for each attribute.
        layer.selected_data = set()
    playback.rest(layer)
    layer.data = output.data
    for name, value in output.keywords.items():
        if name == "metadata":
            layer.metadata.update(value)
        elif name not in _USERS_OWN and not _is_already(getattr(layer, name, None), value):
            setattr(layer, name, value)
    if layer.visible != was_visible:
        layer.visible = was_visible


def _is_already(present: object, wanted: object) -> bool:
    """Spares the viewer from working out its extent again for a placement that is the same."""
    present = getattr(present, "affine_matrix", present)
    return isinstance(wanted, tuple | np.ndarray) and np.array_equal(present, wanted)  # type: ignore[arg-type]
