"""A Metropolis move of σ² and γ² together with the intensities.

Given x, the Gibbs draws of σ² and γ² move by only √(2/N) of themselves, while the posterior can
be far wider, so a large bundle would take thousands of sweeps to cross it. This move proposes new
variances and moves x with them: shifted as its mean would shift, and stretched as its spread would
grow. It is a fixed, invertible map, accepted with its Jacobian, so the posterior is unchanged.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_oem.deconvolution.mcmc.columns import Columns, row_scales, weighted_residuals
from napari_oem.deconvolution.solver import Problem
from napari_oem.deconvolution.vb import FixedPoint
from napari_oem.numerics.compiled import kernel

_CLEAR_OF_ZERO = 4.0  # Standard deviations. Cores nearer to zero stay put, or would veto the move.
_PROPOSALS = 12
_STRIDES = np.array([1.5, 0.6, 0.2])


class Products(NamedTuple):
    """Every proposal's residuals mix three vectors, so its misfits need only their products.

    The three are the chain's residuals, K times the drift, and `spread_rows`.
    """

    spread_rows: np.ndarray  # K times the moving cores' distances from VB's mean.
    of_data: list[float]  # The upper triangle, by rows: the misfit comes first.
    of_prior: list[float]


class JointMove:
    """The move, laid out about VB's answer `point` and its per-core `std`."""

    def __init__(
        self, problem: Problem, columns: Columns, point: FixedPoint, std: np.ndarray
    ) -> None:
        system = problem.system
        self._hyperprior = hyperprior = problem.hyperprior
        self._size, self._count = system.size, len(system.observations.seen)
        self._moves = point.mean > _CLEAR_OF_ZERO * std
        self._moving_count = int(self._moves.sum())
        self._share = float(point.data_share)

        # How the mean moves with log λ.
        precisions = system.precisions(point.noise_variance, point.prior_variance)
        of_prior = system.precisions(np.inf, point.prior_variance) * system.residuals(point.mean)
        drift = np.zeros(system.size)
        system.solver(precisions).solve(of_prior @ system.matrix, drift, 1e-3)
        self._drift = drift * self._moves
        self._drift_rows = row_scales(system) * (system.matrix @ self._drift)
        self._mean = point.mean
        self._log_ratio = math.log(point.noise_variance / point.prior_variance)

        # The residuals already hold K times every core's distance, so the fewer kind is summed.
        most_move = 2 * self._moving_count > system.size
        fewer = np.flatnonzero(self._moves[columns.cores] != most_move)
        self._spread = columns, fewer, most_move, point.mean, weighted_residuals(system, point.mean)

        self._proposal = np.zeros((2, 2))
        block = np.ix_(hyperprior.free, hyperprior.free)
        self._proposal[block] = np.linalg.cholesky(np.linalg.inv(point.information[block]))

    def products(self, intensity: np.ndarray, residuals: np.ndarray) -> Products:
        """What the move needs of x. It does not depend on σ² or γ²."""
        spread_rows, sums = np.empty(len(residuals)), np.empty((2, 6))
        _multiply(*self._spread, self._drift_rows, intensity, residuals, spread_rows, sums)
        return Products(spread_rows, *sums.tolist())

    def __call__(
        self,
        intensity: np.ndarray,
        residuals: np.ndarray,
        products: Products,
        variances: tuple[float, float],
        b: float,
        rng: np.random.Generator,
    ) -> tuple[float, float]:
        """Return the new σ² and γ², updating `intensity` and its weighted `residuals` in place."""
        hyperprior, (noise, prior) = self._hyperprior, map(float, variances)
        lowest, highest = hyperprior.noise_range
        from_vb = math.log(noise / prior) - self._log_ratio

        def mixture(of_noise: float, of_prior: float) -> tuple[float, float, float]:
            """The drift and the spread to take off x for these changes of logs, and its stretch."""
            log_stretch = (self._share * of_noise + (1 - self._share) * of_prior) / 2
            shrink = -math.expm1(log_stretch)
            return of_prior - of_noise - shrink * from_vb, shrink, log_stretch

        def log_density(of_noise: float, of_prior: float) -> float:
            new_noise, new_prior = noise * math.exp(of_noise), prior * math.exp(of_prior)
            if of_noise and not lowest <= new_noise <= highest:
                return -math.inf
            *mix, log_stretch = mixture(of_noise, of_prior)
            return (
                self._moving_count * log_stretch
                - (self._count / 2 + hyperprior.noise_shape) * of_noise
                - (self._size / 2 + hyperprior.variance_shape) * of_prior
                - (b + _misfit(products.of_data, *mix) / 2) / new_noise
                - (hyperprior.variance_scale + _misfit(products.of_prior, *mix) / 2) / new_prior
            )

        change, density = (0.0, 0.0), log_density(0.0, 0.0)
        for jump_of_noise, jump_of_prior, threshold in self._jumps(rng):
            proposal = change[0] + jump_of_noise, change[1] + jump_of_prior
            proposed = log_density(*proposal)
            if density - proposed < threshold:
                change, density = proposal, proposed

        # The steps above ignore x ≥ 0. They are reversible, so one test at the end restores it.
        of_cores = self._moves, self._mean, self._drift, intensity, np.empty_like(intensity)
        of_rows = self._drift_rows, products.spread_rows, residuals
        if not _move_unless_negative(*mixture(*change)[:2], *of_cores, *of_rows):
            return noise, prior
        return noise * math.exp(change[0]), prior * math.exp(change[1])

    def _jumps(self, rng: np.random.Generator) -> list[list[float]]:
        """Proposed changes of log σ² and log γ², each with the fall in density that it may make."""
        stride, stays, chance = rng.random((3, _PROPOSALS))
        jumps = self._proposal @ rng.standard_normal((2, _PROPOSALS))
        jumps *= _STRIDES[(len(_STRIDES) * stride).astype(int)]
        # Where σ² presses against a limit, only γ² can move far.
        jumps[0] *= stays > 0.3
        return np.array([*jumps, -np.log1p(-chance)]).T.tolist()


def _misfit(products: list[float], drift: float, spread: float) -> float:
    rr, rd, rs, dd, ds, ss = products
    return rr + drift * (2 * rd + drift * dd + 2 * spread * ds) + spread * (2 * rs + spread * ss)


@kernel
def _multiply(
    columns: Columns,
    fewer: np.ndarray,
    most_move: bool,
    mean: np.ndarray,
    mean_residuals: np.ndarray,
    drift_rows: np.ndarray,
    intensity: np.ndarray,
    residuals: np.ndarray,
    spread_rows: np.ndarray,
    sums: np.ndarray,
) -> None:
    cores, starts, rows, entries, _ = columns
    for row in range(len(residuals)):
        spread_rows[row] = mean_residuals[row] - residuals[row] if most_move else 0.0
    for column in fewer:
        distance = intensity[cores[column]] - mean[cores[column]]
        distance = distance if most_move else -distance
        for k in range(starts[2 * column], starts[2 * column + 2]):
            spread_rows[rows[k]] -= distance * entries[k]
    for half in range(2):
        rr = rd = rs = dd = ds = ss = 0.0
        for core in range(len(cores)):
            at = np.uint64(half * len(cores) + core)
            r, d, s = residuals[at], drift_rows[at], spread_rows[at]
            rr, rd, rs = rr + r * r, rd + r * d, rs + r * s
            dd, ds, ss = dd + d * d, ds + d * s, ss + s * s
        sums[half, 0], sums[half, 1], sums[half, 2] = rr, rd, rs
        sums[half, 3], sums[half, 4], sums[half, 5] = dd, ds, ss


@kernel
def _move_unless_negative(
    of_drift: float,
    of_spread: float,
    moves: np.ndarray,
    mean: np.ndarray,
    drift: np.ndarray,
    intensity: np.ndarray,
    moved: np.ndarray,
    drift_rows: np.ndarray,
    spread_rows: np.ndarray,
    residuals: np.ndarray,
) -> bool:
    negative = 0
    for i in range(len(intensity)):
        spread = moves[i] * (intensity[i] - mean[i])
        moved[i] = intensity[i] - of_drift * drift[i] - of_spread * spread
        negative += moved[i] < 0
    if negative:
        return False
    for i in range(len(intensity)):
        intensity[i] = moved[i]
    for i in range(len(residuals)):
        residuals[i] += of_drift * drift_rows[i] + of_spread * spread_rows[i]
    return True
