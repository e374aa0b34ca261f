"""What the plugin does for a viewer from the time that it is first used there."""

import weakref
from contextlib import suppress
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer, Points
from npe2 import PluginManager

from napari_oem.plugin.layers import playback
from napari_oem.plugin.layers.outputs import link_uncertainty
from napari_oem.plugin.layers.runs import MADE
from napari_oem.plugin.layers.scale import adopt_pixel_size
from napari_oem.plugin.saved_view import saved_place

_WATCHERS: dict[int, "_Watcher"] = {}


def watch(viewer: ViewerModel) -> None:
    """Play clips from memory, scale the layers that are opened, and save with the scale."""
    if id(viewer) not in _WATCHERS:
        _WATCHERS[id(viewer)] = _Watcher(viewer)
        weakref.finalize(viewer, _WATCHERS.pop, id(viewer), None)
        _offer_our_writers_first()


class _Watcher:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer: Any = weakref.proxy(viewer)
        for layer in viewer.layers:
            playback.play(layer)
            link_uncertainty(layer)
        viewer.layers.events.inserted.connect(self._on_inserted, position="last")
        viewer.layers.events.removed.connect(self._on_removed)

    def _on_inserted(self, event: Any) -> None:
        playback.play(event.value)
        link_uncertainty(event.value)
        if event.value not in MADE:
            _place_table(event.value)
            adopt_pixel_size(self._viewer, event.value)

    def _on_removed(self, event: Any) -> None:
        playback.rest(event.value)


def _place_table(layer: Layer) -> None:
    """napari's own reader knows nothing of our tables, and takes their places for features."""
    if isinstance(layer, Points) and layer.ndim == 2 and len(layer.data) and layer.source.path:
        features = {name: column.to_numpy() for name, column in layer.features.items()}
        place = saved_place(layer.data, features)
        for name, value in place.items():
            setattr(layer, name, value)
        if place or {"intensity", "observed"} <= features.keys():
            layer.metadata["in_camera_pixels"] = True


def _offer_our_writers_first() -> None:
    """The save dialog starts on the first writer, and napari's own TIFF drops the scale.

    Writers of one rank keep the order in which they were found, which no manifest can set.
    """
    with suppress(AttributeError, TypeError):
        writers = PluginManager.instance()._contrib._writers
        writers.sort(key=lambda entry: entry[-1].plugin_name != "napari-oem")
