"""A Metropolis move of σ² and γ² together with the intensities.

Given x, the Gibbs draws of σ² and γ² move by only √(2/N) of themselves, while the posterior can
be far wider, so a large bundle would take thousands of sweeps to cross it. This move proposes new
variances and carries x along: shifted as its mean would shift, and stretched as its spread would
grow. It is a fixed, invertible map, accepted with its Jacobian, so the posterior is unchanged.
"""

import math

import numpy as np

from napari_oem.deconvolution.solver import Problem
from napari_oem.deconvolution.vb import FixedPoint

_CLEAR_OF_ZERO = 4.0  # Standard deviations. Cores nearer to zero stay put, or would veto the move.
_PROPOSALS = 6
_STRIDES = np.array([1.5, 0.6, 0.2])


class JointMove:
    """The move, laid out about VB's answer `point` and its per-core `std`."""

    def __init__(self, problem: Problem, point: FixedPoint, std: np.ndarray) -> None:
        self._system = system = problem.system
        self._hyperprior = hyperprior = problem.hyperprior
        self._count = len(system.observations.seen)
        self._carried = (point.mean > _CLEAR_OF_ZERO * std).astype(float)
        self._carried_count = float(self._carried.sum())
        self._share = point.data_share

        # How the mean moves with log λ.
        precisions = system.precisions(point.noise_variance, point.prior_variance)
        of_prior = system.precisions(np.inf, point.prior_variance) * system.residuals(point.mean)
        drift = np.zeros(system.size)
        system.solver(precisions).solve(of_prior @ system.matrix, drift, 1e-3)
        self._drift = drift * self._carried
        self._drift_rows = system.matrix @ self._drift
        self._mean = point.mean
        self._log_ratio = math.log(point.noise_variance / point.prior_variance)

        self._proposal = np.zeros((2, 2))
        block = np.ix_(hyperprior.free, hyperprior.free)
        self._proposal[block] = np.linalg.cholesky(np.linalg.inv(point.information[block]))

    def __call__(
        self,
        intensity: np.ndarray,
        residuals: np.ndarray,
        noise: float,
        prior: float,
        b: float,
        rng: np.random.Generator,
    ) -> tuple[float, float]:
        """Return the new σ² and γ², updating `intensity` and `residuals` in place."""
        system, hyperprior = self._system, self._hyperprior
        centre = self._mean + self._drift * (math.log(noise / prior) - self._log_ratio)
        spread = self._carried * (intensity - centre)
        rows = np.stack([residuals, self._drift_rows, system.matrix @ spread])
        # Every proposal's residuals mix these three, so its misfits need only their products.
        of_data, of_prior = rows[:, : system.size], rows[:, system.size :]
        data_products = np.einsum("ai,bi->ab", of_data * system.observations.weights, of_data)
        prior_products = np.einsum("ai,bi->ab", of_prior, of_prior)

        lowest, highest = hyperprior.noise_range

        def mixture(change: np.ndarray) -> tuple[np.ndarray, float]:
            log_stretch = (self._share * change[0] + (1 - self._share) * change[1]) / 2
            return np.array([1.0, change[1] - change[0], -math.expm1(log_stretch)]), log_stretch

        def log_density(change: np.ndarray) -> float:
            new_noise, new_prior = noise * math.exp(change[0]), prior * math.exp(change[1])
            if change[0] and not lowest <= new_noise <= highest:
                return -math.inf
            mix, log_stretch = mixture(change)
            return (
                self._carried_count * log_stretch
                - (self._count / 2 + hyperprior.noise_shape) * change[0]
                - (system.size / 2 + hyperprior.variance_shape) * change[1]
                - (b + mix @ data_products @ mix / 2) / new_noise
                - (hyperprior.variance_scale + mix @ prior_products @ mix / 2) / new_prior
            )

        change = np.zeros(2)
        density = log_density(change)
        strides = _STRIDES[rng.integers(len(_STRIDES), size=(_PROPOSALS, 1))]
        jumps = strides * rng.standard_normal((_PROPOSALS, 2)) @ self._proposal.T
        # Where σ² presses against a limit, only γ² can move far.
        jumps[rng.random(_PROPOSALS) < 0.3, 0] = 0.0
        for jump, threshold in zip(jumps, rng.standard_exponential(_PROPOSALS), strict=True):
            proposed = log_density(change + jump)
            if density - proposed < threshold:
                change, density = change + jump, proposed

        # The steps above ignore x ≥ 0. They are reversible, so one test at the end restores it.
        mix = mixture(change)[0]
        moved = intensity - mix[1] * self._drift - mix[2] * spread
        if moved.min() < 0:
            return noise, prior
        intensity[:] = moved
        residuals += mix[1] * rows[1] + mix[2] * rows[2]
        return noise * math.exp(change[0]), prior * math.exp(change[1])
