"""Finding how a bundle has moved on the camera, from the honeycomb in one frame.

The turn comes from the magnitude of the spectrum, which a shift leaves alone. A correlation then
puts the cores on spots, and Newton's method centres them. In a regular lattice that may still be
a whole core off, so a whitened correlation has the last word: it mutes the lattice and leaves
what is unique to the bundle, which is its cores' irregular places and gains, and its outline.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # scipy.signal takes a second to load, so it is left until it is used.
from scipy import fft, ndimage
from scipy.spatial import KDTree

from napari_oem.bundle.alignment.pattern import (
    RING,
    band,
    binned_grey,
    binning_for,
    draw_points,
    frequencies,
    to_binned,
)
from napari_oem.numerics.robust import robust_std
from napari_oem.registration.correlation import as_lag, highest, rival
from napari_oem.registration.motion import Motion, turning
from napari_oem.registration.pictures import box_blur

WIDEST_TURN = 10.0  # Degrees.

_TURNS_TRIED = 3
_LEAST_PEAK = 7.5  # Standard deviations. Chance reaches about 5.5 among a million shifts.
_LEAST_LEAD = 2.0  # Standard deviations by which the best shift must beat the next.
_LEAST_RATIO, _SURE_RATIO = 1.3, 4.0  # Of the best shift's peak to the next.
_LEAST_LOCK = 0.3  # 1 when every core sits on a spot, and 0 by chance.
_PLAIN_JITTER, _PLAIN_GAINS = 0.06, 0.02  # Below both, only its outline marks a bundle.
_NEWTON_STEPS = 20
_SETTLED = 3e-4  # Pitches.
_MOST_CORES = 8000  # More add nothing to the accuracy of four numbers.


@dataclass(frozen=True)
class Alignment:
    """A motion, and how far it can be trusted."""

    motion: Motion
    found: bool  # The cores sit on the frame's spots.
    unique: bool  # And no slip by whole cores fits about as well.


def find_motion(
    planes: np.ndarray, flat: np.ndarray, cores: np.ndarray, gains: np.ndarray, pitch: float
) -> Alignment:
    """The motion of `cores`, as bright as `gains`, from `flat` to `planes`: both ``(C, H, W)``."""
    binning = binning_for(pitch)
    search = _Search(
        binned_grey(planes, binning), to_binned(cores, binning), gains, pitch / binning
    )
    matches = []
    for turn in search.likely_turns():
        matches.append(search.match(turn))
        if matches[-1].unique:
            break
    best = max(matches, key=lambda match: (match.unique, match.found))
    if not best.found:
        return best
    motion = search.since(binned_grey(flat, binning), best.motion)
    shift = binning * motion.displacement(search.centre)
    return replace(best, motion=Motion.about(cores.mean(axis=0), motion.linear, shift))


class _Search:
    def __init__(self, grey: np.ndarray, cores: np.ndarray, gains: np.ndarray, pitch: float):
        self.cores, self.gains, self.pitch, self.shape = cores, gains, pitch, grey.shape
        self.centre = cores.mean(axis=0)
        self.climbers = cores[:: -(-len(cores) // _MOST_CORES)]
        self.radius = max(float(np.hypot(*(cores - self.centre).T).max()), pitch)
        self.padded = tuple(fft.next_fast_len(side, real=True) for side in grey.shape)
        self.rows, self.columns = frequencies(self.padded, pitch)
        radii = np.hypot(self.rows, self.columns)
        self.ring, self.wide = band(radii, 0.25), band(radii, 0.6) * (radii > 0.15)
        # The sensor's edge stays where it is, and must not vote for no motion.
        fades = [scipy.signal.windows.tukey(side, min(1, 4 * pitch / side)) for side in grey.shape]
        self.window = np.outer(*fades).astype(np.float32)
        self.seen = self._spectrum(grey)
        self.spots = self._relief(self.seen)

    def likely_turns(self) -> np.ndarray:
        """Radians by which the frame's spectrum looks turned, the likeliest first."""
        count = fft.next_fast_len(int(4 * np.pi * RING * self.radius / self.pitch) + 64)
        angles = np.arange(count) * np.pi / count
        radii = np.linspace(0.8, 1.2, min(int(self.radius / self.pitch) + 8, 120))[:, None] * RING
        at = [
            radii * np.cos(angles) / self.rows[1, 0],
            radii * np.sin(angles) / self.columns[0, 1],
        ]
        terms = []
        for spectrum in (self.seen, self._expected(Motion.shift())):
            polar = ndimage.map_coordinates(np.abs(spectrum), at, order=1, mode="grid-wrap")
            terms.append(fft.rfft(polar - polar.mean(axis=1, keepdims=True)))
        # Leaving out slow changes with angle keeps the speckle that marks this very bundle.
        cross = (terms[0] * terms[1].conj()).sum(axis=0)
        cross *= np.minimum(np.arange(len(cross)) / (0.1 * len(cross)), 1)
        fine = 4 * count
        reach = int(np.ceil(fine * (WIDEST_TURN + 0.5) / 180))
        steps = np.arange(-reach, reach + 1)
        scores = fft.irfft(cross, fine)[steps]
        peaks = np.union1d(scipy.signal.find_peaks(scores)[0], [scores.argmax()])
        return steps[peaks[np.argsort(-scores[peaks])[:_TURNS_TRIED]]] * np.pi / fine

    def match(self, turn: float) -> Alignment:
        """The best motion that starts from this turn."""
        motion = Motion.about(self.centre, turning(np.degrees(turn)))
        cross = self.seen * self._expected(motion).conj()
        shift, _, _ = self._best_shift(cross * self.ring)
        motion, _ = self._centred(Motion.shift(shift) @ motion, self.spots, self.climbers)
        slip, peak, runner_up = self._whitened_shift(self._expected(motion))
        motion, lock = self._centred(Motion.shift(slip) @ motion, self.spots, self.climbers)
        if lock < _LEAST_LOCK or peak < _LEAST_PEAK:
            return Alignment(motion, found=False, unique=False)
        found = peak > _SURE_RATIO * runner_up or self._alike_within(motion)
        return Alignment(motion, found, unique=found and peak > runner_up + _LEAST_LEAD)

    def since(self, flat: np.ndarray, motion: Motion) -> Motion:
        """`motion`, less the little that the same cores seem to have moved in the `flat` itself.

        Crowded or lopsided spots pull on the cores alike in both pictures.
        """
        cores, still = self.climbers, Motion.shift()
        margin = min(3.5 * self.pitch, min(self.shape) / 4)
        both = np.stack([cores, motion(cores)])
        clear = ((both > margin) & (both < np.subtract(self.shape, 1 + margin))).all(axis=(0, 2))
        pull, lock = self._centred(still, self._relief(self._spectrum(flat)), cores[clear])
        if lock < _LEAST_LOCK:
            return motion
        motion, _ = self._centred(motion, self.spots, cores[clear])
        return motion @ pull.inverse()

    def _alike_within(self, motion: Motion) -> bool:
        """Whether more than lattice and outline agree: two bundles of one make share those."""
        near = KDTree(self.cores).query(self.cores, k=min(7, len(self.cores)))[1][:, 1:]
        jitter = np.median(np.hypot(*(self.cores - self.cores[near].mean(axis=1)).T)) / self.pitch
        unevenness = np.median(np.abs(self.gains - self.gains[near].mean(axis=1)))
        if jitter < _PLAIN_JITTER and unevenness < _PLAIN_GAINS * np.median(self.gains):
            return True
        points = draw_points(motion(self.cores), np.ones(len(self.cores)), self.shape)
        filled = box_blur(points, 4 * self.pitch) * self.pitch**2 / RING
        within = box_blur((filled > 0.85).astype(np.float32), 2 * self.pitch)
        slip, peak, runner_up = self._whitened_shift(self._expected(motion, within))
        return np.hypot(*slip) < 0.5 * self.pitch and peak > _LEAST_RATIO * runner_up

    def _spectrum(self, picture: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """The spectrum of a picture's fine detail, made as strong in dim parts as in bright."""
        detail = picture - box_blur(picture, 1.2 * self.pitch)
        power = np.maximum(box_blur(detail**2, 2.5 * self.pitch), 0)
        detail /= np.sqrt(power + 0.1 * np.quantile(power[::3, ::3], 0.9) + 1e-12)
        return fft.rfft2(np.clip(detail, -4, 4) * self.window * weight, self.padded)

    def _expected(self, motion: Motion, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """The spectrum of the frame that the cores would make after this motion."""
        points = draw_points(motion(self.cores), self.gains, self.shape)
        return self._spectrum(ndimage.gaussian_filter(points, 0.2 * self.pitch, truncate=3), weight)

    def _relief(self, spectrum: np.ndarray) -> np.ndarray:
        """A picture's honeycomb, and its slopes down and across."""
        spots, turns = spectrum * self.ring, 2j * np.pi / self.pitch
        parts = spots, spots * (turns * self.rows), spots * (turns * self.columns)
        return fft.irfft2(np.stack(parts), self.padded)

    def _whitened_shift(self, expected: np.ndarray) -> tuple[np.ndarray, float, float]:
        cross = self.seen * expected.conj()
        return self._best_shift(self.wide * cross / (np.abs(cross) + 1e-12))

    def _best_shift(self, cross: np.ndarray) -> tuple[np.ndarray, float, float]:
        """A correlation's peak: its place, its height, and the next peak's height."""
        scores = fft.irfft2(cross, self.padded)
        # The honeycomb rings about a true peak, so chance is judged by the bulk of the shifts.
        scores /= robust_std(scores[::3, ::3]) + 1e-30
        best = highest(scores)
        peak = float(scores[*best])
        runner_up = rival(scores, best, int(0.6 * self.pitch), circular=True)
        return as_lag(best, self.padded), peak, runner_up

    def _centred(
        self, motion: Motion, spots: np.ndarray, cores: np.ndarray
    ) -> tuple[Motion, float]:
        """Climb until the cores sit on the spots. Also says how firmly they then do."""
        # As complex numbers, a turn and a zoom are one factor.
        arms = (cores - self.centre) @ [1, 1j] / self.radius
        design = np.column_stack([np.ones_like(arms), arms])
        # A wave of the ring's frequency bends by this much for each unit of its height.
        bend = 0.5 * (2 * np.pi * RING / self.pitch) ** 2
        for _ in range(_NEWTON_STEPS):
            # A B-spline blurs a little, but favours no place within a pixel.
            height, down, across = (
                ndimage.map_coordinates(part, motion(cores).T, order=3, prefilter=False)
                for part in spots
            )
            normal = (design.conj().T * (bend * np.abs(height))) @ design + 1e-9 * np.eye(2)
            step = np.linalg.solve(normal, design.conj().T @ (down + 1j * across))
            shift, factor = step[0], step[1] / self.radius
            motion = Motion.about(
                self.centre,
                motion.linear + abs(factor) * turning(np.angle(factor, deg=True)),
                motion.displacement(self.centre) + np.array([shift.real, shift.imag]),
            )
            if np.abs(step).sum() < _SETTLED * self.pitch:
                break
        return motion, float(height.sum() / (np.abs(height).sum() + 1e-30))
