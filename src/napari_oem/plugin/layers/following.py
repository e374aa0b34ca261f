"""A 2-D Points layer whose values follow the slider. A point for every frame would crawl."""

import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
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
_POLL_MS = 10
_PATIENCE = 0.1  # Seconds that the window waits for a visible layer's values.

_FOLLOWERS: "weakref.WeakKeyDictionary[Layer, _Follower]" = weakref.WeakKeyDictionary()


def follow_slider(
    viewer: ViewerModel, layer: Points, features_at: Callable[[ViewerModel], Features]
) -> None:
    """Keep `layer` filled with `features_at(viewer)`, matched by its `core` feature.

    `features_at` is called on any thread, and returns its last result if the frame is the same.
    """
    _FOLLOWERS[layer] = _Follower(viewer, layer, features_at)


def stop_following(layer: Layer) -> None:
    if (follower := _FOLLOWERS.pop(layer, None)) is not None:
        follower.stop()


def followed(layer: Layer) -> Callable[[ViewerModel], Features] | None:
    """What `layer` is being filled from, if anything."""
    return _FOLLOWERS[layer].features_at if layer in _FOLLOWERS else None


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
        self.features_at = features_at
        self._shown: Features | None = None
        self._has_moved = self._colours_are_stale = False
        self._fetching: threading.Thread | None = None
        self._timer = QTimer()
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._advance)
        viewer.dims.events.point.connect(self._on_move)
        viewer.layers.events.removed.connect(self._on_removed)
        layer.events.visible.connect(self._on_visible)
        self._on_move()

    def stop(self) -> None:
        self._timer.stop()
        self._viewer.dims.events.point.disconnect(self._on_move)
        self._viewer.layers.events.removed.disconnect(self._on_removed)
        self._layer.events.visible.disconnect(self._on_visible)

    def update(self) -> None:
        try:
            features = self.features_at(self._viewer)
        except InputError as error:
            notify(str(error))
            if self._shown is None:
                return
            features = blank(self._shown)
        table = self._layer.features
        if features is not self._shown and "core" in table:
            self._shown, self._colours_are_stale = features, True
            # In place, since assigning the table would redraw every point twice more.
            for name, column in at_cores(features, table["core"].to_numpy(float)).items():
                table[name] = column
            self._layer.events.features()
        if self._colours_are_stale and self._layer.visible:
            self._colours_are_stale = False
            self._layer.refresh_colors()

    def _on_move(self) -> None:
        self._has_moved = True
        if self._layer.visible:
            self._advance(_PATIENCE)
        else:
            self._timer.start(_HIDDEN_DELAY_MS)

    def _on_visible(self) -> None:
        if self._layer.visible:
            self._on_move()

    def _advance(self, patience: float = 0.0) -> None:
        """Have a thread work out the values, which `features_at` keeps, and then show them."""
        if self._has_moved and not (self._fetching and self._fetching.is_alive()):
            self._has_moved = False
            self._fetching = threading.Thread(target=self._fetch, name="napari-oem points")
            self._fetching.start()
        assert self._fetching is not None
        self._fetching.join(patience)
        if self._has_moved or self._fetching.is_alive():
            self._timer.start(_POLL_MS)
        else:
            self.update()

    def _fetch(self) -> None:
        with suppress(Exception):  # `update` meets it again, on the window's thread.
            self.features_at(self._viewer)

    def _on_removed(self, event: Event) -> None:
        if _FOLLOWERS.get(event.value) is self:
            stop_following(event.value)


def at_cores(features: Features, cores: np.ndarray) -> Features:
    """The rows for these numbers of `cores`, and NaN for a number that there is not."""
    known = (cores >= 0) & (cores < len(features["core"]))
    rows = np.where(known, cores, 0).astype(int)
    names = features.keys() - {"core"}
    return {name: np.where(known, features[name][rows], np.nan) for name in names}


def blank(features: Features) -> Features:
    """The same columns, for a frame that has not been restored."""
    return {name: np.full(len(column), np.nan) for name, column in features.items()}
