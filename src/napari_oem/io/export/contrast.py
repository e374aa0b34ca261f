"""Choosing one black and one white for a whole clip."""

from collections.abc import Iterable

import numpy as np

_FRAMES_FOR_CONTRAST = 5
_WHITE_PERCENTILE = 99.9


def spread_over(count: int) -> list[int]:
    """A few frames, evenly spread, to judge a clip's brightness by."""
    return sorted({round(index) for index in np.linspace(0, count - 1, _FRAMES_FOR_CONTRAST)})


def display_range(pictures: Iterable[np.ndarray]) -> tuple[float, float]:
    """Black and white for a clip: zero, and all but the brightest specks of `pictures`."""
    low = high = 0.0
    for picture in pictures:
        values = picture[np.isfinite(picture) & (picture != 0)].astype(float)
        if values.size:
            bottom, top = np.percentile(values, [100 - _WHITE_PERCENTILE, _WHITE_PERCENTILE])
            low, high = min(low, float(bottom)), max(high, float(top))
    # Noise dips below zero; only a picture that is wholly negative needs another black.
    return (0.0, high) if high > 0 else (low, 0.0) if low < 0 else (0.0, 1.0)
