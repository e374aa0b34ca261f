"""The noise of core values.

Whatever the spots' shape, a frame differs from ``background + value * (flat - background)`` by
noise alone: the frame's, the flat's and the background's, mixed just as they are in the value.
Pixel variance is fitted to that difference as read noise plus shot noise.
"""

import functools
import itertools
from collections.abc import Iterable

import numpy as np

from napari_oem.bundle.pixels.flat import FlatField
from napari_oem.bundle.pixels.peaks import dark_level
from napari_oem.bundle.pixels.windows import Windows
from napari_oem.bundle.readout.core_reader import Reader
from napari_oem.bundle.readout.pixel_noise import NoiseWindows, fit_variance
from napari_oem.numerics.robust import robust_std

_NO_NOISE = 1e-5  # Of the light: float32 rounding stays below it.


class ChannelNoise:
    """Noise in one channel's sums, in the camera's units."""

    def __init__(
        self,
        field: FlatField,
        channel: int,
        reader: Reader,
        probe: NoiseWindows,
        *,
        flat_field: bool,
    ) -> None:
        self._reader, self._probe, self._flat_field = reader, probe, flat_field
        self._shape = field.shape
        self._excess = field.noise_excess[channel]
        # Repeats have already shown any blur, and a resampled flat would feign some.
        self._may_be_blurred = self._excess == 1 and not field.resampled
        flat = field.flat[channel]
        self._background = background = (
            None if field.background is None else field.background[channel]
        )
        self._flat_weight = 1 / field.flat_repeats
        self._background_weight = 1 / field.background_repeats if field.background_repeats else 0.0
        self._dark = dark_level(flat if background is None else background)
        self._unit = float(np.abs(flat.ravel()[probe.pixels]).mean()) or 1.0

        # Three views of each picture: the probed pixels, the sums, and the mean that sets
        # the shot noise of each sum.
        squared = reader.variance_windows()
        ones = np.ones(field.shape, np.float32)
        base = np.zeros_like(ones) if background is None else background
        self._squares = np.maximum(squared.read(ones)[0], 1e-12).astype(float)
        self._flat, self._base, self._ones = (
            [
                plane.ravel()[probe.pixels].astype(float),
                reader.read(plane)[0].astype(float),
                squared.read(plane)[0] / self._squares,
            ]
            for plane in (flat, base, ones)
        )

    def std(self, plane: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """The standard deviation of the `sums` read from `plane`, which may hold NaN."""
        probe = self._probe
        pixels = plane.ravel()[probe.pixels].astype(float)
        seen = pixels[np.isfinite(pixels)]
        dark = min(self._dark, float(np.quantile(seen, 0.01))) if seen.size else self._dark
        base = [dark * each for each in self._ones] if self._background is None else self._base
        span = self._flat[1] - base[1]
        typical = max(float(np.median(span)), _NO_NOISE * self._unit)
        values = (sums - base[1]) / np.maximum(span, 0.02 * typical)
        known = np.isfinite(values)
        pixels[~known[probe.cores]] = np.nan
        beside = np.where(known[probe.near], values[probe.near], values[probe.cores, None])
        blend = (beside[:, None].astype(np.float32) @ probe.shares)[:, 0]
        values[~known] = np.median(values[known]) if known.any() else 1.0

        unit = float(np.abs(seen).mean()) if seen.any() else self._unit
        left = (pixels - base[0] - blend * (self._flat[0] - base[0])) / unit
        at_pixels = self._terms(blend, self._flat[0] - dark, base[0] - dark, unit)
        at_cores = self._terms(values, self._flat[2] - dark, base[2] - dark, unit)
        energies = np.square(left).mean(axis=1)
        energies = energies[np.isfinite(energies)]
        if energies.size == 0 or np.median(energies) < _NO_NOISE**2:
            # The frame is the flat itself, so their noise cancels. Only fine detail shows it.
            shown = pixels if energies.size else self._flat[0]
            camera = fit_variance(
                probe.finest_detail, shown / unit, np.nan_to_num(at_pixels[..., :2])
            )
            variance = (at_cores[:, :2] + self._flat_field * at_cores[:, 2:]) @ camera
        else:
            if not self._flat_field:
                at_pixels, at_cores = at_pixels[..., :2] + at_pixels[..., 2:], at_cores[:, :2]
            variance = at_cores @ fit_variance(probe.projector, left, at_pixels)
            usual = float(np.median(variance))
            if self._may_be_blurred and usual > 0:
                fine = at_cores @ fit_variance(probe.finest_detail, left, at_pixels)
                detail = float(np.median(fine)) / usual
                variance *= probe.blur_excess(detail, *self._reader.some_weights())
        floor = max(0.02 * float(np.median(variance)), _NO_NOISE**2)
        return self._excess * unit * np.sqrt(np.maximum(variance, floor) * self._squares)

    def quick_std(self, plane: np.ndarray) -> np.ndarray:
        """One rough draw of the noise of each probed core's sum. All 0 if `plane` is the flat."""
        contrasts, resting = self._quick_contrasts
        draws = np.abs(contrasts.read(plane)[0] - resting)
        return self._excess * draws * (draws > 3 * _NO_NOISE * self._unit)

    def excess(self, repeats: Iterable[np.ndarray]) -> float:
        """How many times noisier the sums are between `repeats` of the flat than pixels suggest.

        Demosaicing and compression make neighbouring pixels err together. Changes that
        neighbouring cores share come from a moving scene instead, and are not counted.
        """
        probe, ratios, shared = self._probe, [], []
        terms = self._terms(np.ones(1), self._flat[0] - self._dark, np.zeros(1), self._unit)
        at_cores = self._terms(np.ones(1), self._flat[2] - self._dark, np.zeros(1), self._unit)
        for first, second in itertools.pairwise(repeats):
            before, after = self._reader.read(first)[0], self._reader.read(second)[0]
            with np.errstate(all="ignore"):
                flicker = np.nansum(before, dtype=float) / np.nansum(after, dtype=float)
                change = first.ravel()[probe.pixels] - flicker * second.ravel()[probe.pixels]
                camera = fit_variance(probe.projector, change / self._unit, terms[..., :2])
                expected = self._unit * np.sqrt(at_cores[:, :2] @ camera * self._squares)
                scores = (before - flicker * after) / expected
            own, beside = scores[probe.cores], scores[probe.near[:, 1]]
            both = np.isfinite(own + beside)
            if both.sum() > 30:
                ratios.append(robust_std(own[both]))
                shared.append(np.mean(own[both] * beside[both] > 0))
        if not ratios or np.mean(shared) > 0.6:
            return 1.0
        ratio = float(np.median(ratios))
        return ratio if 1.1 < ratio < 20 else 1.0

    def _terms(
        self, values: np.ndarray, flat: np.ndarray, base: np.ndarray, unit: float
    ) -> np.ndarray:
        """What multiplies read and shot noise: in the frame, and in the flat and background."""
        flat, base = np.maximum(flat, 0) / unit, np.maximum(base, 0) / unit
        of_flat = values**2 * self._flat_weight
        of_base = (1 - values) ** 2 * self._background_weight
        frame = np.maximum(base + values * (flat - base), 0)
        terms = np.ones(1), frame, of_flat + of_base, of_flat * flat + of_base * base
        return np.stack(np.broadcast_arrays(*terms), axis=-1)

    @functools.cached_property
    def _quick_contrasts(self) -> tuple[Windows, np.ndarray | float]:
        """One contrast a window that is blind to the flat's own spots, as noisy as a core's sum.

        Also what each reads in the background.
        """
        probe, projector = self._probe, self._probe.projector.weights
        base = self._dark if self._background is None else self._base[0]
        light = (self._flat[0] - base) / self._unit
        signs = np.random.default_rng(0).choice([-1.0, 1.0], light.shape)
        wanted = signs * np.sqrt(probe.shares[:, 0] * np.abs(light))
        columns = np.stack([light, light * probe.shares[:, 0], wanted], axis=-1)
        weights = (projector @ np.linalg.qr(projector @ columns)[0][..., -1:])[..., 0]
        # The contrast lies on dimmer pixels than the sum does, with less shot noise.
        bright = np.maximum(self._flat[2][probe.cores] - self._dark, 1e-9 * self._unit)
        dim = (weights**2 * np.maximum(self._flat[0] - self._dark, 0)).sum(axis=1)
        weights *= np.sqrt(self._squares[probe.cores] * 1.2 / (dim / bright + 0.2))[:, None]
        windows = Windows(probe.corners, weights.reshape(-1, probe.side, probe.side), self._shape)
        return windows, 0.0 if self._background is None else windows.read(self._background)[0]
