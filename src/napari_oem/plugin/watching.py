"""What the plugin does for a viewer from the time that it is first used there."""

import weakref
from contextlib import suppress
from typing import Any

from napari.components import ViewerModel
from npe2 import PluginManager

from napari_oem.plugin.layers import playback
from napari_oem.plugin.layers.outputs import link_uncertainty
from napari_oem.plugin.layers.runs import MADE
from napari_oem.plugin.layers.scale import (
    adopt_pixel_size,
)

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
            adopt_pixel_size(self._viewer, event.value)

    def _on_removed(self, event: Any) -> None:
        playback.rest(event.value)


def _offer_our_writers_first() -> None:
    """The save dialog starts on the first writer, and napari's own TIFF drops the scale.

    Writers of one rank keep the order in which they were found, which no manifest can set.
    """
    with suppress(AttributeError, TypeError):
        writers = PluginManager.instance()._contrib._writers
        writers.sort(key=lambda entry: entry[-1].plugin_name != "napari-oem")
