"""Where one preview lies on another: normalised cross-correlation inside the bundle."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_oem.numerics.cache import RecentCache
from napari_oem.registration.correlation import highest, rival, summit
from napari_oem.registration.overlap import Match, Overlap, refined
from napari_oem.registration.preview import Preview

_LEAST_OVERLAP = 0.2
_KEPT_SPECTRA = 14
_CELLS_A_LOOK = 30  # The area of one independent value of a band.
_LOBE = 7  # Cells from a peak's top to where a rival may stand.
_BEST = 0.995


class Standard(NamedTuple):
    """What a peak must reach to be believed."""

    likeness: float  # Its correlation, as a share of what noise allows.
    lead: float  # Its score, as a multiple of its best rival's.
    score: float  # In standard deviations of chance.


EXPECTED = Standard(0.5, 1.25, 4.0)  # Near where the frame should be.
ONWARD = Standard(0.75, 1.4, 5.0)  # Where the probe was heading.
ANYWHERE = Standard(0.6, 1.5, 6.0)
STRICT = Standard(0.85, 1.7, 8.0)  # Among many candidates, one of which may match by chance.


class Matcher:
    """Compares previews whose cells are `step` pixels wide, within a `window`.

    Attributes
    ----------
    width : float
        Of a round bundle with this one's area, in pixels.
    """

    def __init__(self, window: np.ndarray, step: float) -> None:
        self._step, self._window = step, window
        self._area = float(self._window.sum())
        self.width = 2 * math.sqrt((self._window > 0).sum() / math.pi) * self._step
        sizes = self._window.shape
        self._reach = np.array([int(0.7 * size) + 1 for size in sizes])
        self._size = [fft.next_fast_len(int(n), real=True) for n in sizes + self._reach + 1]
        self._window_spectrum = self._forward(self._window)
        self._overlap = self._lags(np.abs(self._window_spectrum) ** 2)
        share = self._overlap / self._overlap.max()
        self._allowed = share > _LEAST_OVERLAP
        self._looks = np.sqrt(np.maximum(share, 0) * self._area / _CELLS_A_LOOK)
        self._spectra = RecentCache(_KEPT_SPECTRA)

    def overlap(self, shifts: np.ndarray) -> np.ndarray:
        """The share of the bundle that two frames have in common at each of ``(K, 2)`` `shifts`."""
        at = (shifts / self._step + self._reach).T
        return ndimage.map_coordinates(self._overlap, at, order=1) / self._overlap.max()

    def find(
        self,
        first: Preview,
        second: Preview,
        standard: Standard,
        near: np.ndarray | None = None,
        within: float = 0.0,
    ) -> Match | None:
        """The best match, `within` pixels of the shift `near` if given. None unless it is clear."""
        box: tuple[slice, ...] = (slice(None), slice(None))
        if near is not None:
            reach = max(within / self._step, 1.5 * _LOBE)
            centre = near / self._step + self._reach
            box = tuple(slice(max(int(c - reach), 0), max(int(c + reach) + 2, 0)) for c in centre)
        if not self._allowed[box].any():
            return None
        surface = self._correlation(first, second)
        scores = np.arctanh(np.clip(surface[box], 0, _BEST)) * self._looks[box] * self._allowed[box]
        top = highest(scores)
        score = scores[*top]
        if score < max(standard.score, standard.lead * rival(scores, top, _LOBE, circular=False)):
            return None
        cell = np.add(top, [side.start or 0 for side in box])
        start = summit(surface, cell, circular=False) - self._reach
        overlap = refined(first, second, self._window, start)
        match = None if overlap is None else overlap.match(self._step)
        return match if match and match.likeness >= standard.likeness else None

    def at(self, first: Preview, second: Preview, shift: np.ndarray) -> Match | None:
        """How the two compare at a known `shift`. None if they barely overlap."""
        if self.overlap(shift[None])[0] <= _LEAST_OVERLAP:
            return None
        return Overlap(first, second, self._window, shift / self._step).match(self._step)

    def _correlation(self, first: Preview, second: Preview) -> np.ndarray:
        (one, energy), (other, other_energy) = self._prepared(first), self._prepared(second)
        return self._lags(one * other.conj()) / np.sqrt(energy * other_energy[::-1, ::-1])

    def _prepared(self, preview: Preview) -> tuple[np.ndarray, np.ndarray]:
        """The band's spectrum, and its energy in the overlap at each lag, both free of units."""

        def prepare() -> tuple[np.ndarray, np.ndarray]:
            band = preview.band / (float(np.abs(preview.band * self._window).max()) or 1.0)
            squares = self._forward(band**2 * self._window)
            energy = self._lags(squares * self._window_spectrum.conj())
            return self._forward(band * self._window), np.maximum(
                energy, 1e-4 * energy.max() + 1e-12
            )

        return self._spectra.get(preview, prepare)

    def _forward(self, picture: np.ndarray) -> np.ndarray:
        return fft.rfft2(picture.astype("f4", copy=False), self._size)

    def _lags(self, spectrum: np.ndarray) -> np.ndarray:
        """The correlation with this `spectrum`, from -reach to +reach cells."""
        surface = np.roll(fft.irfft2(spectrum, self._size), tuple(self._reach), (0, 1))
        return surface[: 2 * self._reach[0] + 1, : 2 * self._reach[1] + 1]
