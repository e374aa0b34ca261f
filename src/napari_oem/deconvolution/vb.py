"""Variational Bayes: a Gaussian over the intensities, alternating with σ², b and γ².

With the hat matrix ``P = H A⁻¹ Hᵀ / σ²``, both trace terms follow from one trace:
``tr(HᵀH A⁻¹) = σ² tr P`` and ``tr(Δ⁻¹A⁻¹) = γ² (N − tr P)``. Fixed random probes give it.

The plain updates crawl, so their fixed point is found by quasi-Newton steps instead. The same
probes give ``tr P²``, and with it the Fisher information that the steps start from.
"""

from dataclasses import dataclass

import numpy as np

from napari_oem.deconvolution.settings import Settings
from napari_oem.deconvolution.solver import Estimate, Problem
from napari_oem.progress import Progress, report, span

_PROBED_VALUES = 40_000  # Probes times cores. A large bundle averages by itself.
_FEWEST_PROBES, _MOST_PROBES = 3, 31
_ROUGH_SOLVE, _FINE_SOLVE = 1e-3, 1e-5
_SETTLED = 2e-3  # Relative change in σ² and γ².
_LONGEST_STEP = 1.0


@dataclass(frozen=True)
class FixedPoint:
    """Where the updates settle."""

    mean: np.ndarray
    noise_variance: float
    prior_variance: float
    data_share: float  # tr P / N: how much the values decide, rather than the prior.
    information: np.ndarray  # About (log σ², log γ²), with x integrated out.
    history: dict[str, np.ndarray]
    trouble: str


def run(problem: Problem, settings: Settings, progress: Progress | None) -> Estimate:
    """The mean and standard deviation of q(x) at the fixed point."""
    point = find_fixed_point(problem, settings.max_iterations, span(progress, 0.0, 0.5))
    variances = point.noise_variance, point.prior_variance
    std = problem.gaussian_std(*variances, span(progress, 0.5, 1.0))
    return Estimate(point.mean, std, *variances, point.history, point.trouble)


def find_fixed_point(
    problem: Problem, max_iterations: int, progress: Progress | None
) -> FixedPoint:
    """Solve the corrected VB updates for σ² and γ², and return q(x)'s mean there."""
    hyperprior = problem.hyperprior
    updates = _Updates(problem)
    logs = np.log([problem.noise_variance, problem.system.field.variance])
    limits = np.log(hyperprior.noise_range)
    visited, changes = [], []
    step = last_slope = None
    for iteration in range(max_iterations):
        report(progress, iteration / (iteration + 4), "Estimating noise and contrast")
        variances = np.exp(logs)
        slope, information = updates.evaluate(*variances)
        if step is None or last_slope is None:
            curvature = information
        else:
            curvature = _secant_update(curvature, step, last_slope - slope, information)
        step, last_slope = _newton_step(slope, curvature, hyperprior.free, limits - logs[0]), slope
        visited.append(variances)
        changes.append(np.abs(step).max())
        # A first guess is often good already; a second look confirms it.
        if changes[-1] < _SETTLED and (iteration > 0 or not hyperprior.free.any()):
            break
        logs = logs + step

    trouble = ""
    if changes[-1] >= _SETTLED:
        trouble = f"noise and contrast were still changing after {max_iterations} iterations"
    elif not updates.refine_mean():
        trouble = "the linear solver did not reach its tolerance"
    noise, prior = np.transpose(visited)
    history = {"noise_variance": noise, "prior_variance": prior, "change": np.array(changes)}
    share = updates.trace / problem.system.size
    return FixedPoint(updates.mean(), noise[-1], prior[-1], share, information, history, trouble)


def _newton_step(
    slope: np.ndarray, curvature: np.ndarray, free: np.ndarray, noise_limits: np.ndarray
) -> np.ndarray:
    step = np.zeros(2)
    step[free] = np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
    if free[0] and not noise_limits[0] <= step[0] <= noise_limits[1]:
        step[0] = np.clip(step[0], *noise_limits)
        step[1] = free[1] * (slope[1] - curvature[1, 0] * step[0]) / curvature[1, 1]
    return step / max(1.0, np.abs(step).max() / _LONGEST_STEP)


def _secant_update(
    curvature: np.ndarray, step: np.ndarray, fall: np.ndarray, fallback: np.ndarray
) -> np.ndarray:
    """BFGS: real scenes bend the likelihood otherwise than the Fisher information expects."""
    pushed = curvature @ step
    if step @ fall <= 0.05 * (step @ pushed):
        return fallback
    forgotten = np.outer(pushed, pushed) / (step @ pushed)
    return curvature - forgotten + np.outer(fall, fall) / (step @ fall)


class _Updates:
    """How far σ² and γ² are from satisfying their updates. Solves start from the last ones."""

    def __init__(self, problem: Problem) -> None:
        self._system = system = problem.system
        self._hyperprior = problem.hyperprior
        observations = system.observations
        self._count = len(observations.seen)
        probes = int(np.clip(_PROBED_VALUES // self._count, _FEWEST_PROBES, _MOST_PROBES))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (probes, system.size))
        self._signs = signs * (observations.weights > 0)
        self._roots = np.sqrt(observations.weights)
        deviations = system.centred_values()
        # Row 0 is for μ − m; the rest are for the probes.
        whitened = np.vstack([deviations * self._roots, self._signs])
        self._sides = np.ascontiguousarray((whitened * self._roots) @ observations.leak)
        self._solutions = np.zeros_like(self._sides)
        self._units = np.ones((len(whitened), 1))
        self.trace = 0.0

    def mean(self) -> np.ndarray:
        return self._system.field.mean + self._solutions[0]

    def refine_mean(self) -> bool:
        return self._solver.solve(self._scaled_sides[0], self._solutions[0], _FINE_SOLVE)

    def evaluate(self, noise: float, prior: float) -> tuple[np.ndarray, np.ndarray]:
        """The updates' imbalance, which is a slope in (log σ², log γ²), and its curvature."""
        system, hyperprior, count = self._system, self._hyperprior, self._count
        # Probes are as large as the noise, so that one tolerance suits every row.
        units = np.full_like(self._units, np.sqrt(noise))
        units[0] = 1.0
        self._solutions *= units / self._units
        self._units, self._scaled_sides = units, self._sides * (units / noise)
        self._solver = system.solver(system.precisions(noise, prior))
        self._solver.solve(self._scaled_sides, self._solutions, _ROUGH_SOLVE)

        probed = self._solutions[1:].T / units[1]
        hats = (system.observations.leak @ probed).T * self._roots
        # This form of zᵀPz errs only by the square of the solver's error.
        of_prior = np.square((system.matrix @ probed)[system.size :]).sum() * noise / prior
        of_data = np.square(hats).sum()
        self.trace = trace = (2 * (hats * self._signs).sum() - of_data - of_prior) / len(hats)

        data_misfit, prior_misfit = system.misfits(system.residuals(self.mean()))
        b_shape, b_scale = hyperprior.b_given(noise)
        slope = np.array(
            [
                (b_shape * b_scale + data_misfit / 2) / noise
                - ((count - trace) / 2 + hyperprior.noise_shape - 1),
                (hyperprior.variance_scale + prior_misfit / 2) / prior
                - (trace / 2 + hyperprior.variance_shape - 1),
            ]
        )
        # Products of (1 − P)z and Pz, which stay positive definite however rough the solves are.
        parts = np.stack([self._signs - hats, hats])
        information = np.einsum("api,bpi->ab", parts, parts) / (2 * len(hats))
        return slope, information + np.diag([b_shape / 4, 0.5])
