"""Lazy clips that keep up with the slider, and never hold up the window.

napari slices on the window's thread. Here it gets frames that a thread has made ahead of the
slider. What is late is drawn when it is ready. Every other reader gets the plain dask array.
"""

import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Layer
from qtpy.QtCore import QCoreApplication, QTimer

from napari_oem.errors import InputError
from napari_oem.plugin.messages import notify
from napari_oem.plugin.threads import sharing_the_interpreter

_KEPT_BYTES = 200e6  # For each clip that is on show.
_MOST_KEPT = 200
_AHEAD_FOR_EACH_BEHIND = 3
_PATIENCE = 0.1  # Seconds that the window waits for a frame.
_REDRAW_MS = 20
_REDRAW_CUT_MS = 500

FrameAt = Callable[[int], np.ndarray]

_DRAWING: ContextVar[Layer | None] = ContextVar("drawing", default=None)
_READING_AHEAD = ContextVar("reading_ahead", default=False)


class Clip(da.Array):
    """A dask array that also knows how to make one frame, with none of dask's overhead."""

    player: "Player"

    def __getitem__(self, key: Any) -> Any:
        if (layer := _DRAWING.get()) is not None:
            return self.player.view(key, layer)
        if _READING_AHEAD.get() and isinstance(key, int) and self.player.axis == 0:
            return self.player.frame(key)[0]
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        edited = da.Array(self.dask, self.name, self.chunks, meta=self._meta)
        self.player = as_clip(edited, self.player.axis).player


def as_clip(data: da.Array, axis: int = 0, frame_at: FrameAt | None = None) -> Clip:
    """`data`, whose time is `axis`. `frame_at` gives one frame with that axis kept."""

    def through_dask(number: int) -> np.ndarray:
        key = (*[slice(None)] * axis, slice(number, number + 1))
        return data[key].compute(scheduler="synchronous")

    clip = Clip(data.dask, data.name, data.chunks, meta=data._meta)
    clip.player = Player(frame_at or through_dask, data.shape, data.dtype, axis)
    return clip


def play(layer: Layer) -> None:
    """Let a layer that holds a `Clip` be drawn from its player."""
    if not isinstance(layer.data, Clip) or QCoreApplication.instance() is None:
        return
    # napari slices within this context. Should it cease to, dask does the work as before.
    slicer = getattr(layer, "_slicing_state", layer)
    slicer.dask_optimized_slicing = partial(_drawing, weakref.ref(layer))
    layer.events.visible.connect(_rest_if_hidden)


def rest(layer: Layer) -> None:
    """Stop working ahead for `layer`, and free its frames."""
    if isinstance(layer.data, Clip):
        layer.data.player.rest()


def _rest_if_hidden(event: Any) -> None:
    if not event.source.visible:
        rest(event.source)


@contextmanager
def _drawing(layer: "weakref.ref[Layer]") -> Iterator[None]:
    # With asynchronous slicing, napari's own thread may as well wait.
    is_window = threading.current_thread() is threading.main_thread()
    token = _DRAWING.set(layer() if is_window else None)
    try:
        yield
    finally:
        _DRAWING.reset(token)


class _Cut:
    """A view across time, as after rolling the axes. It fills up frame by frame."""

    def __init__(self, key: tuple[slice, ...], shape: tuple[int, ...], dtype: Any, axis: int):
        self.key, self._axis = key, axis
        ranges = [range(size)[part] for size, part in zip(shape, key, strict=True)]
        self.pixels = np.zeros([len(each) for each in ranges], dtype)
        self.missing = {number: place for place, number in enumerate(ranges[axis])}

    def fill(self, number: int, frame: np.ndarray) -> None:
        if (place := self.missing.pop(number, None)) is not None:
            part = frame[_with(self.key, self._axis, 0)]
            np.moveaxis(self.pixels, self._axis, 0)[place] = part


class Player:
    """The frames around the one on show, made on a thread that lives while any is missing."""

    def __init__(self, frame_at: FrameAt, shape: tuple[int, ...], dtype: Any, axis: int) -> None:
        self.axis, self._frame_at, self._shape = axis, frame_at, shape
        self._blank = np.broadcast_to(np.zeros((), dtype), _with(shape, axis, 1))
        self._room = int(np.clip(_KEPT_BYTES // self._blank.nbytes, 3, _MOST_KEPT))
        self._changed = threading.Condition()
        self._ready: dict[int, np.ndarray] = {}
        self._failed: set[int] = set()
        self._errors: dict[int, Exception] = {}
        self._wanted: list[int] = []
        self._cut: _Cut | None = None
        self._on_show: np.ndarray = self._blank
        self._direction = 1
        self._working = self._redraw_is_due = False

    @property
    def is_late(self) -> bool:
        """Whether the layer is yet to show what napari last asked for."""
        return self._redraw_is_due

    def frame(self, number: int) -> np.ndarray:
        """One frame, however long it takes."""
        frame = self._ready.get(number)
        return self._frame_at(number) if frame is None or number in self._failed else frame

    def view(self, key: tuple, layer: Layer) -> np.ndarray:
        """``clip[key]`` as far as it is ready. `layer` is redrawn until it is whole."""
        key = (*key, *[slice(None)] * (len(self._shape) - len(key)))
        slices = tuple(each if isinstance(each, slice) else slice(each, each + 1) for each in key)
        numbers = range(self._shape[self.axis])[slices[self.axis]]
        with self._changed:
            if len(numbers) == 1:
                pixels = self._await(numbers[0], layer)[_with(slices, self.axis, slice(None))]
            else:
                pixels = self._gather(slices, layer)
            errors = [self._errors.pop(each) for each in list(self._errors) if each in numbers]
        for error in errors[:1]:
            if not isinstance(error, InputError):
                raise error
            notify(str(error))
        return pixels[tuple(slice(None) if isinstance(each, slice) else 0 for each in key)]

    def rest(self) -> None:
        """Keep the frame on show, so that the layer's eye can be clicked to and fro."""
        with self._changed:
            self._cut = None
            self._want(self._wanted[:1])

    def _await(self, number: int, layer: Layer) -> np.ndarray:
        self._cut = None
        is_new = self._wanted[:1] != [number]
        self._want(self._around(number))
        if is_new:
            self._changed.wait_for(lambda: number in self._ready, _PATIENCE)
        if number in self._ready:
            self._on_show = self._ready[number]
        else:
            self._redraw_later(layer, _REDRAW_MS)
        return self._on_show

    def _gather(self, key: tuple[slice, ...], layer: Layer) -> np.ndarray:
        if self._cut is None or self._cut.key != key:
            self._cut = _Cut(key, self._shape, self._blank.dtype, self.axis)
            self._want(self._wanted or self._around(0))
            self._changed.wait_for(lambda: not self._working, _PATIENCE / 4)
        if self._cut.missing:
            self._redraw_later(layer, _REDRAW_CUT_MS)
        return self._cut.pixels

    def _around(self, number: int) -> list[int]:
        """The frames worth having, the most urgent first. Playing wraps round."""
        count = self._shape[self.axis]
        if self._wanted and (step := (number - self._wanted[0]) % count):
            self._direction = 1 if step <= count / 2 else -1
        offsets = sorted(
            range(-self._room, self._room),
            key=lambda offset: offset if offset >= 0 else -offset * _AHEAD_FOR_EACH_BEHIND,
        )
        numbers = dict.fromkeys((number + self._direction * each) % count for each in offsets)
        return list(numbers)[: self._room]

    def _want(self, numbers: list[int]) -> None:
        self._wanted = numbers
        self._ready = {each: self._ready[each] for each in numbers if each in self._ready}
        self._failed.intersection_update(self._ready)
        if not self._working and self._next() is not None:
            self._working = True
            threading.Thread(target=self._work, name="napari-oem playback").start()

    def _next(self) -> int | None:
        if self._cut is not None:
            return next(iter(self._cut.missing), None)
        return next((each for each in self._wanted if each not in self._ready), None)

    def _work(self) -> None:
        _READING_AHEAD.set(True)
        with sharing_the_interpreter():
            while True:
                with self._changed:
                    number = self._next() if threading.main_thread().is_alive() else None
                    if number is None:
                        self._working = False
                        self._changed.notify_all()
                        return
                self._make(number)

    def _make(self, number: int) -> None:
        failure = None
        try:
            frame = self.frame(number)
        except Exception as error:
            frame, failure = self._blank, error
        with self._changed:
            if failure is not None:
                self._errors[number] = failure
                self._failed.add(number)
            if number in self._wanted:
                self._ready[number] = frame
            if self._cut is not None:
                self._cut.fill(number, frame)
            self._changed.notify_all()

    def _redraw_later(self, layer: Layer, delay: int) -> None:
        if not self._redraw_is_due:
            self._redraw_is_due = True
            QTimer.singleShot(delay, partial(self._redraw, weakref.ref(layer)))

    def _redraw(self, reference: "weakref.ref[Layer]") -> None:
        self._redraw_is_due = False
        layer = reference()
        if layer is None or getattr(layer.data, "player", None) is not self:
            return
        if self._cut is None and self._wanted and self._wanted[0] not in self._ready:
            self._redraw_later(layer, _REDRAW_MS)
        elif self._cut is not None or len(self._wanted) > 1:
            layer.refresh(extent=False)


def _with(items: tuple, place: int, item: Any) -> tuple:
    return (*items[:place], item, *items[place + 1 :])
