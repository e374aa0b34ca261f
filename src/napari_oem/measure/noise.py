"""Each core's noise at any brightness, carried over from one frame in which it was measured."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from napari_oem.bundle.calibration import Calibration
from napari_oem.bundle.pixels.peaks import dark_level
from napari_oem.measure.frames import by_channel


class NoiseCurve(NamedTuple):
    """A value y has variance ``dark + shot * y + flat * y² + background * (1 − y)²``.

    Each term is ``(N,)``. The last two are the calibration's, and the same in every frame.
    """

    dark: np.ndarray
    shot: np.ndarray
    flat: np.ndarray
    background: np.ndarray

    def variance(self, values: np.ndarray) -> np.ndarray:
        """Of each of these ``(..., N)`` values."""
        of_frame = np.maximum(self.dark + self.shot * values, 0)
        return of_frame + self.flat * values**2 + self.background * (1 - values) ** 2


def noise_curves(calibration: Calibration, frame: np.ndarray) -> list[NoiseCurve]:
    """For each channel, the read and shot noise that give the noise measured in `frame`."""
    per_core = calibration.sample(frame), calibration.noise_std(frame), calibration.gain
    columns = map(by_channel, per_core)
    return [
        _fit_curve(calibration, channel, *measured)
        for channel, measured in enumerate(zip(*columns, strict=True))
    ]


def _fit_curve(
    calibration: Calibration, channel: int, values: np.ndarray, std: np.ndarray, gain: np.ndarray
) -> NoiseCurve:
    field, live = calibration.field, ~calibration.dead
    centres = tuple(
        np.clip(np.rint(calibration.cores), 0, np.subtract(field.shape, 1)).astype(int).T
    )
    flat = field.flat[channel]
    background = np.zeros_like(flat) if field.background is None else field.background[channel]
    # The light on the camera at a core is base + span * y.
    base = background[centres] - dark_level(flat if field.background is None else background)
    span, of_flat, of_background = np.ones(len(values)), 0.0, 0.0
    if calibration.flat_field:
        typical = abs(float(np.median((flat - background)[centres][live]))) or 1.0
        span = typical * np.maximum(np.nan_to_num(gain), 0.01)
        of_flat = 1 / field.flat_repeats
        of_background = 1 / field.background_repeats if field.background_repeats else 0.0
    zero, one = np.zeros_like(span), np.ones_like(span)
    read = np.array([one, zero, of_flat * one, of_background * one]) / span**2
    lights = [base, span, of_flat * np.maximum(base + span, 0), of_background * np.maximum(base, 0)]
    shot = np.array(lights) / span**2

    seen = np.isfinite(values)
    values = np.where(seen, values, np.median(values[seen]) if seen.any() else 1.0)
    powers = np.array([one, values, values**2, (1 - values) ** 2])
    shares = np.maximum([(terms * powers).sum(axis=0) / std**2 for terms in (read, shot)], 0)
    sizes = np.maximum(shares[:, live].mean(axis=1), np.finfo(float).tiny)
    amounts = optimize.nnls(shares[:, live].T / sizes, one[live])[0] / sizes
    # Each core's own reading makes it a little noisier or quieter than the fit.
    own = 1 / np.clip(amounts @ shares, 0.25, 4)
    return NoiseCurve(*(own * (amounts[0] * read + amounts[1] * shot)))
