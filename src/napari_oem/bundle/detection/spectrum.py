"""The ring that packed cores make in a picture's spectrum: it gives the pitch and a filter."""

import math

import numpy as np
from scipy import fft, ndimage

from napari_oem.numerics.compiled import THREADS

FINEST_PITCH = 2.5
_RING_TIMES_PITCH = 2 / math.sqrt(3)  # Hexagonal rows lie closer than their cores do.
_BINS_PER_E_FOLD = 40
_COARSEST_PITCH = 80.0
_FEWEST_PERIODS = 4.5
_RING_MIDDLE, _RING_WIDTH = 1.05, 0.17  # Of the ring's frequency.
_LEAST_PROMINENCE = math.log(1.5)


class Spectrum:
    """A picture's cosine transform, which has no artefacts from the frame's edges."""

    def __init__(self, picture: np.ndarray) -> None:
        self._shape = picture.shape
        fast = [fft.next_fast_len(side, real=True) for side in picture.shape]
        padding = [(0, wide - side) for wide, side in zip(fast, picture.shape, strict=True)]
        padded = np.pad(picture - picture.mean(), padding, mode="symmetric")
        self._terms = fft.dctn(padded, norm="ortho", overwrite_x=True, workers=THREADS)
        self._rows, self._columns = (
            np.arange(side, dtype=np.float32) / (2 * side) for side in fast
        )

    def pitches(self) -> list[float]:
        """Pitches, in pixels, that the spectrum's rings suggest: the likeliest first."""
        coarsest = min(min(self._shape) / _FEWEST_PERIODS, _COARSEST_PITCH)
        lowest = _RING_TIMES_PITCH / coarsest / 1.5
        last = int(math.log(0.56 / lowest) * _BINS_PER_E_FOLD)
        edges = lowest * np.exp(np.arange(last) / _BINS_PER_E_FOLD)
        # Along each row of terms the frequency rises, so a ring is one run of it.
        across = np.sqrt(np.maximum(edges**2 - self._rows[1:, None] ** 2, 0))
        width = len(self._columns)
        starts = np.clip(np.ceil(across * 2 * width), 1, width).astype(np.intp)
        runs = np.diff(starts)
        starts += width * np.arange(len(starts))[:, None]
        squares = np.zeros(self._terms[1:].size + 1, np.float32)
        np.square(self._terms[1:].ravel(), out=squares[:-1])
        sums = np.add.reduceat(squares, starts.ravel()).reshape(starts.shape)[:, :-1]
        power, counts = (sums * (runs > 0)).sum(axis=0, dtype=float), runs.sum(axis=0, dtype=float)
        power, counts = (ndimage.gaussian_filter1d(each, 1.5) for each in (power, counts))
        density = power / np.maximum(counts, 1e-9)
        level = np.log(density + 1e-12 * density.max() + 1e-300)
        peaks, prominences = _prominent(level, int(0.8 * _BINS_PER_E_FOLD))
        chance = 2 / np.sqrt(counts[peaks] + 1e-9)
        frequencies = lowest * np.exp((peaks + 0.5) / _BINS_PER_E_FOLD)
        real = prominences > _LEAST_PROMINENCE + chance
        real &= frequencies < _RING_TIMES_PITCH / FINEST_PITCH
        real &= frequencies > _RING_TIMES_PITCH / coarsest
        if not real.any():
            return []
        energies = (density[peaks] * frequencies**2 * -np.expm1(-prominences))[real]
        frequencies = frequencies[real]
        # Small spots put as much energy in the harmonics, at up to twice the ring's frequency.
        strongest = energies.argmax()
        ratios = frequencies[strongest] / frequencies
        energies[(ratios > 1.3) & (ratios < 2.8)] *= 3
        return (_RING_TIMES_PITCH / frequencies[np.argsort(-energies)]).tolist()

    def blobs(self, pitch: float) -> np.ndarray:
        """The picture under a Laplacian of Gaussian that passes this pitch's ring at gain one."""
        rows, columns = (
            (axis * np.float32(pitch / _RING_TIMES_PITCH)) ** 2
            for axis in (self._rows, self._columns)
        )
        terms = self._terms * (rows[:, None] + columns)
        # Cutting the exponent keeps float32 clear of subnormal numbers, which are slow.
        terms *= np.exp(1 - np.minimum(rows, 25))[:, None]
        terms *= np.exp(-np.minimum(columns, 25))
        return self._picture(terms)

    def ring(self, pitch: float) -> tuple[np.ndarray, float]:
        """The picture's waves near this pitch's ring, and what that makes of unit white noise.

        Blur leaves little of the ring and much of the slower waves, which `blobs` lets through.
        """
        radii = np.hypot(self._rows[:, None], self._columns) * np.float32(pitch / _RING_TIMES_PITCH)
        passed = np.exp(-np.minimum(0.5 * ((radii - _RING_MIDDLE) / _RING_WIDTH) ** 2, 25))
        return self._picture(self._terms * passed), float(np.sqrt(np.square(passed).mean()))

    def _picture(self, terms: np.ndarray) -> np.ndarray:
        filtered = fft.idctn(terms, norm="ortho", overwrite_x=True, workers=THREADS)
        return np.ascontiguousarray(filtered[: self._shape[0], : self._shape[1]])

    @staticmethod
    def noise_gain(pitch: float) -> float:
        """The standard deviation that `blobs` makes of unit white noise."""
        return math.e * math.sqrt(math.pi) / 2 * _RING_TIMES_PITCH / pitch


def _prominent(curve: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """A curve's maxima, and how far each rises above its dips within `reach` on either side.

    `scipy.signal.find_peaks` gives the same, but takes longer to import than a calibration takes.
    """
    peaks = 1 + np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] > curve[2:]))
    steps = np.array([-1, 1])[:, None, None] * np.arange(reach + 1)
    sides = curve.take(peaks[:, None] + steps, mode="clip")
    beyond_higher = np.maximum.accumulate(sides, axis=-1) > curve[peaks, None]
    return peaks, curve[peaks] - np.where(beyond_higher, np.inf, sides).min(axis=-1).max(axis=0)
