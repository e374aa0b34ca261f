"""Two previews laid over each other: the motion to a fraction of a pixel, and how alike they are.

Shading is taken off where both frames see, and alike for both. Doing it to each whole frame, as
the search does, treats a place differently near the rim, which biases the motion.
"""

import functools
import math
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from napari_oem.registration.match import (
    LINEAR,
    RIGID,
    SHIFT,
    STRETCH,
    Match,
    believable,
    clarity,
    stretch_of,
)
from napari_oem.registration.motion import Motion
from napari_oem.registration.preview import Preview, Window, coarse
from napari_oem.registration.resampling import landing_box, resampled

_TAPS = np.arange(-2, 4)
_ALIASED = 0.02  # The share of the texture's energy that differs between two frames of one scene.
_OUTLYING = 3.0  # Times the usual misfit.
_SHORTFALL = 0.9  # Central differences fall short of the true slope by about a tenth.
_CELLS_AN_ERROR = 12  # The area over which two frames' difference is alike.
_USUAL_CHANGE = 0.05  # Of turn and stretch: all that is known of them where the scene is silent.
_VAGUE_TURN, _VAGUE_RIM = 0.5, 0.35  # Standard deviations: degrees, and cells at the rim.
_LEAST_LEFT = 0.2
_BLOCK = 16  # Cells a side, in which bending is measured.


class Overlap:
    """What two previews have in common when `motion` takes the second's cells to the first's.

    Where the scene says little of turn and stretch, they stay as in `expected`, or in `motion`.

    Attributes
    ----------
    shift_step : (2,) array or None
        The further shift that best explains their difference. None if this is no peak.
    """

    def __init__(
        self,
        first: Preview,
        second: Preview,
        window: Window,
        motion: Motion,
        expected: Motion | None = None,
    ) -> None:
        self._expected = expected or motion
        self._previews, self._window, self._motion = (first, second), window, motion
        shape = window.weights.shape
        if motion.distortion:
            self._box = tuple(map(slice, *landing_box(shape, motion, shape)))
        else:
            self._box = _common_part(np.floor(motion.matrix[:2, 2]).astype(int), shape)
        self._weights = window.weights[self._box] * np.abs(self._moved(window.weights))
        self._weights /= self._weights.sum() or 1
        cover = coarse(self._weights) + np.float32(1e-6 * self._weights.max() or 1)
        bands = []
        for grey in (first.grey[self._box], self._moved(second.grey)):
            grey = grey - np.float32(self._mean(grey))
            bands.append(grey - coarse(grey * self._weights) / cover)
        # Each is scaled to an energy of 1, so brightness and units play no part.
        self._energies = np.array([self._mean(band**2) or 1e-60 for band in bands])
        self._noise = np.minimum([first.noise, second.noise] / self._energies, 1).astype("f4")
        self._bands = [band / math.sqrt(e) for band, e in zip(bands, self._energies, strict=True)]
        correlation = self._mean(self._bands[0] * self._bands[1])
        attainable = math.sqrt((1 - self._noise).prod())
        self._likeness = correlation / max(attainable, 0.1)
        self._misfit = (1 - correlation) / (1 - attainable + _ALIASED)
        self.shift_step = self._step()

    def _step(self) -> np.ndarray | None:
        one, other = self._bands
        difference = other - one
        # Whatever moves within the scene differs by more than noise and aliasing, and counts less.
        local = coarse(difference**2 * self._weights)
        allowed = coarse((self._noise.sum() + _ALIASED * (one**2 + other**2)) * self._weights)
        excess = np.abs(local) / (np.abs(allowed) + 1e-20) + 1e-3
        usual = math.exp(self._mean(np.log(excess)))
        weights = self._weights / (1 + (np.minimum(excess / (_OUTLYING * usual), 1e3)) ** 3)
        slopes = [np.reshape(np.gradient(band), (2, -1)) for band in self._bands]
        self._slopes, self._trusted, self._difference = slopes, weights.ravel(), difference.ravel()
        scatter = float((weights * difference**2).sum()) + _ALIASED / 4
        curvature, pull = _normal_equations(slopes, self._trusted, self._difference)
        curvature += 1e-3 * np.trace(curvature) * np.eye(2)
        self._information = curvature / scatter * np.count_nonzero(weights)
        if not np.linalg.eigvalsh(curvature)[0] > 0:
            return None
        return _SHORTFALL * np.linalg.solve(curvature, pull)

    @functools.cached_property
    def _places(self) -> np.ndarray:
        """``(3, cells)``: row and column in radii from the window's centre, and 1."""
        rows, columns = (
            ((np.arange(side.start, side.stop) - centre) / self._window.radius).astype("f4")
            for side, centre in zip(self._box, self._window.centre, strict=True)
        )
        return np.reshape(np.broadcast_arrays(rows[:, None], columns, np.float32(1)), (3, -1))

    @functools.cached_property
    def _texture(self) -> np.ndarray:
        """Each cell's say in the motion. The shares sum to 1."""
        texture = self._trusted * ((self._slopes[0] + self._slopes[1]) ** 2).sum(axis=0)
        return texture / (texture.sum() or 1)

    @functools.cached_property
    def _evidence(self) -> tuple[np.ndarray, np.ndarray]:
        """Precision and pull of the six numbers of a small change, in cells."""
        one, other = ((each[:, None] * self._places).reshape(6, -1) for each in self._slopes)
        curvature, pull = _normal_equations((one, other), self._trusted, self._difference)
        # Where the two are still far apart their slopes disagree, and a step would overshoot.
        apart = 1 - 1 / max(self._misfit, 1)
        if apart:
            curvature += apart / 2 * ((one - other) * self._trusted) @ (one - other).T
        curvature, pull = believable(curvature, pull, self._window.radius)
        # The difference is largest where the slopes are, and only there does it do harm.
        scatter = float(self._texture @ self._difference**2)
        # What the step explains is not scatter.
        explained = _SHORTFALL * pull @ np.linalg.lstsq(curvature, pull)[0]
        scatter *= max(1 - explained / (self._trusted @ self._difference**2 + 1e-30), _LEAST_LEFT)
        scatter += _ALIASED / 4
        sureness = np.count_nonzero(self._trusted) / _CELLS_AN_ERROR / scatter
        return curvature * sureness + 1e-9 * np.eye(6), pull * sureness

    @functools.cached_property
    def _affine_step(self) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest small change, and its precision."""
        precision, pull = (each.copy() for each in self._evidence)
        back = (self._expected @ self._motion.inverse()).linear - np.eye(2)
        stiffness = (_USUAL_CHANGE * self._window.radius) ** -2
        precision[LINEAR, LINEAR] += stiffness
        pull[LINEAR] += stiffness * self._window.radius * back.ravel()
        return _SHORTFALL * np.linalg.solve(precision, pull), precision

    @property
    def affine(self) -> Motion:
        """The motion of cells after one step that may turn and stretch."""
        return self._after(self._affine_step[0])

    @property
    def rigid(self) -> Motion:
        """The likeliest motion of cells with no stretch."""
        step, precision = self._affine_step
        stretch = self._window.radius * stretch_of(self.affine.linear)
        ways = np.linalg.solve(precision, STRETCH.T)
        return self._after(step - ways @ np.linalg.solve(STRETCH @ ways, stretch))

    def _after(self, step: np.ndarray) -> Motion:
        change, window = step.reshape(2, 3), self._window
        linear = np.eye(2) + change[:, :2] / window.radius
        return Motion.about(window.centre, linear, change[:, 2]) @ self._motion

    @property
    def affine_travel(self) -> float:
        """Cells by which that step moves the texture, as a root mean square."""
        step, precision = self._affine_step
        return math.sqrt(abs(2 * step @ precision @ step / precision[SHIFT, SHIFT].sum()))

    @property
    def turn_std(self) -> float:
        """Degrees."""
        variance = np.linalg.inv(RIGID @ self._evidence[0] @ RIGID.T)[2, 2]
        return math.degrees(math.sqrt(abs(variance)) / self._window.radius)

    @property
    def is_vague(self) -> bool:
        """Whether too little shows to tell the turn by."""
        return self.turn_std > max(_VAGUE_TURN, math.degrees(_VAGUE_RIM / self._window.radius))

    @property
    def turning(self) -> float:
        """Above 1 if a shift clearly will not do."""
        terms = self._window.radius * (self.affine.linear - np.eye(2)).ravel()
        return 0.0 if self.is_vague else clarity(terms, np.eye(6)[LINEAR], self._evidence[0])

    def match(self) -> Match:
        """The figures of this overlap, in the frame's pixels."""
        window, affine, precision = self._window, self.affine, self._affine_step[1]
        stretch = window.radius * stretch_of(affine.linear)
        first, second = self._previews
        shades = [first.shades[:, *self._box], self._moved(second.shades)]
        means = np.array([[self._mean(shade) for shade in each] for each in shades])
        variances = [
            [self._mean((shade - np.float32(mean)) ** 2) for shade, mean in zip(*each, strict=True)]
            for each in zip(shades, means, strict=True)
        ]
        detail = [self._mean(first.detail[self._box]), self._mean(self._moved(second.detail))]
        return Match(
            shift=window.step * self._best_shift(),
            information=self._information,
            motion=window.in_pixels(affine),
            precision=precision / window.step**2,
            rigid=window.in_pixels(self.rigid),
            turn_std=self.turn_std,
            is_vague=self.is_vague,
            is_turned=self.turning > 1,
            is_stretched=clarity(stretch, STRETCH, self._evidence[0]) > 1,
            bend=window.step * self._bend(),
            likeness=self._likeness,
            misfit=self._misfit,
            means=means,
            contrasts=np.sqrt(variances),
            sharpness=np.maximum(detail, 1e-60) / self._energies,
        )

    def _best_shift(self) -> np.ndarray:
        """How far the middle of the texture moves."""
        middle = self._window.centre + self._window.radius * self._places[:2] @ self._texture
        step = 0 if self.shift_step is None else self.shift_step
        return step - self._motion.inverse().displacement(middle)

    def _bend(self) -> float:
        """The shift, beyond noise, that a quarter of the texture asks for after the affine step."""
        slopes = (self._slopes[0] + self._slopes[1]) / 2
        flow = self._affine_step[0].reshape(2, 3).astype("f4") @ self._places / _SHORTFALL
        left, weights = self._difference - (slopes * flow).sum(axis=0), self._weights.ravel()
        sums = np.vstack([slopes * left, (slopes**2).sum(axis=0), left**2]) * weights
        sums = sums.reshape(4, *self._weights.shape)
        for axis in (1, 2):
            sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], _BLOCK), axis)
        *pulls, texture, scatter = sums.reshape(4, -1).astype(float)
        chance = texture * scatter * _CELLS_AN_ERROR / _BLOCK**2
        squares = 4 * (np.hypot(*pulls) ** 2 - chance) / (texture**2 + 1e-60)
        upper = np.quantile(squares, 0.75, weights=texture + 1e-60, method="inverted_cdf")
        return math.sqrt(max(upper, 0))

    def _mean(self, picture: np.ndarray) -> float:
        return float(np.vdot(self._weights, picture))

    def _moved(self, picture: np.ndarray) -> np.ndarray:
        """A picture of the second frame on the first's cells."""
        if self._motion.distortion:
            start, stop = np.transpose([(side.start, side.stop) for side in self._box])
            source = self._motion.inverse() @ Motion.shift(start)
            return resampled(picture, source, tuple(stop - start))
        # A shift can afford Lanczos's wider kernel, an axis at a time.
        whole, fractions = np.divmod(self._motion.matrix[:2, 2], 1)
        rows, columns = _common_part(-whole.astype(int), picture.shape[-2:])
        picture = picture[..., rows, columns]
        for axis, fraction in zip((-2, -1), fractions, strict=True):
            offsets = _TAPS[::-1] - fraction
            taps = np.sinc(offsets) * np.sinc(offsets / 3)
            picture = ndimage.correlate1d(picture, taps / taps.sum(), axis, mode="nearest")
        return picture


def _common_part(shift: np.ndarray, shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(
        slice(max(by, 0), size + min(by, 0)) for by, size in zip(shift, shape, strict=True)
    )


def _normal_equations(
    slopes: Iterable[np.ndarray], weights: np.ndarray, difference: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Curvature and pull of the least squares, from each frame's ``(K, cells)`` slopes."""
    one, other = slopes
    # The product of two frames' slopes is free of the noise in either.
    curvature = ((one * weights) @ other.T).astype(float)
    return (curvature + curvature.T) / 2, (one + other) @ (weights * difference) / 2
