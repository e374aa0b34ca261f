"""Deconvolving frame after frame with a precomputed local filter.

The filter depends on λ = σ²/γ² alone. Each frame's σ² and γ² are read off cheap statistics, and
the frame goes through the filter of the nearest λ in steps of two, made when first needed.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from napari_oem.deconvolution.correction import Corrector
from napari_oem.deconvolution.result import Deconvolution, gaussian_interval
from napari_oem.methods import METHODS
from napari_oem.model.coupling import Coupling
from napari_oem.model.covariance import neighbour_share
from napari_oem.model.geometry import pitch_of
from napari_oem.model.local_filter import LocalFilter
from napari_oem.model.observations import observe
from napari_oem.model.prior import Prior, as_field, updated
from napari_oem.model.system import System
from napari_oem.numerics.cache import RecentCache
from napari_oem.numerics.compiled import lean_kernel
from napari_oem.progress import Progress

_KEPT_FILTERS = 8
_FURTHEST_LEVEL = 30
# Contrast is read between cores this many pitches apart: the nearer, unless noise drowns it.
_SPANS = (2.0, 6.0)
_CLEAR_OF_NOISE = 3.0
_STEADY_NOISE = 0.05  # In logs. The quick reading of the noise scatters by about this.
_LEAST_CONTRAST = 0.05  # Of the noise variance: less cannot be told from none.
# How a core's posterior variance grows with λ at fixed γ², as a power, between two filters.
_GROWTH_WITH_RATIO = 0.8


class StreamingDeconvolver:
    """One channel's deconvolution, continued from that of an `example` frame.

    `prior` is what the user fixed. `noise_level` is the calibration's quick reading of the
    example's noise; without it, the noise stays fixed.
    """

    def __init__(
        self,
        example: Deconvolution,
        cores: np.ndarray,
        dead: np.ndarray,
        coupling: Coupling,
        prior: Prior,
        *,
        noise_level: float | None,
        ratio_is_fixed: bool,
        credible_level: float,
        progress: Progress | None,
    ) -> None:
        self.example, self.credible_level = example, credible_level
        self.method, self.pitch = METHODS[example.method], pitch_of(cores)
        self.field = learnt = as_field(example.prior, self.pitch)
        self._prior, self._ratio_is_fixed = prior, ratio_is_fixed

        # A core that is saturated in the example may well be usable later.
        stand_ins = np.where(np.isfinite(example.observed), example.observed, learnt.mean)
        stand_ins[dead] = np.nan
        observations = observe(stand_ins, cores, self.pitch, coupling, noise_std=example.noise_std)
        self.observations = observations
        self.noise_variance = observations.least_noise_variance
        self._noise_level = noise_level

        self._gains = observations.leak.sum(axis=1)
        seen, weights = observations.seen, observations.weights
        self._is_live = weights > 0
        tree, turns = KDTree(cores[seen]), np.arange(len(cores))
        directions = self.pitch * np.column_stack([np.cos(turns), np.sin(turns)])
        partners = seen[[tree.query(cores + apart * directions)[1] for apart in _SPANS]]
        self._partners = partners.astype(np.uint32)
        self._pair_weights = weights * weights[partners] / (weights + weights[partners])
        self._pair_weights[partners == turns] = 0
        centred = self._centre(example.observed)[0]
        self._excesses = [self._excess(centred, span, self.noise_variance) for span in (0, 1)]
        # In a blank example the excess is mostly chance, and the prior says better what γ² means.
        self._contrasts = [
            excess
            if excess > self.noise_variance
            else learnt.variance * neighbour_share(learnt.length / apart, learnt.kappa)
            for excess, apart in zip(self._excesses, _SPANS, strict=True)
        ]

        self._filters = RecentCache(_KEPT_FILTERS)
        self._last_shares = RecentCache(1)
        self.filter(0, progress)
        self.system = System(observations, self.field)
        self._correct = Corrector(self.system)

    def filter(self, level: int, progress: Progress | None = None) -> LocalFilter:
        """The filter for 2 ** `level` times the example's λ."""
        noise = self.noise_variance * 2.0**level
        return self._filters.get(
            level, lambda: LocalFilter(self.observations, self.field, noise, progress)
        )

    def shares_without(self, lost: np.ndarray, level: int, local: LocalFilter) -> np.ndarray:
        """Under a still probe, the same cores are saturated frame after frame."""
        return self._last_shares.get((level, lost.tobytes()), lambda: local.shares_without(lost))

    def __call__(self, values: np.ndarray, noise_level: float, pooled: float = 1.0) -> "Solved":
        """Deconvolve one frame's ``(N,)`` values.

        A frame that will be one of `pooled` gets a prior that many times wider, which keeps the
        detail that their average can afford.
        """
        centred, mean = self._centre(values)
        noise, prior = self._variances(centred, noise_level)
        lost = np.flatnonzero(~np.isfinite(centred) & self._is_live)
        self._correct.fill(centred, lost)
        prior *= pooled
        ratio = (noise / self.noise_variance) / (prior / self.field.variance)
        level = max(-_FURTHEST_LEVEL, min(round(math.log2(ratio)), _FURTHEST_LEVEL))
        local = self.filter(level)
        deviations = local.apply(centred)

        lowest = -mean if self.method.is_constrained else -math.inf
        if len(lost) or not local.is_complete or (lowest > -math.inf and deviations.min() < lowest):
            variances = prior * self.noise_variance / self.field.variance * 2.0**level, prior
            deviations = self._correct(
                deviations, centred, lost, lowest, variances, polish=not local.is_complete
            )
        off_level = (ratio / 2.0**level) ** _GROWTH_WITH_RATIO
        return Solved(
            self, values, centred, deviations, mean, lost, noise, prior, level, local, off_level
        )

    def _centre(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """y − Hm, and m."""
        values = np.ascontiguousarray(values)
        mean = _average(values, self._gains, self._is_live)
        if self._prior.mean is not None or math.isnan(mean):
            mean = self.field.mean
        return (values - mean * self._gains).astype(np.float32), mean

    def _excess(self, centred: np.ndarray, span: int, noise_variance: float) -> float:
        """What the scene adds to the differences between partners. NaN if there are none."""
        pairs = self._partners[span], self._pair_weights[span]
        return _mean_square_difference(centred, *pairs) - noise_variance

    def _contrast(self, centred: np.ndarray, span: int, noise_variance: float) -> float:
        """What this frame's scene adds to those differences, on the scale of `_contrasts`."""
        change = self._excess(centred, span, noise_variance) - self._excesses[span]
        least = min(self._contrasts[span], _LEAST_CONTRAST * noise_variance)
        return max(self._contrasts[span] + change, least)

    def _variances(self, centred: np.ndarray, noise_level: float) -> tuple[float, float]:
        """A frame's σ² and γ²."""
        noise = self.noise_variance
        if self._noise_level and noise_level > 0:
            change = math.log(noise_level / self._noise_level)
            noise *= math.exp(2 * change * min(1.0, (change / (2 * _STEADY_NOISE)) ** 2))
        contrast = 1.0
        if self._prior.variance is None:
            near = self._contrast(centred, 0, noise)
            contrast = near / self._contrasts[0]
            if min(near / noise, self._contrasts[0] / self.noise_variance) < _CLEAR_OF_NOISE:
                contrast = self._contrast(centred, 1, noise) / self._contrasts[1]
            contrast = contrast if math.isfinite(contrast) else 1.0
        if self._ratio_is_fixed:
            contrast = noise / self.noise_variance
        return noise, self.field.variance * contrast


@dataclass
class Solved:
    """One frame's intensities, as `mean` + `deviations`, and what its uncertainty needs."""

    source: StreamingDeconvolver
    values: np.ndarray
    centred: np.ndarray  # y − Hm, with stand-ins for missing values.
    deviations: np.ndarray
    mean: float
    lost: np.ndarray  # Cores that this frame lacks, beyond the dead ones.
    noise_variance: float
    prior_variance: float
    level: int
    filter: LocalFilter
    off_level: float  # Corrects the cores' variance for λ lying between two filters.
    _shares: np.ndarray | None = None

    def shares(self) -> np.ndarray:
        """Each core's posterior variance at the filter's λ, as a share of γ²."""
        if not len(self.lost):
            return self.filter.shares
        if self._shares is None:
            self._shares = self.source.shares_without(self.lost, self.level, self.filter)
        return self._shares

    def pull(self) -> np.ndarray:
        """See `System.pull`."""
        system = self.source.system
        precisions = system.precisions(self.noise_variance, self.prior_variance)
        precisions[self.lost] = 0.0
        return system.pull(self.deviations.astype(float), self.centred, precisions)

    def fit(self) -> Deconvolution:
        """As `deconvolve` would give it. The history is still the example frame's."""
        source, example = self.source, self.source.example
        intensity = self.mean + self.deviations.astype(float)
        if source.method.is_constrained:
            intensity = np.maximum(intensity, 0)
        std = np.sqrt(self.shares() * self.prior_variance * self.off_level)
        lower, upper = gaussian_interval(intensity, std, source.credible_level, source.method)
        return replace(
            example,
            observed=self.values,
            intensity=intensity,
            std=std,
            lower=lower,
            upper=upper,
            noise_std=example.noise_std * math.sqrt(self.noise_variance / source.noise_variance),
            regularisation=self.noise_variance / self.prior_variance,
            prior=updated(example.prior, variance=self.prior_variance, mean=self.mean),
            _pull=None,
        )


@lean_kernel
def _average(values: np.ndarray, gains: np.ndarray, is_live: np.ndarray) -> float:
    total, total_gain = 0.0, 0.0
    for i in range(len(values)):
        is_usable = is_live[i] & (abs(values[i]) < np.inf)
        total += values[i] if is_usable else 0.0
        total_gain += gains[i] if is_usable else 0.0
    return total / total_gain


@lean_kernel
def _mean_square_difference(values: np.ndarray, partners: np.ndarray, weights: np.ndarray) -> float:
    """Weighted so that noise alone would make it σ²."""
    squares, pairs = 0.0, 0.0
    for i in range(len(values)):
        difference = np.float64(values[i] - values[partners[i]])
        is_usable = (abs(difference) < np.inf) & (weights[i] > 0)
        squares += weights[i] * difference * difference if is_usable else 0.0
        pairs += 1.0 if is_usable else 0.0
    return squares / pairs
