"""Where one preview lies on another: normalised cross-correlation inside the bundle."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_oem.numerics.cache import RecentCache
from napari_oem.registration.correlation import highest, rival, summit
from napari_oem.registration.match import Match
from napari_oem.registration.motion import Motion, turning
from napari_oem.registration.overlap import Overlap
from napari_oem.registration.preview import Preview, Window, coarse
from napari_oem.registration.refinement import refined_affine, refined_shift
from napari_oem.registration.resampling import halved, resampled

_LEAST_OVERLAP = 0.2
_KEPT_SPECTRA = 14
_CELLS_A_LOOK = 30  # The area of one independent value of a band.
_LOBE = 7  # Cells from a peak's top to where a rival may stand.
_BEST = 0.995
_WIDEST_COARSE = 45  # Cells of radius. Turns are tried on previews that are halved down to this.
_UNFELT = 0.25  # Cells at the rim: a search need not allow for less turn or stretch.
_HINT_OF_TURN = 0.5
_LEAST_HINT = 3.0  # The score at which a coarse peak is worth following.

_BETWEEN_TURNS = (-2.0, 2.0)
TURNS = (0.0, -6.0, 6.0, -12.0, 12.0)  # Degrees from the expected turn at which a search starts.


class Standard(NamedTuple):
    """What a peak must reach to be believed."""

    likeness: float  # Its correlation, as a share of what noise allows.
    lead: float  # Its score, as a multiple of its best rival's.
    score: float  # In standard deviations of chance.
    may_be_vague: bool = True  # If not, one blob cannot match another.


EXPECTED = Standard(0.5, 1.25, 4.0)  # Near where the frame should be.
ONWARD = Standard(0.75, 1.4, 5.0)  # Where the probe was heading.
ANYWHERE = Standard(0.6, 1.5, 6.0)
# Among many candidates, one of which may match by chance.
STRICT = Standard(0.85, 1.7, 8.0, may_be_vague=False)


class Matcher:
    """Compares previews within one `window`. Motions and shifts are in the frame's pixels.

    What `glance` needs of a preview is kept for the last `spectra` of them.

    Attributes
    ----------
    width : float
        Of a round bundle with this one's area, in pixels.
    """

    def __init__(self, window: Window, spectra: int = _KEPT_SPECTRA) -> None:
        self.window, self._step, self._weights = window, window.step, window.weights
        self._area = float(self._weights.sum())
        self.width = 2 * window.radius * window.step
        sizes = self._weights.shape
        self._reach = np.array([int(0.7 * size) + 1 for size in sizes])
        self._size = [fft.next_fast_len(int(n), real=True) for n in sizes + self._reach + 1]
        self._window_spectrum = self._forward(self._weights)
        self._overlap = self._lags(np.abs(self._window_spectrum) ** 2)
        share = self._overlap / self._overlap.max()
        self._allowed = share > _LEAST_OVERLAP
        self._looks = np.sqrt(np.maximum(share, 0) * self._area / _CELLS_A_LOOK)
        self._coarser = None
        if window.radius > _WIDEST_COARSE:
            coarser = Window(halved(self._weights), 2 * window.step, window.corner)
            self._coarser = Matcher(coarser, spectra)
        self._spectra = RecentCache(_KEPT_SPECTRA if self._coarser else spectra)
        self._halves = RecentCache(spectra)

    def overlap(self, motions: Motion) -> np.ndarray:
        """About the share of the bundle that two frames have in common, at each of `motions`."""
        shifts = motions.displacement(self.window.middle)
        at = (shifts.reshape(-1, 2) / self._step + self._reach).T
        shares = ndimage.map_coordinates(self._overlap, at, order=1) / self._overlap.max()
        return shares.reshape(shifts.shape[:-1])

    def find(
        self,
        first: Preview,
        second: Preview,
        standard: Standard,
        expected: Motion | None = None,
        within: float | None = None,
        *,
        turns: Sequence[float] = TURNS,
        affine: bool = False,
    ) -> Match | None:
        """The best match. None unless it is clear.

        The search starts from the turn and stretch of `expected`, and then from further `turns`.
        It covers every shift, or those `within` so many pixels of the expected one. Unless
        told that the motion is `affine`, it stops at a shift that will do.
        """
        expected = expected or Motion.shift()
        near = expected.displacement(self.window.middle), within
        match = self._search(first, second, standard, expected.linear, *near, affine)
        if match is None and len(turns):
            rough = self._rough(first, second, turning(turns) @ expected.linear, *near)
            if rough is not None and self._is_felt(rough @ expected.inverse()):
                sure = standard._replace(may_be_vague=False)
                return self._search(first, second, sure, rough.linear, *near, affine=True)
        return match

    def glance(self, first: Preview, second: Preview, linear: np.ndarray) -> float:
        """A quick score of the best shift at this turn and stretch, to rank candidates by."""
        if self._coarser is None:
            return self._peak(first, second, linear, np.zeros(2), None)[1]
        return self._coarser.glance(self._halved(first), self._halved(second), linear)

    def _follow(self, first: Preview, second: Preview, expected: Motion) -> Match | None:
        """The match that lies within a cell or two of `expected`, with no search."""
        if self.overlap(expected) <= _LEAST_OVERLAP:
            return None
        overlap = refined_affine(first, second, self.window, self.window.in_cells(expected))
        return None if overlap is None else overlap.match()

    def at(self, first: Preview, second: Preview, motion: Motion) -> Match | None:
        """How the two compare at a known `motion`. None if they barely overlap."""
        if self.overlap(motion) <= _LEAST_OVERLAP:
            return None
        match = Overlap(first, second, self.window, self.window.in_cells(motion)).match()
        return replace(match, shift=motion.displacement(self.window.middle))

    def _is_felt(self, motion: Motion) -> bool:
        return bool(motion.distortion * self.window.radius > _UNFELT)

    def _search(
        self,
        first: Preview,
        second: Preview,
        standard: Standard,
        linear: np.ndarray,
        near: np.ndarray,
        within: float | None,
        affine: bool,
    ) -> Match | None:
        """The match at the best shift, were the turn and stretch about `linear`."""
        start, score, runner_up = self._peak(first, second, linear, near, within)
        if score < max(standard.score, standard.lead * runner_up):
            return None
        if affine or start.distortion:
            overlap = refined_affine(first, second, self.window, start)
        else:
            overlap = refined_shift(first, second, self.window, start.matrix[:2, 2])
            if overlap is not None and overlap.turning > _HINT_OF_TURN:
                # One step from a shift falls short of the turn, which may be clear once reached.
                turned = refined_affine(first, second, self.window, overlap.affine)
                overlap = turned if turned is not None and turned.turning > 1 else overlap
        if overlap is None or (overlap.is_vague and not standard.may_be_vague):
            return None
        match = overlap.match()
        return match if match.likeness >= standard.likeness else None

    def _rough(
        self,
        first: Preview,
        second: Preview,
        linears: np.ndarray,
        near: np.ndarray,
        within: float | None,
    ) -> Motion | None:
        """The motion from the best of `linears`, refined from coarse to fine but not judged."""
        if self._coarser is None:
            peaks = [self._peak(first, second, linear, near, within) for linear in linears]
            best = linears[np.argmax([peak[1] for peak in peaks])]
            for linear in turning(_BETWEEN_TURNS) @ best if len(linears) > 1 else ():
                peaks.append(self._peak(first, second, linear, near, within))
            start, score, _ = max(peaks, key=lambda peak: peak[1])
            overlap = (
                refined_affine(first, second, self.window, start) if score > _LEAST_HINT else None
            )
            return None if overlap is None else self.window.in_pixels(overlap.affine)
        pair = self._halved(first), self._halved(second)
        rough = self._coarser._rough(*pair, linears, near, within)
        if rough is None or self._coarser._coarser is None:
            return rough
        match = self._coarser._follow(*pair, rough)
        return None if match is None else match.motion

    def _peak(
        self,
        first: Preview,
        second: Preview,
        linear: np.ndarray,
        near: np.ndarray,
        within: float | None,
    ) -> tuple[Motion, float, float]:
        """The motion of cells that correlates best, its score, and that of its best rival."""
        motion = Motion.about(self.window.centre, linear)
        box: tuple[slice, ...] = (slice(None), slice(None))
        if within is not None:
            reach = max(within / self._step, 1.5 * _LOBE)
            centre = near / self._step + self._reach
            box = tuple(slice(max(int(c - reach), 0), max(int(c + reach) + 2, 0)) for c in centre)
        if not self._allowed[box].any():
            return motion, 0.0, 0.0
        one, energy = self._prepared(first)
        if self._is_felt(motion):
            both = np.stack([second.band, self._weights])
            band, weights = resampled(both, motion.inverse(), self._weights.shape)
            other, other_energy = self._prepare(band * (weights > 0.2))
        else:
            motion, (other, other_energy) = Motion.shift(), self._prepared(second)
        surface = self._lags(one * other.conj()) / np.sqrt(energy * other_energy[::-1, ::-1])
        scores = np.arctanh(np.clip(surface[box], 0, _BEST)) * self._looks[box] * self._allowed[box]
        top = highest(scores)
        cell = np.add(top, [side.start or 0 for side in box])
        motion = Motion.shift(summit(surface, cell, circular=False) - self._reach) @ motion
        return motion, float(scores[*top]), rival(scores, top, _LOBE, circular=False)

    def _halved(self, preview: Preview) -> Preview:
        """The `preview` on the coarser matcher's cells."""

        def halve() -> Preview:
            shades, grey, detail = map(halved, (preview.shades, preview.grey, preview.detail))
            weights = halved(self._weights)
            band = grey - coarse(grey * weights) / (coarse(weights) + 1e-6)
            return Preview(shades, grey, band, detail, preview.noise / 2, preview.fault)

        return self._halves.get(preview, halve)

    def _prepared(self, preview: Preview) -> tuple[np.ndarray, np.ndarray]:
        return self._spectra.get(preview, lambda: self._prepare(preview.band))

    def _prepare(self, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The band's spectrum, and its energy in the overlap at each lag, both free of units."""
        band = band / (float(np.abs(band * self._weights).max()) or 1.0)
        squares = self._forward(band**2 * self._weights)
        energy = self._lags(squares * self._window_spectrum.conj())
        return self._forward(band * self._weights), np.maximum(energy, 1e-4 * energy.max() + 1e-12)

    def _forward(self, picture: np.ndarray) -> np.ndarray:
        return fft.rfft2(picture.astype("f4", copy=False), self._size)

    def _lags(self, spectrum: np.ndarray) -> np.ndarray:
        """The correlation with this `spectrum`, from -reach to +reach cells."""
        surface = np.roll(fft.irfft2(spectrum, self._size), tuple(self._reach), (0, 1))
        return surface[: 2 * self._reach[0] + 1, : 2 * self._reach[1] + 1]
