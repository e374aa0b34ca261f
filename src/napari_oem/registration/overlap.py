"""Two previews laid over each other: the shift to a fraction of a pixel, and how alike they are.

Shading is taken off where both frames see, and alike for both. Doing it to each whole frame, as
the search does, treats a place differently near the rim, which biases the shift.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_oem.registration.preview import Preview, coarse

_TAPS = np.arange(-2, 4)
_MOST_STEPS, _SMALL_STEP, _FURTHEST = 8, 0.05, 3.0  # The last two in cells.
_ALIASED = 0.02  # The share of the texture's energy that differs between two frames of one scene.
_OUTLYING = 3.0  # Times the usual misfit.


@dataclass(frozen=True, eq=False)
class Match:
    """The second frame's core at p sees what the first frame has at ``p + shift``."""

    shift: np.ndarray  # In pixels.
    information: np.ndarray  # (2, 2): proportional to the shift's precision.
    likeness: float  # The correlation, as a share of what noise allows.
    misfit: float  # About 1, or less, if only noise and aliasing part the two.
    means: np.ndarray  # (2, C): each frame's brightness where they overlap.
    contrasts: np.ndarray  # (2, C)
    sharpness: np.ndarray  # (2,)


def refined(
    first: Preview, second: Preview, window: np.ndarray, cells: np.ndarray
) -> "Overlap | None":
    """The overlap at the best shift near `cells`, by Gauss-Newton steps. None if there is none."""
    start = cells
    for _ in range(_MOST_STEPS):
        overlap = Overlap(first, second, window, cells)
        step = overlap.step()
        if step is None or np.hypot(*(cells + step - start)) > _FURTHEST:
            return None
        overlap.cells = cells = cells + step
        if np.hypot(*step) < _SMALL_STEP:
            break
    return overlap


class Overlap:
    """What two previews have in common when the second lies `cells` from the first."""

    def __init__(
        self, first: Preview, second: Preview, window: np.ndarray, cells: np.ndarray
    ) -> None:
        self.cells, self._previews = cells, (first, second)
        self._information = np.eye(2)
        whole = np.floor(cells).astype(int)
        self._boxes = [
            tuple(
                slice(max(by, 0), size + min(by, 0))
                for by, size in zip(way, window.shape, strict=True)
            )
            for way in (whole, -whole)
        ]
        self._fraction = cells - whole
        self._weights = window[self._boxes[0]] * np.abs(self._moved(window))
        self._weights /= self._weights.sum()
        cover = coarse(self._weights) + np.float32(1e-6 * self._weights.max())
        bands = []
        for grey in (first.grey[self._boxes[0]], self._moved(second.grey)):
            grey = grey - np.float32(self._mean(grey))
            bands.append(grey - coarse(grey * self._weights) / cover)
        # Each is scaled to an energy of 1, so brightness and units play no part.
        self._energies = np.array([self._mean(band**2) or 1e-60 for band in bands])
        self._noise = np.minimum([first.noise, second.noise] / self._energies, 1).astype("f4")
        self._bands = [band / math.sqrt(e) for band, e in zip(bands, self._energies, strict=True)]

    def step(self) -> np.ndarray | None:
        """The change of `cells` that best explains the difference. None if this is no peak."""
        one, other = self._bands
        difference = other - one
        # Whatever moves within the scene differs by more than noise and aliasing, and counts less.
        local = coarse(difference**2 * self._weights)
        allowed = coarse((self._noise.sum() + _ALIASED * (one**2 + other**2)) * self._weights)
        excess = np.abs(local) / (np.abs(allowed) + 1e-20) + 1e-3
        usual = math.exp(self._mean(np.log(excess)))
        weights = self._weights / (1 + (np.minimum(excess / (_OUTLYING * usual), 1e3)) ** 3)
        slopes = [np.reshape(np.gradient(band), (2, -1)) for band in self._bands]
        weighted = slopes[0] * weights.ravel()
        # The product of two frames' slopes is free of the noise in either.
        curvature = (weighted @ slopes[1].T).astype(float)
        curvature = (curvature + curvature.T) / 2
        curvature += 1e-3 * np.trace(curvature) * np.eye(2)
        if not np.linalg.eigvalsh(curvature)[0] > 0:
            return None
        scatter = float((weights * difference**2).sum()) + _ALIASED / 4
        self._information = curvature / scatter * np.count_nonzero(weights)
        pull = (slopes[0] + slopes[1]) @ (weights * difference).ravel() / 2
        # Central differences fall short of the true slope by about a tenth.
        return 0.9 * np.linalg.solve(curvature, pull)

    def match(self, cell: float) -> Match:
        """The figures of this overlap, for cells `cell` pixels wide."""
        first, second = self._previews
        shades = [first.shades[:, *self._boxes[0]], self._moved(second.shades)]
        means = np.array([[self._mean(shade) for shade in each] for each in shades])
        variances = [
            [self._mean((shade - np.float32(mean)) ** 2) for shade, mean in zip(*each, strict=True)]
            for each in zip(shades, means, strict=True)
        ]
        detail = [self._mean(first.detail[self._boxes[0]]), self._mean(self._moved(second.detail))]
        correlation = self._mean(self._bands[0] * self._bands[1])
        attainable = math.sqrt((1 - self._noise).prod())
        return Match(
            self.cells * cell,
            self._information,
            likeness=correlation / max(attainable, 0.1),
            misfit=(1 - correlation) / (1 - attainable + _ALIASED),
            means=means,
            contrasts=np.sqrt(variances),
            sharpness=np.maximum(detail, 1e-60) / self._energies,
        )

    def _mean(self, picture: np.ndarray) -> float:
        return float(np.vdot(self._weights, picture))

    def _moved(self, picture: np.ndarray) -> np.ndarray:
        """A picture of the second frame on the first's cells, by Lanczos interpolation."""
        rows, columns = self._boxes[1]
        picture = picture[..., rows, columns]
        for axis, fraction in zip((-2, -1), self._fraction, strict=True):
            offsets = _TAPS[::-1] - fraction
            taps = np.sinc(offsets) * np.sinc(offsets / 3)
            picture = ndimage.correlate1d(picture, taps / taps.sum(), axis, mode="nearest")
        return picture
