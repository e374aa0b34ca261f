"""A clip and its calibration, read as core values, previews and restored cores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_oem.bundle.calibration import Calibration
from napari_oem.deconvolution.streaming import Solved
from napari_oem.errors import InputError
from napari_oem.fusion.tracking.previewer import Previewer
from napari_oem.numerics.axes import has_channel_axis
from napari_oem.numerics.cache import RecentCache
from napari_oem.progress import Progress, report
from napari_oem.registration.matching import ANYWHERE, Matcher
from napari_oem.registration.preview import Preview
from napari_oem.restoration.frame import check_calibration
from napari_oem.restoration.restorer import Restorer, example_frame
from napari_oem.restoration.result import Restoration

_KEPT_FRAMES = 32
_FRAMES_FOR_PATTERN = (16, 32)
_FAINT_PATTERN = 0.1  # Of the texture's energy.
_CLEAR_MOVE = 3.0  # Pitches.
_SOME = 0.35  # Of the frames tried.


class Samples(NamedTuple):
    """One frame's restored cores, ``(C, N)`` each. NaN where a core had no value."""

    intensity: np.ndarray
    std: np.ndarray
    fixed_share: np.ndarray  # (C, 1): how much of the noise variance is the same in every frame.


class Clip:
    """`count` frames, of which only a few are ever held. Safe to share among threads.

    ``source[index]`` gives a frame's `core_values`. What is learnt comes from the raw `example`.
    `adaptive` is for the `restoration` of a frame on its own.
    """

    def __init__(
        self,
        source: Any,
        count: int,
        example: np.ndarray,
        calibration: Calibration,
        progress: Progress | None,
        adaptive: bool = False,
    ) -> None:
        self._source, self._count, self.calibration = source, count, calibration
        self.cores, self.pitch = calibration.cores, calibration.pitch
        self.channels = len(calibration.couplings)
        self.restorer = Restorer(calibration, example, adaptive=adaptive, progress=progress)
        self.previewer = Previewer(calibration, example)
        self.matcher = Matcher(self.previewer.window)
        measured = calibration.noise_std(example).reshape(len(self.cores), -1)
        learnt = self.restorer.fit.noise_std.reshape(measured.shape)
        self._camera_share = np.minimum(np.nanmedian(measured / learnt, axis=0) ** 2, 1)

    @classmethod
    def of(
        cls,
        frames: Any,
        calibration: Calibration,
        progress: Progress | None,
        adaptive: bool = False,
    ) -> "Clip":
        """The clip of ``(T, H, W[, C])`` raw `frames`."""
        report(progress, 0.0, "Looking through the clip")
        calibration = calibration.for_frames(frames)
        source = _SampledFrames(frames, calibration)
        count, example = int(frames.shape[0]), example_frame(frames)
        return cls(source, count, example, calibration, progress, adaptive)

    def __len__(self) -> int:
        return self._count

    def restoration(self, index: int) -> Restoration:
        """Frame `index` restored on its own, if the clip is `of` raw frames."""
        return self.restorer(self._source.frames[index])

    def preview(self, index: int) -> Preview:
        """Frame `index`, ready to be matched."""
        return self.previewer(*self.read(index))

    def deconvolve(
        self, values: np.ndarray, noise_levels: np.ndarray, averaged: float
    ) -> list[Solved]:
        """``(C, N)`` `values` with their coupling undone, as one of `averaged` frames."""
        # One frame cannot tell detail finer than the cores from noise, so only the camera's counts.
        averaged /= self._camera_share.min()
        channels = zip(self.restorer._channels(), values, noise_levels, strict=True)
        return [channel.deconvolver(each, level, averaged) for channel, each, level in channels]

    def samples(self, values: np.ndarray, noise_levels: np.ndarray, averaged: float) -> Samples:
        """As `deconvolve`, with each core's uncertainty."""
        fits = [solved.fit() for solved in self.deconvolve(values, noise_levels, averaged)]
        intensity = np.where(np.isfinite(values), [fit.intensity for fit in fits], np.nan)
        std = np.sqrt(self._camera_share)[:, None] * [fit.std for fit in fits]
        # The noise of the flat and of the background, against that of the frame.
        calibration, level = self.calibration, np.array([[fit.prior.mean] for fit in fits])
        borrowed = calibration.flat_field * level**2 / calibration.flat_repeats
        if calibration.flat_field and calibration.background_repeats:
            borrowed += (1 - level) ** 2 / calibration.background_repeats
        return Samples(intensity, std, borrowed / (1 + borrowed))

    def discount_fixed_pattern(self, numbers: Sequence[int], progress: Progress | None) -> None:
        """Keep dirt and uneven light out of the previews, if the scene clearly moves past them.

        They match best at no shift at all, and so hold a faint scene back. `numbers` are the
        frames to go by.
        """
        fewest, most = _FRAMES_FOR_PATTERN
        indices = np.unique(np.linspace(0, len(numbers) - 1, most).astype(int)).tolist()
        if len(indices) < fewest:
            return
        bands = {}
        for done, index in enumerate(indices):
            report(progress, done / len(indices), "Looking for dirt on the bundle")
            if not (preview := self.preview(numbers[index])).fault:
                bands[index] = self.previewer.band_of(preview.shades)
        if len(bands) < fewest:
            return
        stack, average = np.stack(list(bands.values())), self.previewer.average
        early, late = (np.median(half, axis=0) for half in np.array_split(stack, 2))
        faint = _FAINT_PATTERN * np.percentile([average(band**2) for band in stack], 25)
        # Some of the scene is left in each median, and would become a fixed pattern itself.
        if average(early * late) < max(faint, average((early - late) ** 2) / 2):
            return
        self.previewer.fixed_pattern = np.median(stack, axis=0)
        trials = list(bands)[::3]
        # If the probe mostly stood still, that was the scene, and taking it off leaves nothing.
        emptied = np.mean([bool(self.preview(numbers[index]).fault) for index in trials])
        if (
            emptied > _SOME
            or np.mean([self._matches_better(numbers, index) for index in trials]) < _SOME
        ):
            self.previewer.fixed_pattern = 0.0

    def _matches_better(self, numbers: Sequence[int], index: int) -> bool:
        """Whether a frame near `index` is well displaced, and more alike for what was taken off.

        A scene of stripes or rows also leaves a pattern in the medians, and taking that off harms.
        """
        preview, way = self.preview(numbers[index]), 1 if 2 * index < len(numbers) else -1
        for lag in (1, 4, 16, 64, 256):
            if preview.fault or not 0 <= index + way * lag < len(numbers):
                break
            pair = preview, self.preview(numbers[index + way * lag])
            match = self.matcher.find(*pair, ANYWHERE)
            if match is not None and np.hypot(*match.shift) > _CLEAR_MOVE * self.pitch:
                first, second = (
                    replace(s, grey=s.grey + self.previewer.fixed_pattern) for s in pair
                )
                before = self.matcher.at(first, second, match.supported)
                return before is None or match.likeness > before.likeness
        return False

    def read(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Frame `index`: its ``(C, N)`` core values and ``(C,)`` noise levels."""
        values, noise_levels = self._source[index]
        return values.astype(float, copy=False), noise_levels


class _SampledFrames:
    """The `core_values` of raw frames, read when first asked for."""

    def __init__(self, frames: Any, calibration: Calibration) -> None:
        self.frames, self._calibration = frames, calibration
        self._recent = RecentCache(_KEPT_FRAMES)

    def __getitem__(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        return self._recent.get(
            index, lambda: core_values(np.asarray(self.frames[index]), self._calibration)
        )


def core_values(frame: np.ndarray, calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """A raw frame's ``(C, N)`` core values and ``(C,)`` noise levels."""
    values = calibration.sample(frame)
    return values.reshape(len(values), -1).T, calibration.noise_level(frame)


def as_frames(frames: Any, calibration: Calibration) -> Any:
    """`frames` as a checked stack that is as lazy as it was given."""
    check_calibration(calibration)
    if not hasattr(frames, "shape"):
        try:
            frames = np.stack(list(frames))
        except (TypeError, ValueError):
            frames = np.empty(0)
    shape = tuple(frames.shape)
    dimensions = len(shape) - has_channel_axis(shape)
    if dimensions != 3 or shape[0] == 0 or np.dtype(frames.dtype).kind not in "buif":
        raise InputError(
            "Give a stack of frames of one size, (T, H, W), with channels last if there are any. "
            "read_frames(path) opens a clip; restore takes a single frame."
        )
    return frames
