"""A 2-D Points layer whose values follow the slider. A point for every frame would crawl."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Points
from napari.utils.events import Event
from qtpy.QtCore import QTimer

from napari_oem.errors import InputError
from napari_oem.plugin.layers.outputs import Features
from napari_oem.plugin.messages import notify

_HIDDEN_DELAY_MS = 150  # A hidden layer waits for the slider to rest, so as not to slow playing.

_FOLLOWERS: "weakref.WeakKeyDictionary[Layer, _Follower]" = weakref.WeakKeyDictionary()


def follow_slider(
    viewer: ViewerModel, layer: Points, features_at: Callable[[ViewerModel], Features]
) -> None:
    """Keep `layer` filled with `features_at(viewer)`, matched by its `core` feature."""
    _FOLLOWERS[layer] = _Follower(viewer, layer, features_at)


def stop_following(layer: Layer) -> None:
    if (follower := _FOLLOWERS.pop(layer, None)) is not None:
        follower.stop()


def catch_up(layer: Layer) -> None:
    """Bring a hidden layer up to date now."""
    if layer in _FOLLOWERS:
        _FOLLOWERS[layer].update()


class _Follower:
    def __init__(
        self, viewer: ViewerModel, layer: Points, features_at: Callable[[ViewerModel], Features]
    ) -> None:
        self._viewer: Any = weakref.proxy(viewer)
        self._layer: Any = weakref.proxy(layer)
        self._features_at = features_at
        self._shown: Features | None = None
        self._timer = QTimer()
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.update)
        viewer.dims.events.point.connect(self._on_move)
        viewer.layers.events.removed.connect(self._on_removed)
        self.update()

    def stop(self) -> None:
        self._timer.stop()
        self._viewer.dims.events.point.disconnect(self._on_move)
        self._viewer.layers.events.removed.disconnect(self._on_removed)

    def update(self) -> None:
        try:
            features = self._features_at(self._viewer)
        except InputError as error:
            notify(str(error))
            if self._shown is None:
                return
            features = blank(self._shown)
        table = self._layer.features
        if features is self._shown or "core" not in table:
            return
        self._shown = features
        cores = table["core"].to_numpy(float)
        known = (cores >= 0) & (cores < len(features["core"]))
        rows = np.where(known, cores, 0).astype(int)
        # In place, since assigning the table would redraw every point twice more.
        for name in features.keys() - {"core"}:
            table[name] = np.where(known, features[name][rows], np.nan)
        self._layer.refresh_colors()
        self._layer.events.features()

    def _on_move(self) -> None:
        if self._layer.visible:
            self.update()
        else:
            self._timer.start(_HIDDEN_DELAY_MS)

    def _on_removed(self, event: Event) -> None:
        if _FOLLOWERS.get(event.value) is self:
            stop_following(event.value)


def blank(features: Features) -> Features:
    """The same columns, for a frame that has not been restored."""
    return {name: np.full(len(column), np.nan) for name, column in features.items()}
