"""A quick test that a calibration's cores still sit on a frame's spots.

It compares a few tiles of the frame with the same tiles drawn from the calibration. Only tiles
that show a honeycomb have a say, so a dark or noisy frame raises no alarm.
"""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from napari_oem.bundle.alignment.pattern import (
    RING,
    band,
    binned_grey,
    binning_for,
    draw_points,
    frequencies,
    spot_weights,
    to_binned,
)
from napari_oem.bundle.calibrated import Calibrated
from napari_oem.bundle.pixels.pictures import planes_of
from napari_oem.errors import OEMWarning
from napari_oem.numerics.robust import robust_std

# An offset of this many pitches costs a spot of ordinary width about 3% of its reading.
_TOLERANCE = 0.08
_LEAST_TOLERANCE = 0.25  # Pixels.

_TILES = 12
_TILE_WIDTH = 14  # Pitches.
_FEWEST_IN_TILE = 12
_RING_BIN = 0.12  # Cycles a pitch.
_LEAST_BUMP = 3.0  # Power in a ring of the spectrum, over that in a ring further in.
_LEAKAGE = 1e-6  # Power that a tile's strongest wave spills into any ring.
_LEAST_LIKENESS = 0.5  # Correlation in the honeycomb's band. Noise reaches about 0.3.
_LEAST_PEAK = 7.0  # Standard deviations.


def frame_offset(calibration: Calibrated, frame: ArrayLike) -> float:
    """Pixels between the cores and one frame's spots, as in `misfit`. 0 if the calibration fits."""
    offset = _offset_in(planes_of(frame, calibration.shape, calibration.channels), calibration)
    tolerance = _tolerance(calibration.pitch)
    if offset <= tolerance:
        return 0.0
    # Lopsided spots seem a little off in the very flat that the cores came from.
    in_flat = _offset_in(calibration.field.flat, calibration)
    return 0.0 if offset <= tolerance + min(in_flat, tolerance) else offset


def check_fit(calibration: Calibrated, frame: ArrayLike) -> bool:
    """Whether `calibration` fits one frame. If it does not, warn and name the cure."""
    offset, pitch = frame_offset(calibration, frame), calibration.pitch
    if not offset:
        return True
    where = f"about {offset:.1f} px off" if offset < 0.2 * pitch else "not on"
    cure = (
        "They miss the flat's spots too: detect the cores again on this flat."
        if _offset_in(calibration.field.flat, calibration) > 2 * _tolerance(pitch)
        else "If the probe has moved, align the calibration (calibration.align(frame), --align, "
        "or 'Align the cores' in the widget). If this is another bundle, record a new flat."
    )
    warnings.warn(
        f"The calibration does not fit this frame: its cores are {where} the frame's spots. {cure}",
        OEMWarning,
        stacklevel=3,
    )
    return False


def misfit(planes: np.ndarray, cores: np.ndarray, gains: np.ndarray, pitch: float) -> float:
    """Pixels between the cores and the spots in ``(C, H, W)`` planes; 0 if no spots show.

    It is a measure up to about a fifth of a pitch. Beyond, it is merely large or infinite.
    """
    binning = binning_for(pitch)
    side = fft.next_fast_len(round(_TILE_WIDTH * pitch / binning), real=True)
    side = min(side, min(planes.shape[1:]) // binning)
    seen, drawn = [], []
    rows, columns = np.ascontiguousarray(cores.T)
    span = side * binning
    for top, left in _tile_corners(cores, span, planes.shape[1:]):
        near = np.flatnonzero((rows >= top) & (rows < top + span))
        near = near[(columns[near] >= left) & (columns[near] < left + span)]
        if len(near) >= _FEWEST_IN_TILE:
            seen.append(planes[:, top : top + span, left : left + span])
            places = to_binned(cores[near] - (top, left), binning)
            drawn.append(draw_points(places, gains[near], (side, side)))
    if not seen:
        return 0.0
    tiles = _Tiles(binned_grey(np.stack(seen, axis=1), binning), np.stack(drawn), pitch / binning)
    return math.inf if tiles.slipped() else tiles.offset() * pitch


def _offset_in(planes: np.ndarray, calibration: Calibrated) -> float:
    return misfit(planes, calibration.cores, spot_weights(calibration.gain), calibration.pitch)


def _tolerance(pitch: float) -> float:
    return max(_TOLERANCE * pitch, _LEAST_TOLERANCE)


def _tile_corners(cores: np.ndarray, span: int, shape: tuple[int, ...]) -> np.ndarray:
    """Tiles spread over the bundle, as a sunflower's seeds are, and kept on the sensor."""
    few = cores[:: -(-len(cores) // 2000)]
    count = np.arange(_TILES)
    seeds = np.sqrt((count + 0.5) / _TILES) * np.exp(1j * count * np.pi * (3 - math.sqrt(5)))
    reach = np.maximum(2 * few.std(axis=0) - span / 4, 0)
    centres = few.mean(axis=0) + np.column_stack([seeds.real, seeds.imag]) * reach
    corners = np.clip(centres - span / 2, 0, np.subtract(shape, span)).astype(int)
    return np.unique(corners, axis=0)


class _Tiles:
    """The spectra of ``(K, S, S)`` tiles of a frame, and of their drawn counterparts."""

    def __init__(self, seen: np.ndarray, drawn: np.ndarray, pitch: float) -> None:
        self.shape, self.pitch = seen.shape[1:], pitch
        self.rows, self.columns = frequencies(self.shape, pitch)
        self.radii = np.hypot(self.rows, self.columns)
        edge = np.minimum(np.arange(self.shape[0]), np.arange(self.shape[0])[::-1]) + 0.5
        # The drawn tiles are faded less, so that a shifted frame still finds its counterpart.
        self.seen, self.drawn = (
            self._spectra(tiles, np.sin(np.pi / 2 * np.minimum(edge / edge.max() / fade, 1)) ** 2)
            for tiles, fade in ((seen, 0.7), (drawn, 0.25))
        )
        self.power = self.seen.real**2 + self.seen.imag**2
        self.drawn_power = self.drawn.real**2 + self.drawn.imag**2
        self.cross = self.seen * self.drawn.conj()

    def offset(self) -> float:
        """Pitches between cores and spots, in the worse of the tiles that show a honeycomb."""
        ring = band(self.radii, 0.2)
        cross = self.cross * ring
        showing = self._have_a_ring()
        # Overlapping spots make a faint ring, but may still resemble the drawn ones.
        for tile in np.flatnonzero(~showing):
            energy = np.vdot(self.power[tile], ring) * np.vdot(self.drawn_power[tile], ring)
            likeness = fft.irfft2(cross[tile], self.shape).max() * ring.size
            showing[tile] = likeness > _LEAST_LIKENESS * np.sqrt(energy)
        if showing.sum() < min(2, len(showing)):
            return 0.0
        # The slope and the bend of each correlation at no shift say how far off its peak is.
        cross = cross[showing]
        slopes = [(cross.imag * axis).sum(axis=(1, 2)) for axis in (self.rows, self.columns)]
        bends = (cross.real * self.radii**2).sum(axis=(1, 2))
        wave = 2 * np.pi * RING / math.sqrt(2)
        offsets = np.arctan2(np.hypot(*slopes) * wave / np.pi, bends) / wave
        return float(np.quantile(offsets, 0.6, method="lower"))

    def slipped(self) -> bool:
        """Whether the tiles together fit clearly better a core or more away.

        Whitening mutes a regular lattice, which fits as well after a slip by whole cores.
        """
        spread = np.sqrt(self.power.sum(axis=0) * self.drawn_power.sum(axis=0)) + 1e-20
        scores = fft.irfft2(self.cross.sum(axis=0) / spread * band(self.radii, 0.5), self.shape)
        lags = np.fft.fftfreq(self.shape[0], 1 / self.shape[0])
        near = np.hypot(lags[:, None], lags) < 0.4 * self.pitch
        chance = robust_std(scores)
        elsewhere = scores[~near].max(initial=0)
        return bool(elsewhere > max(_LEAST_PEAK * chance, 1.5 * scores[near].max()))

    def _have_a_ring(self) -> np.ndarray:
        """Which tiles have a ring in their spectrum, as cores of any pitch or direction make."""
        # Banding and compression put lines on the axes, and colour mosaics at the far edge.
        step = 2.5 * self.columns[0, 1]
        usable = (np.abs(self.rows) > step) & (self.columns > step)
        usable &= self.radii < min(0.45 * self.pitch, 2.2)
        rings = (self.radii[usable] / _RING_BIN).astype(np.intp)
        counts = np.bincount(rings, minlength=1)
        full = np.flatnonzero(counts >= 4)
        if not len(full):
            return np.zeros(len(self.power), bool)
        means = self.power[:, usable] @ ((rings[:, None] == full) / counts[full]).astype(np.float32)
        doubt = np.exp(2 / np.sqrt(counts[full]))
        inner = np.minimum.accumulate(means * doubt, axis=1)
        floor = _LEAKAGE * self.power.max(axis=(1, 2))[:, None]
        return (means / doubt > _LEAST_BUMP * inner + floor).any(axis=1)

    def _spectra(self, tiles: np.ndarray, fade: np.ndarray) -> np.ndarray:
        """Spectra of faded tiles, each of unit power about the ring."""
        level = tiles - tiles.mean(axis=(1, 2), keepdims=True)
        spectra = fft.rfft2(level * np.outer(fade, fade).astype(np.float32))
        strength = np.tensordot(spectra.real**2 + spectra.imag**2, band(self.radii, 0.3))
        spectra *= ((strength + 1e-6) ** -0.5)[:, None, None]
        return spectra
