"""Hiding the pictures under a restored clip, which napari would redraw unseen at every step."""

import weakref
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

_COVERS: "weakref.WeakKeyDictionary[Layer, _Cover]" = weakref.WeakKeyDictionary()


def cover(viewer: ViewerModel, clip: Image) -> None:
    """Hide what `clip` covers. It shows again whenever `clip` is hidden, and once that is deleted.

    A layer whose eye the user clicks is left to them from then on.
    """
    if clip not in viewer.layers or clip.blending != "translucent" or clip.opacity < 1:
        return
    if clip not in _COVERS:
        _COVERS[clip] = _Cover(viewer, clip)
    below = list(viewer.layers)[: viewer.layers.index(clip)]
    # The clip's own channels and uncertainty lie above it.
    _COVERS[clip].hide([each for each in below if each.visible and _lies_within(each, clip)])


class _Cover:
    def __init__(self, viewer: ViewerModel, clip: Image) -> None:
        self._clip = weakref.ref(clip)
        self._covered: weakref.WeakSet[Layer] = weakref.WeakSet()
        self._is_switching = False
        for event in (clip.events.visible, clip.events.opacity, clip.events.blending):
            event.connect(self.on_clip_changed)
        viewer.layers.events.removed.connect(self._on_removed)

    def hide(self, layers: list[Layer]) -> None:
        for layer in layers:
            self._covered.add(layer)
            layer.events.visible.connect(self._on_clicked)
        self.on_clip_changed()

    def on_clip_changed(self) -> None:
        clip: Any = self._clip()
        self._show(not (clip.visible and clip.opacity == 1 and clip.blending == "translucent"))

    def _on_clicked(self, event: Any) -> None:
        if not self._is_switching:
            self._covered.discard(event.source)

    def _on_removed(self, event: Any) -> None:
        self._covered.discard(event.value)
        if event.value is self._clip():
            self._show(True)
            self._covered.clear()

    def _show(self, visible: bool) -> None:
        self._is_switching = True
        try:
            for layer in list(self._covered):
                if layer.visible != visible:
                    _set_visible(layer, visible)
        finally:
            self._is_switching = False


def _set_visible(layer: Layer, visible: bool) -> None:
    """What an earlier clip covers stays hidden while that clip is covered in its turn."""
    own = _COVERS.get(layer)
    if own is None:
        layer.visible = visible
        return
    with layer.events.visible.blocker(own.on_clip_changed):
        layer.visible = visible


def _lies_within(layer: Layer, clip: Image) -> bool:
    if not isinstance(layer, Image) or layer.ndim > clip.ndim:
        return False
    inner, outer = layer.extent.world, clip.extent.world[:, -layer.ndim :]
    margin = np.abs(layer.scale) / 2
    return bool((inner[0] >= outer[0] - margin).all() and (inner[1] <= outer[1] + margin).all())
