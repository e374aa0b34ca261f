"""Pixels that do not measure light: hot, stamped with a counter, or saturated."""

import numpy as np
from scipy import ndimage

from napari_oem.bundle.pixels.peaks import pixels_where, quantiles
from napari_oem.numerics.robust import robust_std

# 8 to 16 bits, and 10 to 14 bits shifted up to fill 16.
_FULL_SCALES = (255, 1023, 4095, 16383, 65472, 65520, 65532, 65535)
STAMP_LENGTH = 40  # Point Grey and FLIR cameras write up to ten 4-byte fields.

# Unit contrast at the finest pattern that pixels can hold, where optics leave only noise.
CHEQUER = np.outer([1, -4, 6, -4, 1], [1, -4, 6, -4, 1]) / 70


def saturation_level(peaks: np.ndarray) -> float:
    """The level at which the camera clipped, from each core's brightest pixel; else infinity.

    It is the highest peak, if that is a camera's full scale or if peaks pile up there.
    """
    top = float(peaks.max())
    if top in _FULL_SCALES:
        return top
    clipped = np.count_nonzero(peaks == top)
    if top <= 0 or clipped < (2 if top == 1 else 5):
        return np.inf
    below = peaks[peaks < top]
    # With so few levels the picture is very dark, or was drawn.
    if len(np.unique(below[:: len(below) // 500 + 1])) < 16:
        return np.inf
    if top == 1:
        return top
    # Whole grey levels tie by chance, as often as the levels just below do.
    counts = np.unique(below[below > 0.9 * below.max()], return_counts=True)[1]
    chance = counts[-3:].mean() if len(counts) else 1.0
    return top if clipped > 1.5 * chance + 3 * np.sqrt(chance) else np.inf


def hot_pixels(picture: np.ndarray) -> np.ndarray:
    """Where single pixels stand out far more sharply than any core does, ``(H, W)`` bool."""
    padded = np.pad(picture, 1, mode="reflect")
    vertical = padded[:-2, 1:-1] + padded[2:, 1:-1]
    horizontal = padded[1:-1, :-2] + padded[1:-1, 2:]
    spike = picture - np.maximum(vertical, horizontal) / 2
    # About a twentieth of a bundle's pixels are core centres: this rank lies among the sharpest.
    lit = spike[::2, ::2][picture[::2, ::2] > picture.mean()]
    hot = np.zeros(picture.shape, bool)
    if lit.size:
        limit = 3 * max(quantiles(lit, 0.98)[0], 0.0)
        rows, columns = pixels_where(spike > limit)
        # A core that is merely bright also lifts the pixels beside it above the diagonal ones.
        sides = (vertical[rows, columns] + horizontal[rows, columns]) / 4
        corners = sum(padded[rows + r, columns + c] for r in (0, 2) for c in (0, 2)) / 4
        hot[rows, columns] = sides - corners < 0.2 * (picture[rows, columns] - corners)
    hot[0, :STAMP_LENGTH] |= _stamp(picture)
    return hot


def _stamp(picture: np.ndarray) -> np.ndarray:
    """The top row's first pixels, as far as they hold a counter instead of light."""
    top = picture[:4, :STAMP_LENGTH]
    usual = np.abs(np.diff(top[1:], axis=0)).max()
    odd = np.flatnonzero(np.abs(top[0] - top[1]) > 3 * usual)
    stamped = np.zeros(top.shape[1], bool)
    if len(odd):
        stamped[: (odd[-1] // 4 + 1) * 4] = True
    return stamped


def mended(picture: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """A copy with each bad pixel set to the mean of the good ones beside it."""
    result = picture.copy()
    rows, columns = pixels_where(bad)
    if len(rows) == 0:
        return result
    good, values = np.pad(~bad, 1), np.pad(picture, 1)
    values[rows + 1, columns + 1] = 0
    beside = [(rows + r, columns + c) for r, c in ((0, 1), (2, 1), (1, 0), (1, 2))]
    count = np.sum([good[place] for place in beside], axis=0)
    result[rows, columns] = sum(values[place] for place in beside) / np.maximum(count, 1)
    deep = count == 0
    if deep.any() and not bad.all():
        nearest = ndimage.distance_transform_edt(bad, return_distances=False, return_indices=True)
        where = rows[deep], columns[deep]
        result[where] = ndimage.uniform_filter(result[tuple(nearest)], 9)[where]
    return result


def white_noise(picture: np.ndarray, where: np.ndarray | None = None) -> float:
    """The noise of the brighter pixels, from a chequered contrast that spots barely excite.

    Or of the pixels `where`, an ``(H, W)`` mask.
    """
    step = max(1, int(np.sqrt(picture.size / 20_000)))
    patches = np.lib.stride_tricks.sliding_window_view(picture, (5, 5))[::step, ::step]
    patches = patches.reshape(-1, 25)
    levels, contrasts = np.array([np.ones(25), CHEQUER.ravel()], patches.dtype) @ patches.T
    lit = levels >= min(levels.mean(), levels.max())
    if where is not None and (chosen := where[2:-2:step, 2:-2:step].ravel()).any():
        lit = chosen
    return robust_std(contrasts[lit])
