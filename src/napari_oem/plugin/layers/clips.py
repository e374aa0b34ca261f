"""Clips in the widgets: which frames to restore, and results that the slider can walk through."""

import re
from collections.abc import Callable
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from napari.components import ViewerModel

from napari_oem.errors import InputError
from napari_oem.numerics.cache import RecentCache
from napari_oem.plugin.layers.following import blank
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.outputs import Features, intensity_features
from napari_oem.progress import Progress

_KEPT_FRAMES = 4


def frames_asked_for(text: str, frames: Frames) -> list[int]:
    """The frames that `text` lists, in order. Blank means the displayed one."""
    text = re.sub(r"\s*[-–]\s*", "-", text.strip().lower())
    if not text or frames.count == 1:
        return [frames.shown]
    if text == "all":
        return list(range(frames.count))
    numbers: set[int] = set()
    for part in re.split(r"[,;\s]+", text.strip(",;")):
        match = re.fullmatch(r"(\d{1,12})(?:-(\d{1,12}))?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        if not first <= last < frames.count:
            raise InputError(
                f"'{part}' is not among the frames of '{frames.name}', which are 0 to "
                f"{frames.count - 1}. Write them like '0-4, 9', or 'all'."
            )
        numbers.update(range(first, last + 1))
    return sorted(numbers)


def each_frame(
    work: Callable[..., Any], frames: Frames, numbers: list[int], progress: Progress | None
) -> dict[int, Any]:
    """``work(frame, progress=...)`` for each frame of `numbers`."""

    def share(done: int, number: int) -> Progress | None:
        if progress is None or frames.count == 1:
            return progress
        return lambda part, stage: progress(
            (done + part) / len(numbers), f"Frame {number}: {stage}"
        )

    return {
        number: work(np.asarray(frames.stack[number]), progress=share(done, number))
        for done, number in enumerate(numbers)
    }


class FrameByFrame:
    """Lazy `.image` and `.uncertainty` stacks of `count` frames, each a result like `example`.

    They are blank where `result_of` gives None.
    """

    def __init__(self, result_of: Callable[[int], Any], count: int, example: Any) -> None:
        from napari_oem.restoration.stack import lazy_stack

        shape = example.image.shape
        self._result_of, self._recent = result_of, RecentCache(_KEPT_FRAMES)
        self._gap = SimpleNamespace(
            image=np.zeros(shape, np.float32), uncertainty=np.full(shape, np.nan, np.float32)
        )
        self.image = lazy_stack(lambda number: self.frame(number).image, count, shape)
        self.uncertainty = lazy_stack(lambda number: self.frame(number).uncertainty, count, shape)

    def frame(self, number: int) -> Any:
        return self._recent.get(number, lambda: self._result_of(number)) or self._gap


class ClipFits:
    """For `Output.features_at`. `fit_of` gives None for a frame that was not restored."""

    def __init__(self, frames: Frames, fit_of: Callable[[int], Any], example: Any) -> None:
        self.frames, self.fit_of = frames, fit_of
        self._gap = blank(intensity_features(example))
        self.names = self._gap.keys() - {"core"}
        self.features = lru_cache(maxsize=2)(self._features)

    def __call__(self, viewer: ViewerModel) -> Features:
        return self.features(self.frames.index_at_slider(viewer))

    def nearest_restored(self, number: int) -> int:
        """`number`, unless that frame was left out."""
        by_distance = sorted(range(self.frames.count), key=lambda each: abs(each - number))
        return next(each for each in by_distance if self.fit_of(each) is not None)

    def _features(self, number: int) -> Features:
        fit = self.fit_of(number)
        return self._gap if fit is None else intensity_features(fit)
