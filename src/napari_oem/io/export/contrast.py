"""Choosing one black and one white for a whole clip."""

import math
from collections.abc import Iterable

import numpy as np

Limits = tuple[float, float]

_FRAMES_FOR_CONTRAST = 16
_PIXELS_FOR_CONTRAST = 100_000
_WHITE_PERCENTILE = 99.9


def spread_over(count: int) -> list[int]:
    """A few frames, evenly spread, to judge a clip's brightness by."""
    return sorted({round(index) for index in np.linspace(0, count - 1, _FRAMES_FOR_CONTRAST)})


def display_range(pictures: Iterable[np.ndarray]) -> Limits:
    """Black and white for a clip: zero, and all but the brightest specks of `pictures`."""
    contrast = Contrast()
    for picture in pictures:
        contrast.add(picture)
    return contrast.limits()[0]


class Contrast:
    """The `display_range` of the frames added so far, for each of `channels` or for all as one."""

    def __init__(self, channels: int = 1) -> None:
        self._low, self._high = np.zeros(channels), np.zeros(channels)

    def add(self, frame: np.ndarray) -> None:
        if frame.ndim > 1 and min(frame.shape[:2]) ** 2 > _PIXELS_FOR_CONTRAST:
            step = math.isqrt(math.prod(frame.shape[:2]) // _PIXELS_FOR_CONTRAST)
            frame = frame[::step, ::step]
        for channel, pixels in enumerate(frame.reshape(-1, len(self._low)).T):
            values = pixels[np.isfinite(pixels) & (pixels != 0)].astype(float)
            if values.size:
                bottom, top = np.percentile(values, [100 - _WHITE_PERCENTILE, _WHITE_PERCENTILE])
                self._low[channel] = min(self._low[channel], bottom)
                self._high[channel] = max(self._high[channel], top)

    def limits(self) -> list[Limits]:
        # Noise dips below zero; only a picture that is wholly negative needs another black.
        return [
            (0.0, high) if high > 0 else (low, 0.0) if low < 0 else (0.0, 1.0)
            for low, high in zip(self._low.tolist(), self._high.tolist(), strict=True)
        ]
