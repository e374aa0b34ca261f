"""ADMM: the most probable intensities that are nowhere negative."""

from dataclasses import replace

import numpy as np

from napari_oem.deconvolution.settings import Settings
from napari_oem.deconvolution.solver import Estimate, Problem
from napari_oem.deconvolution.vb import find_fixed_point
from napari_oem.progress import Progress, report, span

# RMS over the cores, in posterior standard deviations, so that units do not matter.
TOLERANCE = 1e-3
_RELAXATION = 1.6
_IMBALANCE = 5.0


def run(problem: Problem, settings: Settings, progress: Progress | None) -> Estimate:
    """Minimise ``½‖Hx − y‖² + ½ λ (x − m)ᵀΔ⁻¹(x − m)`` over x ≥ 0, by splitting u = x.

    λ = σ²/γ² comes from the marginal likelihood, unless it is set.
    """
    point = find_fixed_point(problem, settings.max_iterations, span(progress, 0.0, 0.35))
    noise, prior = point.noise_variance, point.prior_variance
    if settings.regularisation is not None:
        if problem.hyperprior.noise_is_free and not problem.hyperprior.variance_is_free:
            noise = settings.regularisation * prior
        prior = noise / settings.regularisation
    std = problem.gaussian_std(noise, prior, span(progress, 0.35, 0.7))
    start = Estimate(point.mean, std, noise, prior, {}, point.trouble)
    return _iterate(problem, start, settings.max_iterations, span(progress, 0.7, 1.0))


def _iterate(
    problem: Problem, start: Estimate, max_iterations: int, progress: Progress | None
) -> Estimate:
    system, std = problem.system, start.std
    precisions = system.precisions(start.noise_variance, start.prior_variance)
    side = (precisions * system.targets) @ system.matrix
    # Midway, geometrically, between each core's conditional and marginal precision.
    penalty = np.sqrt(system.diagonal(precisions)) / std
    solver = system.solver(precisions, penalty)
    free = start.intensity.copy()
    clipped, multiplier = np.maximum(free, 0), np.zeros(system.size)
    residuals: list[tuple[float, float]] = []
    worst = 0.1
    for iteration in range(max_iterations):
        report(progress, iteration / (iteration + 20), "Enforcing non-negative intensities")
        solver.solve(side + penalty * clipped - multiplier, free, min(worst, 0.1) / 30)
        relaxed = _RELAXATION * free + (1 - _RELAXATION) * clipped
        previous, clipped = clipped, np.maximum(relaxed + multiplier / penalty, 0)
        multiplier += penalty * (relaxed - clipped)

        primal, dual = _rms((free - clipped) / std), _rms(penalty * (clipped - previous) * std)
        residuals.append((primal, dual))
        worst, was_loose = max(primal, dual, TOLERANCE), worst > 10 * TOLERANCE
        # Residuals count only once the inner solve was tight.
        converged = worst == TOLERANCE and not was_loose
        if converged:
            break
        if iteration % 5 == 4 and max(primal, dual) > _IMBALANCE * min(primal, dual):
            penalty = penalty * (2.0 if primal > dual else 0.5)
            solver = system.solver(precisions, penalty)

    trouble = start.trouble
    if not converged:
        trouble = f"its residuals were still {worst:.2g} after {max_iterations} iterations"
    primals, duals = np.transpose(residuals)
    history = {"primal_residual": primals, "dual_residual": duals}
    return replace(start, intensity=clipped, history=history, trouble=trouble)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))
