"""Coupling from frames in which single cores are lit."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from napari_oem.bundle.coupling.rings import (
    BETA_DOUBT,
    BOUNDS,
    START,
    Rings,
    as_coupling,
)
from napari_oem.errors import InputError
from napari_oem.model.coupling import Coupling
from napari_oem.progress import Progress, report

_LEAST_HEIGHT = 7.0  # Standard deviations of the unlit cores.
_MOST_SPOTS = 100
_MOST_UNEXPLAINED = 0.15  # Of a spot's light, beyond the noise.
_SECOND_RING = 19  # Cores up to it.


def coupling_from_spots(
    values: np.ndarray, gain: np.ndarray, rings: Rings, progress: Progress | None
) -> Coupling:
    """The coupling in ``(T, N)`` core values. `gain` is 0 for a dead core."""
    light = _above_dark(values, gain, rings)
    found = [_lit_cores(frame, gain, rings) for frame in light]
    spots = [(t, core) for t, (cores, _) in enumerate(found) for core in cores]
    if not spots:
        if any(saturated for _, saturated in found):
            raise InputError("The lit core is saturated. Shorten the exposure and record again.")
        raise InputError(
            "No single lit core stands out from the rest. Light one core brightly, and calibrate "
            'with a background; or, for a resolution chart, measure from "edges".'
        )
    frames, lit = np.array(spots[:: -(-len(spots) // _MOST_SPOTS)]).T
    around = rings.near[lit]
    seen = light[frames[:, None], around]
    weights = np.where(np.isfinite(seen), np.minimum(gain[around], 1), 0)
    seen = np.nan_to_num(seen / seen[:, :1])
    # A core's share comes from its own row of H, in which the lit core is one entry.
    from_lit = rings.near[around] == lit[:, None, None]

    def misses(kernel: np.ndarray) -> np.ndarray:
        spread = (rings.rows_of_h(kernel, around) * from_lit).sum(axis=-1) * weights
        heights = (spread * seen * weights).sum(axis=1) / (spread**2).sum(axis=1)
        return seen * weights - heights[:, None] * spread

    kernel = START
    for done in (0.0, 0.5):
        report(progress, done, "Fitting the spots")
        noise = max(_scatter(misses(kernel)[weights > 0]), 1e-3)
        kernel = _fit_kernel(lambda tried: misses(tried).ravel(), kernel, noise)
    squares = misses(kernel) ** 2
    unexplained = (squares.sum(axis=1) - 1.5 * noise**2 * seen.shape[1]) / (seen**2).sum(axis=1)
    if np.median(unexplained) > _MOST_UNEXPLAINED**2:
        raise InputError(
            "The bright spots are not centred on single cores. Focus the light into one core; "
            'or, for a resolution chart, measure from "edges".'
        )
    return as_coupling(kernel)


def _above_dark(values: np.ndarray, gain: np.ndarray, rings: Rings) -> np.ndarray:
    """Values less what the cores read unlit, which is not zero without a background."""
    light = values - np.ma.median(np.ma.masked_invalid(values), axis=1).filled(0)[:, None]
    if len(light) < 3:
        return light
    # Where the spot has moved on, the other frames show each core's own fluorescence.
    unlit = np.ma.masked_invalid(light)
    brightest = np.nan_to_num(light * gain).argmax(axis=1)
    unlit[np.arange(len(light))[:, None], rings.near[brightest]] = np.ma.masked
    dark = np.ma.median(unlit, axis=0)
    left = (unlit - dark).compressed()
    repeatable = left.size and _scatter(left) < 0.3 * _scatter(unlit.compressed())
    steady = np.abs(dark.filled(0)) < 5 * _scatter(dark.compressed()) if repeatable else False
    return light - dark.filled(0) * steady


def _lit_cores(light: np.ndarray, gain: np.ndarray, rings: Rings) -> tuple[np.ndarray, bool]:
    """The cores that are lit alone in one frame, and whether a saturated one was passed over."""
    known = np.isfinite(light)
    if not known.any():
        return np.empty(0, int), False
    level = np.where(known, light, 0)
    # A dim core's value is a noisy one.
    signal = level * np.minimum(gain, 1)
    least = max(_LEAST_HEIGHT * _scatter(signal[known]), 0.3 * signal.max())
    bright = signal > least
    peaks = np.flatnonzero(bright)
    peaks = peaks[level[peaks] >= level[rings.near[peaks]].max(axis=1)]
    clipped = ~known & (gain > 0)
    near_clipped = clipped[rings.near[peaks, :_SECOND_RING]].any(axis=1)
    peaks = peaks[~near_clipped]
    # In a lit patch or stripe, cores beyond the first ring are as bright as the peak.
    beyond = level[rings.near[peaks]] * (rings.distances[peaks] > 1.6)
    alone = beyond.max(axis=1) < 0.5 * level[peaks]
    if bright.mean() > 0.25 or alone.sum() < 0.5 * len(peaks):
        return np.empty(0, int), False
    return peaks[alone], bool(0 < clipped.mean() < 0.1)


def _fit_kernel(
    misses: Callable[[np.ndarray], np.ndarray], start: np.ndarray, noise: float
) -> np.ndarray:
    """The kernel with the least `misses`. Those far beyond `noise` count for less."""

    def scaled(kernel: np.ndarray) -> np.ndarray:
        return np.append(misses(kernel) / noise, (kernel[1] - START[1]) / BETA_DOUBT)

    return optimize.least_squares(
        scaled,
        start,
        bounds=BOUNDS,
        loss="soft_l1",
        f_scale=2.0,
        x_scale=[0.1, 1.0],
        ftol=1e-5,
        xtol=1e-4,
        max_nfev=25,
    ).x


def _scatter(values: np.ndarray) -> float:
    """A standard deviation about zero that ignores outliers."""
    return 1.4826 * float(np.median(np.abs(values)))
