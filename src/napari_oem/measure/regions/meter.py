"""Reading one channel's regions, frame after frame."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from napari_oem.measure.noise import NoiseCurve
from napari_oem.measure.regions.roughness import Bands
from napari_oem.measure.regions.weights import RATIOS, Weights, weigh
from napari_oem.model.coupling import Coupling
from napari_oem.numerics.compiled import inner_kernel, kernel, lean_kernel
from napari_oem.progress import Progress, report

_REGIONS_A_STEP = 100
_LOWEST_POWER = float(np.log2(RATIOS[0]))
# Residuals that each count as one independent draw: neighbours' are correlated.
_FINE_OVERLAP, _COARSE_OVERLAP = 2.0, 4.0
# Roughness comes in patches and lines, so a window's mean square overstates a usual error.
_EVEN_SHARE = 0.8
# Student's t: a roughness read from n draws widens a 95% interval's square by 1 + this / n.
_STUDENT = 2.7
_LOST_DOUBT = 0.5  # How wrong the stand-in for a saturated core may be, as a share of it.


class Meter:
    """Turns a frame's core values into its regions' means and errors.

    `regions` are ``(P, 2)`` pixels each. `examples` is the ``(K, N)`` values of a few frames, and
    `live` marks the cores that can have one.
    """

    def __init__(
        self,
        regions: Sequence[np.ndarray],
        cores: np.ndarray,
        pitch: float,
        coupling: Coupling,
        examples: np.ndarray,
        live: np.ndarray,
        noise: NoiseCurve,
        progress: Progress | None = None,
    ) -> None:
        leak = coupling.matrix(cores, pitch)
        gains = leak.sum(axis=1)
        leak = sparse.csr_array(leak / gains[:, None])
        self._live, self._noise, self._scales = live, noise, live / gains
        variances = noise.variance(self._filled(examples, None)[0]) / gains**2
        self._bands = bands = Bands(cores / pitch, live, leak, examples / gains, variances)
        self._band_gains = np.concatenate([1 / bands.scene_gains, bands.noise_gains])
        parts = []
        for start in range(0, len(regions), _REGIONS_A_STEP):
            report(progress, start / len(regions), "Weighing the regions")
            some = regions[start : start + _REGIONS_A_STEP]
            parts.append(weigh(some, cores, pitch, leak, bands, variances.mean(axis=0)))
        self._weights = Weights(*map(np.concatenate, zip(*parts, strict=True)))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """``(3, R)``: means, their standard deviations, and the calibration's part in those.

        NaN for a region over a core that lacks a value.
        """
        values, lost = self._filled(values, self._bands.nearest)
        light = values * self._scales
        per_core = np.empty((len(values), 8))
        terms = self._noise, self._scales, self._band_gains
        _tabulate(values, lost, *self._bands.residuals(light), *terms, per_core)
        readings = np.empty((3, len(self._weights.sizes)))
        _read_regions(self._weights, per_core, lost, readings)
        return readings

    def _filled(
        self, values: np.ndarray, nearest: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`values` with a stand-in for each that is missing, and which live cores those are."""
        missing = ~np.isfinite(values)
        lost = missing & self._live
        filled = np.where(missing, 0.0, values)
        if nearest is not None and lost.any():
            # A saturated core is at least as bright as those around it.
            brightest = filled[nearest[lost]].max(axis=1)
            filled[lost] = np.where(brightest > 0, brightest, filled.max())
        return filled, lost


@lean_kernel
def _tabulate(
    values: np.ndarray,
    lost: np.ndarray,
    fine: np.ndarray,
    coarse: np.ndarray,
    noise: NoiseCurve,
    scales: np.ndarray,
    band_gains: np.ndarray,
    out: np.ndarray,
) -> None:
    """Gather what `_read_regions` needs of each core in one row."""
    for i in range(len(values)):
        value, scale = values[i], scales[i]
        of_flat, of_background = noise.flat[i] * value, noise.background[i] * (1 - value)
        shared = (of_flat * value + of_background * (1 - value)) * scale * scale
        variance = shared + max(noise.dark[i] + noise.shot[i] * value, 0.0) * scale * scale
        out[i, 0] = fine[i] * fine[i] * band_gains[0, i]
        out[i, 1] = variance * band_gains[2, i] * band_gains[0, i]
        out[i, 2] = coarse[i] * coarse[i] * band_gains[1, i]
        out[i, 3] = variance * band_gains[3, i] * band_gains[1, i]
        out[i, 4] = variance
        # Dividing by a noisy flat biases a value, and bias does not average out.
        out[i, 5] = (value - of_flat + of_background) * scale
        out[i, 6] = shared
        out[i, 7] = _LOST_DOUBT * abs(value) * scale if lost[i] else 0.0


@inner_kernel
def _above_zero(estimate: float, error: float) -> float:
    """Roughly the mean of a quantity that cannot be negative, measured with this error."""
    return (estimate + np.sqrt(estimate * estimate + error * error)) / 2


@inner_kernel
def _roughness(sums: np.ndarray) -> float:
    """γ² in a window, from its means of both bands' squares and of their noise.

    The last of `sums` is that of the window's squares. The fine band rules where it stands clear
    of the noise, and the coarse one elsewhere.
    """
    concentration = sums[5]
    fine_error = sums[1] * np.sqrt(2 * _FINE_OVERLAP * concentration)
    coarse = _above_zero(sums[2] - sums[3], sums[3] * np.sqrt(2 * _COARSE_OVERLAP * concentration))
    trust = coarse * coarse / (coarse * coarse + fine_error * fine_error + 1e-300)
    estimate = coarse + trust * (sums[0] - sums[1] - coarse)
    return _above_zero(estimate, fine_error * np.sqrt(trust))


@kernel
def _read_regions(
    weights: Weights, per_core: np.ndarray, lost: np.ndarray, out: np.ndarray
) -> None:
    sums = np.empty((2, 6))
    stop = 0
    for region in range(len(weights.sizes)):
        start, stop = stop, stop + weights.sizes[region]
        is_lost = False
        sums[:] = 0.0
        for k in range(start, stop):
            core = weights.cores[k]
            is_lost |= lost[core] & weights.under[k]
            for window in range(2):
                share = weights.windows[k, window]
                for column in range(5):
                    sums[window, column] += share * per_core[core, column]
                sums[window, 5] += share * share
        at_edge, between = _roughness(sums[0]), _roughness(sums[1])
        power = np.log2((at_edge + 1e-300) / (sums[0, 4] + 1e-300)) - _LOWEST_POWER
        level = int(min(max(power + 0.5, 0.0), weights.edge.shape[1] - 1.0))
        mixture = weights.mixtures[region, level]
        mean, variance, shared, doubt = 0.0, 0.0, 0.0, 0.0
        for k in range(start, stop):
            core, weight = weights.cores[k], 0.0
            for copy in range(len(mixture)):
                weight += mixture[copy] * weights.copies[k, copy]
            mean += weight * per_core[core, 5]
            variance += weight * weight * per_core[core, 4]
            shared += weight * weight * per_core[core, 6]
            doubt += abs(weight) * per_core[core, 7]
        at_edge *= 1 + _STUDENT * _FINE_OVERLAP * sums[0, 5]
        between *= 1 + _STUDENT * _FINE_OVERLAP * sums[1, 5]
        of_scene = at_edge * weights.edge[region, level] + between * weights.between[region]
        variance += _EVEN_SHARE * of_scene
        out[0, region] = np.nan if is_lost else mean
        out[1, region] = np.nan if is_lost else np.sqrt(variance + doubt * doubt)
        out[2, region] = np.nan if is_lost else np.sqrt(shared)
