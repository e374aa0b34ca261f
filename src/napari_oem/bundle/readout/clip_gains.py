"""Gains from a moving clip: taking out the scene that is left in the clip's mean.

The same piece of scene passes many cores, so the ratios of their values are ratios of gains.
They are solved for on a grid of one cell a pitch (Kuhn, Lin and Loranz's flat-fielding).
"""

import dataclasses

import numpy as np
from scipy import fft, ndimage, sparse
from scipy.sparse.linalg import cg

from napari_oem.bundle.calibrated import Calibrated
from napari_oem.bundle.pixels.flat import FlatField
from napari_oem.bundle.pixels.peaks import dark_level
from napari_oem.bundle.pixels.pictures import Repeats
from napari_oem.progress import Progress, report
from napari_oem.registration.correlation import as_lag, highest, summit

_MOST_FRAMES = 64
_LAGS = (1, 2, 5)
_LEAST_CHANGE = 0.02  # Of the mean. Repeats of a still flat change by less.
_LEAST_MATCH = 0.75
_FAINT = 0.1  # Of the mean. Added before logarithms, so that dark scene is not mostly noise.
_TRUST_IN_MEAN = 0.05  # As many pairs of frames.


class _Grid:
    """Per-core values as a small, slightly smoothed picture."""

    def __init__(self, calibration: Calibrated) -> None:
        places = calibration.cores.clip(0, calibration.shape) / calibration.pitch
        self.origin = places.min(axis=0) - 2
        places -= self.origin
        self.shape = tuple(places.max(axis=0).astype(int) + 4)
        cells = places.astype(int)[:, None] + np.argwhere(np.ones((4, 4))) - 1
        weights = np.exp(-np.square(cells - places[:, None]).sum(axis=-1) / (2 * 0.55**2))
        rows = cells[..., 0] * self.shape[1] + cells[..., 1]
        self._spread = sparse.csc_array(
            (weights.ravel(), rows.ravel(), 16 * np.arange(len(places) + 1)),
            shape=(np.prod(self.shape), len(places)),
        )
        cover = self._spread.sum(axis=1).reshape(self.shape)
        self.inside = ndimage.binary_fill_holes(cover > 0.6 * np.median(cover[cover > 0.3]))

    def picture(self, values: np.ndarray) -> np.ndarray:
        known = np.isfinite(values)
        total, cover = self._spread @ np.where(known, values, 0), self._spread @ known
        return ((total + 1e-6) / (cover + 1e-6)).reshape(self.shape)


def without_scene(
    calibration: Calibrated, clip: Repeats, progress: Progress | None = None
) -> FlatField | None:
    """The flat of a `calibration` made from `clip`, corrected. None if no scene moves in it."""
    grid, field = _Grid(calibration), calibration.field
    count = len(field.flat)

    def pictures_of(planes: np.ndarray) -> list[np.ndarray]:
        values = calibration.sample(np.moveaxis(planes, 0, -1)).reshape(-1, count)
        return [np.maximum(grid.picture(each), 0) + _FAINT for each in values.T]

    few = np.array([np.sum(pictures_of(planes), axis=0)[grid.inside] for planes in clip.at_most(4)])
    if (few / few.mean(axis=1, keepdims=True)).std() < _LEAST_CHANGE:
        return None
    pictures = np.array([pictures_of(planes) for planes in clip.at_most(_MOST_FRAMES)])
    gain = grid.picture(calibration.gain.reshape(-1, count).mean(axis=1))
    pairs = _matches(pictures.mean(axis=1) * _smoothed(gain, grid.inside, 1.0), grid, progress)
    if len(pairs) < 3:
        return None

    pixels = np.indices(field.shape) / calibration.pitch - grid.origin[:, None, None]
    flat = field.flat.copy()
    for channel, plane in enumerate(flat):
        scene = _scene_left(pictures[:, channel], pairs, grid.inside)
        scene = np.where(grid.inside, scene, _smoothed(scene, grid.inside, 1.0))
        base = dark_level(plane) if field.background is None else field.background[channel]
        divisor = ndimage.map_coordinates(np.exp(scene), pixels, order=1, mode="nearest")
        plane[...] = base + (plane - base) / divisor
    return dataclasses.replace(field, flat=flat)


def _smoothed(picture: np.ndarray, inside: np.ndarray, width: float) -> np.ndarray:
    total, cover = (
        ndimage.gaussian_filter(each * 1.0, width) for each in (picture * inside, inside)
    )
    return total / np.maximum(cover, 1e-6)


def _matches(
    pictures: np.ndarray, grid: _Grid, progress: Progress | None
) -> list[tuple[int, int, np.ndarray]]:
    """Pairs of frames, and the shift in cells at which the second shows what the first does."""
    inside = grid.inside
    details = [(each - _smoothed(each, inside, 5.0)) * inside for each in pictures]
    size = [fft.next_fast_len(side * 3 // 2, real=True) for side in grid.shape]
    spectra = [fft.rfft2(each.astype(np.float32), size) for each in details]
    pairs = []
    for first in range(len(pictures)):
        report(progress, first / len(pictures), "Following the scene")
        for second in (first + lag for lag in _LAGS if first + lag < len(pictures)):
            overlap = fft.irfft2(spectra[second] * spectra[first].conj(), size)
            shift = as_lag(summit(overlap, highest(overlap), circular=True), overlap.shape)
            both = inside & (_seen_from(inside, shift) > 0.99)
            a, b = details[first][both], _seen_from(details[second], shift)[both]
            alike = a @ b > _LEAST_MATCH * np.sqrt((a @ a) * (b @ b))
            if alike and np.abs(shift).max() > 0.6 and both.sum() > 0.3 * inside.sum():
                pairs.append((first, second, shift))
    return pairs


def _seen_from(picture: np.ndarray, shift: np.ndarray) -> np.ndarray:
    return ndimage.shift(picture * 1.0, -shift, order=1)


def _scene_left(
    pictures: np.ndarray, pairs: list[tuple[int, int, np.ndarray]], inside: np.ndarray
) -> np.ndarray:
    """The logarithm of the factor that, on every picture, makes the pairs agree."""
    cells = inside.size
    logs, trust = np.log(pictures), np.minimum(pictures, 1) ** 2
    scene = np.zeros(inside.shape)
    for robust in (False, True):
        normal, target = _TRUST_IN_MEAN * sparse.eye_array(cells, format="csr"), np.zeros(cells)
        for first, second, shift in pairs:
            whole = np.rint(shift).astype(int)
            both = inside & (_seen_from(inside, shift) > 0.99)
            here, step = np.flatnonzero(both), whole[0] * inside.shape[1] + whole[1]
            misfit = (_seen_from(logs[second] + scene, shift) - logs[first] - scene)[both]
            weights = np.minimum(trust[first], _seen_from(trust[second], shift))[both]
            if robust:  # Tissue deforms, and things move in it.
                weights /= 1 + (misfit / (4 * np.median(np.abs(misfit)) + 1e-9)) ** 2
            links = np.zeros(cells)
            links[np.minimum(here, here + step)] = weights
            degrees = links + np.roll(links, abs(step))
            band = -links[: cells - abs(step)]
            normal += sparse.diags_array([degrees, band, band], offsets=[0, step, -step])
            target[here] += weights * misfit
            target[here + step] -= weights * misfit
        target -= _TRUST_IN_MEAN * scene.ravel()
        scene += cg(normal, target, rtol=1e-3, maxiter=150)[0].reshape(inside.shape)
    return scene
