"""Clips in the widgets: which frames to restore, and results that the slider can walk through."""

import re
from collections.abc import Callable
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from napari.components import ViewerModel

from napari_oem.errors import InputError
from napari_oem.plugin.layers.following import blank
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.outputs import Features, intensity_features
from napari_oem.progress import Progress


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


def with_gaps(restored: dict[int, Any], count: int) -> SimpleNamespace:
    """Lazy `.image` and `.uncertainty` stacks of `count` frames, blank where not restored."""
    from napari_oem.restoration.stack import lazy_stack

    def stack(name: str, fill: float) -> Any:
        pictures = {number: getattr(result, name) for number, result in restored.items()}
        gap = np.full_like(next(iter(pictures.values())), fill)
        return lazy_stack(lambda number: pictures.get(number, gap), count, gap.shape)

    return SimpleNamespace(image=stack("image", 0), uncertainty=stack("uncertainty", np.nan))


def features_at_slider(
    frames: Frames, fit_of: Callable[[int], Any], example: Any
) -> Callable[[ViewerModel], Features] | None:
    """For `Output.features_at`. `fit_of` gives None for a frame that was not restored."""
    if frames.count == 1:
        return None
    gap = blank(intensity_features(example))

    @lru_cache(maxsize=1)
    def features(number: int) -> Features:
        fit = fit_of(number)
        return gap if fit is None else intensity_features(fit)

    return lambda viewer: features(frames.index_at_slider(viewer))
