"""Deconvolving frame after frame with a precomputed local filter.

The filter depends on λ = σ²/γ² alone. Each frame's σ² and γ² are read off cheap statistics, and
the frame goes through the filter of the nearest λ in steps of two, made when first needed.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from napari_oem.compiled import kernel
from napari_oem.deconvolution.correction import Corrector
from napari_oem.deconvolution.result import Deconvolution, gaussian_interval
from napari_oem.model.coupling import Coupling
from napari_oem.model.geometry import pitch_of
from napari_oem.model.local_filter import LocalFilter
from napari_oem.model.observations import observe
from napari_oem.model.prior import Field, Prior, length_in_pitches
from napari_oem.model.system import System
from napari_oem.progress import Progress
from napari_oem.recent import Recent

_KEPT_FILTERS = 8
_FURTHEST_LEVEL = 12
_PARTNER = 9  # Contrast is read between each core and this near neighbour, in the second ring.
_LEAST_CONTRAST = 0.05  # Of the noise variance: less cannot be told from none.
# How a core's posterior variance grows with λ at fixed γ², as a power, between two filters.
_GROWTH_WITH_RATIO = 0.8


class StreamingDeconvolver:
    """One channel's deconvolution, continued from that of an `example` frame.

    `prior` is what the user fixed. `measured_noise` and `noise_level` are the example's, from
    the calibration; without the first, the example's noise stays fixed.
    """

    def __init__(
        self,
        example: Deconvolution,
        cores: np.ndarray,
        dead: np.ndarray,
        coupling: Coupling,
        prior: Prior,
        *,
        measured_noise: np.ndarray | float | None,
        noise_level: float,
        ratio_is_fixed: bool,
        credible_level: float,
        progress: Progress | None,
    ) -> None:
        self.example, self.credible_level = example, credible_level
        self.pitch = pitch_of(cores)
        learnt = example.prior
        length = length_in_pitches(learnt, self.pitch)
        assert length is not None
        self.field = Field(length, learnt.kappa, learnt.variance, learnt.mean)
        self._prior, self._ratio_is_fixed = prior, ratio_is_fixed

        # A core that is saturated in the example may well be usable later.
        stand_ins = np.where(np.isfinite(example.observed), example.observed, learnt.mean)
        stand_ins[dead] = np.nan
        observations = observe(stand_ins, cores, self.pitch, coupling, noise_std=example.noise_std)
        self.observations = observations
        self.noise_variance = observations.least_noise_variance
        self._follows_noise = measured_noise is not None and noise_level > 0
        self._noise_level = noise_level
        self._camera_variance = self.noise_variance
        if measured_noise is not None:
            learnt_multiple = np.nanmedian(np.divide(example.noise_std, measured_noise))
            self._camera_variance /= float(learnt_multiple) ** 2

        self._gains = observations.leak.sum(axis=1)
        seen, weights = observations.seen, observations.weights
        nearest = KDTree(cores[seen]).query(cores, k=[min(_PARTNER + 1, len(seen))])[1]
        self._partners = seen[nearest[:, 0]].astype(np.uint32)
        of_partners = weights[self._partners]
        self._pair_weights = weights * of_partners / (weights + of_partners)
        self._contrast = self._contrast_of(self._centre(example.observed)[2], self._camera_variance)

        self._filters = Recent(_KEPT_FILTERS)
        self.filter(0, progress)
        self._correct = Corrector(System(observations, self.field))

    def filter(self, level: int, progress: Progress | None = None) -> LocalFilter:
        """The filter for 2 ** `level` times the example's λ."""
        noise = self.noise_variance * 2.0**level
        return self._filters.get(
            level, lambda: LocalFilter(self.observations, self.field, noise, progress)
        )

    def __call__(self, values: np.ndarray, noise_level: float, pooled: float = 1.0) -> "Solved":
        """Deconvolve one frame's ``(N,)`` values.

        A frame that will be one of `pooled` gets a prior that many times wider, which keeps the
        detail that their average can afford.
        """
        centred, mean, differences, lost = self._centre(values)
        noise, prior = self._variances(differences, noise_level)
        prior *= pooled
        ratio = (noise / self.noise_variance) / (prior / self.field.variance)
        level = max(-_FURTHEST_LEVEL, min(round(math.log2(ratio)), _FURTHEST_LEVEL))
        local = self.filter(level)
        deviations = local.apply(centred)

        missing = ~np.isfinite(values) & (self.observations.weights > 0) if lost else None
        lowest = -mean if self.example.method == "admm" else -math.inf
        if lost or not local.is_complete or (lowest > -math.inf and deviations.min() < lowest):
            variances = prior * self.noise_variance / self.field.variance * 2.0**level, prior
            deviations = self._correct(
                deviations, centred, missing, lowest, variances, polish=not local.is_complete
            )
        off_level = (ratio / 2.0**level) ** _GROWTH_WITH_RATIO
        return Solved(
            self, values, deviations, mean, missing, noise, prior, level, local, off_level
        )

    def _centre(self, values: np.ndarray) -> tuple[np.ndarray, float, float, int]:
        centred = np.empty(len(values), np.float32)
        fixed = math.nan if self._prior.mean is None else float(self._prior.mean)
        bundle = self._gains, self.observations.weights, self._partners, self._pair_weights
        mean, differences, lost = _centre(np.ascontiguousarray(values), *bundle, fixed, centred)
        return centred, self.field.mean if math.isnan(mean) else mean, differences, lost

    def _contrast_of(self, differences: float, camera_variance: float) -> float:
        return max(differences - camera_variance, _LEAST_CONTRAST * camera_variance)

    def _variances(self, differences: float, noise_level: float) -> tuple[float, float]:
        """A frame's σ² and γ². Noise beyond the camera's is misfit, and scales with the scene."""
        camera = self._camera_variance
        if self._follows_noise and noise_level > 0:
            camera *= (noise_level / self._noise_level) ** 2
        contrast = 1.0
        if self._prior.variance is None and math.isfinite(differences):
            contrast = self._contrast_of(differences, camera) / self._contrast
        noise = camera + (self.noise_variance - self._camera_variance) * contrast
        if self._ratio_is_fixed:
            contrast = noise / self.noise_variance
        return noise, self.field.variance * contrast


@dataclass
class Solved:
    """One frame's intensities, as `mean` + `deviations`, and what its uncertainty needs."""

    source: StreamingDeconvolver
    values: np.ndarray
    deviations: np.ndarray
    mean: float
    missing: np.ndarray | None  # Cores that this frame lacks, beyond the dead ones.
    noise_variance: float
    prior_variance: float
    level: int
    filter: LocalFilter
    off_level: float  # Corrects the cores' variance for λ lying between two filters.
    _shares: np.ndarray | None = None

    def shares(self) -> np.ndarray:
        """Each core's posterior variance at the filter's λ, as a share of γ²."""
        if self.missing is None:
            return self.filter.shares
        if self._shares is None:
            self._shares = self.filter.shares_without(self.missing)
        return self._shares

    def fit(self) -> Deconvolution:
        """As `deconvolve` would give it. The history is still the example frame's."""
        source, example = self.source, self.source.example
        intensity = self.mean + self.deviations.astype(float)
        if example.method == "admm":
            intensity = np.maximum(intensity, 0)
        std = np.sqrt(self.shares() * self.prior_variance * self.off_level)
        lower, upper = gaussian_interval(intensity, std, source.credible_level, example.method)
        return replace(
            example,
            observed=self.values,
            intensity=intensity,
            std=std,
            lower=lower,
            upper=upper,
            noise_std=example.noise_std * math.sqrt(self.noise_variance / source.noise_variance),
            regularisation=self.noise_variance / self.prior_variance,
            prior=replace(example.prior, variance=self.prior_variance, mean=self.mean),
        )


@kernel
def _centre(
    values: np.ndarray,
    gains: np.ndarray,
    weights: np.ndarray,
    partners: np.ndarray,
    pair_weights: np.ndarray,
    mean: float,
    centred: np.ndarray,
) -> tuple[float, float, int]:
    """Fill `centred` with y − Hm. Return m, the partners' mean square difference, and how many
    live cores lack a value. Noise alone would make that difference σ².
    """
    total, total_gain, lost = 0.0, 0.0, 0
    for i in range(len(values)):
        is_usable = weights[i] > 0 and abs(values[i]) < np.inf
        total += values[i] if is_usable else 0.0
        total_gain += gains[i] if is_usable else 0.0
        lost += weights[i] > 0 and not is_usable
    if np.isnan(mean):
        mean = total / total_gain
    for i in range(len(values)):
        centred[i] = values[i] - mean * gains[i]
    squares, pairs = 0.0, 0
    for i in range(len(values)):
        difference = np.float64(centred[i] - centred[partners[i]])
        is_usable = abs(difference) < np.inf
        squares += pair_weights[i] * difference * difference if is_usable else 0.0
        pairs += 1 if is_usable else 0
    for i in range(len(values)):
        centred[i] = centred[i] if abs(centred[i]) < np.inf else 0.0
    return mean, squares / np.float64(pairs), lost
