"""Coupling from an opaque target with sharp edges.

Light enters most cores either fully or not at all, so what a dark core beside an edge shows has
leaked into it. A few cores are cut by an edge, and take any share. Which core is which, the dark
and bright levels, and the kernel are found together, by mean-field expectation-maximisation.
No straight edge and no direction is assumed.
"""

import warnings

import numpy as np
from scipy import ndimage, sparse, special
from skimage.filters import threshold_otsu

from napari_oem.bundle.coupling.rings import (
    BETA_DOUBT,
    BOUNDS,
    START,
    Rings,
    as_coupling,
)
from napari_oem.errors import InputError, OEMWarning
from napari_oem.model.coupling import Coupling
from napari_oem.progress import Progress, report

_MOST_ROUNDS = 40
_FEWEST_ROUNDS = 6
_SETTLED = 3e-4  # Change of the own core's share in one round.
_SWEEPS = 4
_CUT_SHARES = (0.05, 0.45)  # Least and most, among cores whose neighbours are half dark.
_SURPRISE = 1e-3  # Chance that a core differs from all its neighbours.
_LEAST_NOISE = 0.01  # Of the contrast, like the next two.
_MOST_NOISE = 0.2
_MOST_TEXTURE = 0.06
_LEAST_OWN_SHARE = 0.27  # Less is likelier to be blur than coupling.
_LEVEL_CELL = 8.0  # Pitches. The dark and bright levels may change over a few of these.
_FEWEST_ON_A_SIDE = 20
_NOT_A_CHART = (
    "The frame does not show sharp edges between one dark and one bright level. Press an opaque "
    "chart against the probe, with bars several cores wide; or light one core, and measure "
    'from "spots".'
)


def coupling_from_edges(
    values: np.ndarray, gain: np.ndarray, rings: Rings, progress: Progress | None
) -> Coupling:
    """The coupling in ``(T, N)`` core values. `gain` is 0 for a dead core."""
    charts = [_Chart(frame, gain, rings) for frame in values]
    kernel, shares, own = START, rings.rows_of_h(START), 0.0
    for finished in range(_MOST_ROUNDS):
        charts = [chart for chart in charts if chart.usable]
        if not charts:
            break
        report(progress, finished / _MOST_ROUNDS, "Fitting the edges")
        slopes = [(rings.rows_of_h(kernel + nudge) - shares) / 1e-3 for nudge in 1e-3 * np.eye(2)]
        normal = np.diag([1e-6, BETA_DOUBT**-2])
        pull = np.array([0, (START[1] - kernel[1]) / BETA_DOUBT**2])
        for chart in charts:
            chart.infer_light(shares)
            terms = chart.normal_equations(shares, slopes)
            normal, pull = normal + terms[0], pull + terms[1]
        step = np.linalg.solve(normal, pull)
        step /= max(1, abs(step[0]) / 0.1, abs(step[1]) / 0.3)
        kernel = np.clip(kernel + step, *BOUNDS)
        shares = rings.rows_of_h(kernel)
        for chart in charts:
            chart.fit_levels(shares)
        before, own = own, as_coupling(kernel).shares()[0]
        if abs(own - before) < _SETTLED and finished >= _FEWEST_ROUNDS:
            break
    charts = [chart for chart in charts if chart.usable and max(chart.variances) < _MOST_NOISE**2]
    if not charts:
        raise InputError(_NOT_A_CHART)
    if own < _LEAST_OWN_SHARE or min(chart.texture() for chart in charts) > _MOST_TEXTURE**2:
        warnings.warn(
            f"The edges are soft or lie between many greys, so that only {own:.0%} of the light "
            "seems to stay in its core. Blur counts as coupling: press an opaque chart against "
            "the probe, and measure again.",
            OEMWarning,
            stacklevel=3,
        )
    return as_coupling(kernel)


class _Chart:
    """One frame: its dark and bright levels, and the light, 0 to 1, that entered each core."""

    def __init__(self, values: np.ndarray, gain: np.ndarray, rings: Rings) -> None:
        self.rings = rings
        self.known = np.isfinite(values) & (gain > 0.3)
        self.weights = np.where(self.known, np.minimum(gain, 1), 0)
        self.values = np.where(self.known, values, 0)
        self.usable = self.known.sum() > 2 * _FEWEST_ON_A_SIDE and np.ptp(values[self.known]) > 0
        if self.usable:
            smoothed = (self.values + self._ring_mean(self.values)) / 2
            self._set_levels(1.0 * (smoothed > threshold_otsu(smoothed[self.known])))
            filled = np.where(self.known, self.scaled, self._ring_mean(self.scaled))
            self.light, self.doubt = np.clip(2 * filled - 0.5, 0, 1), np.zeros(len(values))
            self.precision, self.cut_share = self.weights / 0.1**2, np.mean(_CUT_SHARES)

    def infer_light(self, shares: np.ndarray) -> None:
        """Update each core's light and its variance, given H's rows and the other cores."""
        leak = self._matrix(shares)
        sharpness = self._matrix(shares**2).T @ self.precision + 1e-2
        for _ in range(_SWEEPS):
            excess = leak.T @ (self.precision * (self.scaled - leak @ self.light))
            beside = self.light[self.rings.near[:, 1:7]].mean(axis=1)
            on_edge = 4 * beside * (1 - beside)
            mean, self.doubt, cut = _posterior(
                self.light + excess / sharpness, sharpness**-0.5, beside, self.cut_share * on_edge
            )
            self.light += 0.5 * (mean - self.light)
            self.cut_share = np.clip(cut @ on_edge / (on_edge @ on_edge + 1e-9), *_CUT_SHARES)

    def normal_equations(
        self, shares: np.ndarray, slopes: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """A Gauss-Newton step's terms for the kernel, with contrast and offset left free."""
        parts = [*slopes, shares]
        columns = np.array([*(self._matrix(part) @ self.light for part in parts), self.known])
        normal = (columns * self.precision) @ columns.T
        pull = columns @ (self.precision * (self.scaled - columns[2]))
        doubts = (self.doubt[self.rings.near] * self.precision[:, None]).astype(np.float32)
        spread = np.array([[np.vdot(a * doubts, b) for b in parts] for a in parts])
        normal[:3, :3] += spread
        pull[:3] -= spread[2]
        levels = normal[:2, 2:] @ np.linalg.pinv(normal[2:, 2:])
        return normal[:2, :2] - levels @ normal[2:, :2], pull[:2] - levels @ pull[2:]

    def fit_levels(self, shares: np.ndarray) -> None:
        """Estimate the two levels and their noise anew."""
        leaving = self._matrix(shares) @ self.light
        self._set_levels(leaving)
        self.miss = (self.scaled - leaving) * self.known
        sides = self._sides()
        self.usable &= min(side.sum() for side in sides) >= _FEWEST_ON_A_SIDE
        if self.usable:
            squares = self.miss**2 + self._matrix(shares**2) @ self.doubt
            patches = (squares + 6 * self._ring_mean(squares)) / 7
            self.variances = [1.1 * np.median((patches * self.weights)[side]) for side in sides]
            variance = np.interp(leaving, [0, 1], self.variances) + _LEAST_NOISE**2
            # Patches that fit badly, such as bars finer than the cores, count for less.
            self.precision = self.weights / np.maximum(variance, patches * self.weights / 3)

    def texture(self) -> float:
        """The variance, left unexplained, that neighbours share: greys rather than noise."""
        shared = self._ring_mean(self.miss * self._ring_mean(self.miss))
        return max(float(np.median(shared[side])) for side in self._sides())

    def _sides(self) -> list[np.ndarray]:
        return [self.known & (self.light < 0.5), self.known & (self.light >= 0.5)]

    def _matrix(self, rows: np.ndarray) -> sparse.csr_array:
        starts = np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32)
        return sparse.csr_array((rows.ravel(), self.rings.near.ravel(), starts), (len(rows),) * 2)

    def _ring_mean(self, values: np.ndarray) -> np.ndarray:
        ring = self.rings.near[:, 1:7]
        return (values * self.known)[ring].sum(axis=1) / np.maximum(self.known[ring].sum(axis=1), 1)

    def _set_levels(self, leaving: np.ndarray) -> None:
        """Fit ``values = dark * (1 - leaving) + bright * leaving`` locally, as light is uneven."""
        places = (self.rings.positions - self.rings.positions.min(axis=0)) / _LEVEL_CELL
        cells = np.rint(places).astype(int)
        shape = tuple(cells.max(axis=0) + 1)
        index = np.ravel_multi_index(tuple(cells.T), shape)

        def local_sum(terms: np.ndarray) -> np.ndarray:
            grid = np.bincount(index, terms * self.weights, shape[0] * shape[1]).reshape(shape)
            # Where one level is not to be seen nearby, it is taken from further and further off.
            near, far = (ndimage.gaussian_filter(grid, width, mode="constant") for width in (1, 4))
            grid = near + 0.02 * far + 1e-3 * grid.mean()
            return ndimage.map_coordinates(grid, places.T, order=1, mode="nearest")

        shade = 1 - leaving
        darks, both, brights = (local_sum(x) for x in (shade**2, shade * leaving, leaving**2))
        in_dark, in_bright = local_sum(shade * self.values), local_sum(leaving * self.values)
        determinant = np.maximum(darks * brights - both**2, 1e-12)
        dark = (brights * in_dark - both * in_bright) / determinant
        contrast = (darks * in_bright - both * in_dark) / determinant - dark
        typical = float(np.median(contrast))
        self.usable &= typical > 0
        self.scaled = (self.values - dark) / np.maximum(
            contrast, 0.1 * typical if typical > 0 else 1
        )


def _posterior(
    seen: np.ndarray, noise: np.ndarray, beside: np.ndarray, cut_share: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean and variance of light that is 0, 1 or cut between, and the chance that it is cut."""
    seen = np.clip(seen, -3 * noise, 1 + 3 * noise)
    odds_cut = cut_share + _SURPRISE
    lean = np.clip(beside**2 / (beside**2 + (1 - beside) ** 2), _SURPRISE, 1 - _SURPRISE)
    low, high = -seen / noise, (1 - seen) / noise
    at_low, at_high = (np.exp(-np.minimum(z**2, 200) / 2) / np.sqrt(2 * np.pi) for z in (low, high))
    between = special.ndtr(high) - special.ndtr(low)
    dark = (1 - odds_cut) * (1 - lean) * at_low / noise
    bright = (1 - odds_cut) * lean * at_high / noise
    # The first two moments of a normal density over 0 to 1.
    first = seen * between + noise * (at_low - at_high)
    second = seen * first + noise**2 * between - noise * at_high
    total = dark + bright + odds_cut * between
    mean = (bright + odds_cut * first) / total
    variance = np.maximum((bright + odds_cut * second) / total - mean**2, 0)
    return mean, variance, odds_cut * between / total
