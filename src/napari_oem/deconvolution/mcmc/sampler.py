"""The Gibbs sampler over x ≥ 0, σ², b and γ², run as several chains."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from napari_oem import defaults
from napari_oem.deconvolution.mcmc.columns import Columns, weighted_residuals
from napari_oem.deconvolution.mcmc.joint_move import JointMove
from napari_oem.deconvolution.mcmc.moments import Summary, Tally
from napari_oem.deconvolution.mcmc.steps import GibbsStep, HamiltonianStep
from napari_oem.deconvolution.settings import Settings
from napari_oem.deconvolution.solver import Estimate, Problem
from napari_oem.deconvolution.vb import find_fixed_point
from napari_oem.numerics.compiled import in_parallel
from napari_oem.numerics.together import together
from napari_oem.progress import Progress, report, span

MIXED_R_HAT = 1.1
_MIXED_CORES = 0.99  # Among thousands of cores, a few exceed any limit by chance.
_SWEEPS_A_REPORT = 20
_SETTLING_SWEEPS = 30
_HISTOGRAM_REACH = (5.0, 7.0)  # Standard deviations below and above; truncation skews upwards.


@dataclass
class Chain:
    """One chain's state, and the (σ², γ², b) of each of its sweeps."""

    intensity: np.ndarray
    residuals: np.ndarray  # Weighted.
    noise: float
    prior: float
    b: float
    rng: np.random.Generator
    trace: list[tuple[float, float, float]] = field(default_factory=list)
    tally: Tally | None = None


class Sampler:
    """One sweep of the Gibbs sampler, tuned by VB's answer but not bound to it."""

    def __init__(self, problem: Problem, step: str, progress: Progress | None = None) -> None:
        self.problem = problem
        system, hyperprior = problem.system, problem.hyperprior
        self._draw_intensity: Callable[..., None]
        if step == "hamiltonian":
            self._draw_intensity = HamiltonianStep(system)
        point, columns = together(
            lambda: find_fixed_point(problem, defaults.MAX_ITERATIONS, span(progress, 0.0, 0.5)),
            lambda: Columns.of(system),
        )
        self.point = point
        variances = point.noise_variance, point.prior_variance
        self.std = problem.gaussian_std(*variances, span(progress, 0.5, 1.0))
        if step == "gibbs":
            # A core pinned by its neighbours, yet uncertain overall, needs overshooting to travel.
            pinned = np.median(system.diagonal(system.precisions(*variances)) * self.std**2)
            self._draw_intensity = GibbsStep(columns, float(2 / (1 + max(pinned, 1.0) ** -0.5)))
        self._joint_move = None
        if hyperprior.free.any():
            self._joint_move = JointMove(problem, columns, point, self.std)

    def new_chain(self, rng: np.random.Generator) -> Chain:
        """A start well away from other chains', so that R-hat can tell whether they meet."""
        point, hyperprior = self.point, self.problem.hyperprior
        intensity = np.abs(np.maximum(point.mean, 0) + self.std * rng.normal(0, 2, len(self.std)))
        reach = np.minimum(2 * np.sqrt(np.diag(np.linalg.inv(point.information))), 0.5)
        factors = np.exp(rng.normal(0, reach) * hyperprior.free)
        noise = float(np.clip(point.noise_variance * factors[0], *hyperprior.noise_range))
        residuals = weighted_residuals(self.problem.system, intensity)
        b = math.prod(hyperprior.b_given(noise))
        return Chain(intensity, residuals, noise, point.prior_variance * factors[1], b, rng)

    def sweep(self, chain: Chain, *, hold_variances: bool = False) -> None:
        """Draw x, then σ², b and γ²."""
        system, hyperprior, rng = self.problem.system, self.problem.hyperprior, chain.rng
        self._draw_intensity(chain.intensity, chain.residuals, chain.noise, chain.prior, rng)
        if hold_variances or self._joint_move is None:
            return
        products = self._joint_move.products(chain.intensity, chain.residuals)
        data_misfit, prior_misfit = products.of_data[0], products.of_prior[0]
        if hyperprior.noise_is_free:
            count = len(system.observations.seen)
            chain.noise = hyperprior.draw_noise(count, data_misfit, chain.b, rng)
            chain.b = rng.gamma(*hyperprior.b_given(chain.noise))
        if hyperprior.variance_is_free:
            shape = hyperprior.variance_shape + system.size / 2
            chain.prior = (hyperprior.variance_scale + prior_misfit / 2) / rng.gamma(shape)
        chain.noise, chain.prior = self._joint_move(
            chain.intensity, chain.residuals, products, (chain.noise, chain.prior), chain.b, rng
        )


def run(problem: Problem, settings: Settings, progress: Progress | None) -> Estimate:
    """The posterior's mean, spread and credible interval, and whether the chains mixed."""
    sampler = Sampler(problem, settings.step, span(progress, 0.0, 0.1))
    chains = [
        sampler.new_chain(rng)
        for rng in np.random.default_rng(settings.seed).spawn(settings.chains)
    ]
    burn_in = settings.discarded
    # The scattered start would blow the variances up, so they wait while x settles.
    settling = min(_SETTLING_SWEEPS, burn_in // 2)

    def advance(first: int, last: int, sweeps: range) -> None:
        for chain in chains[first:last]:
            for sweep in sweeps:
                sampler.sweep(chain, hold_variances=sweep < settling)
                chain.trace.append((chain.noise, chain.prior, chain.b))
                if chain.tally is not None:
                    chain.tally.add(chain.intensity)

    def run_until(stop: int, stage: str) -> None:
        for start in range(len(chains[0].trace), stop, _SWEEPS_A_REPORT):
            report(progress, 0.1 + 0.9 * start / settings.sweeps, stage)
            in_parallel(advance, len(chains), range(start, min(start + _SWEEPS_A_REPORT, stop)))

    def tally_until(stop: int, stage: str, mean: np.ndarray, std: np.ndarray) -> Summary:
        below, above = _HISTOGRAM_REACH
        edges = np.maximum(mean - below * std, 0), mean + above * std
        tallies = [Tally(*edges, stop - len(chain.trace)) for chain in chains]
        for chain, tally in zip(chains, tallies, strict=True):
            chain.tally = tally
        run_until(stop, stage)
        return Summary(tallies)

    # The end of burn-in shows where each core's histogram should lie.
    mean, std = np.maximum(sampler.point.mean, 0), sampler.std
    if burn_in >= 2 * _SETTLING_SWEEPS:
        run_until(burn_in // 2, "Burning in")
        pilot = tally_until(burn_in, "Burning in", mean, std)
        mean, std = pilot.mean, np.maximum(pilot.std, 1e-6 * std)
    run_until(burn_in, "Burning in")
    return _summarise(
        problem, settings, chains, tally_until(settings.sweeps, "Sampling", mean, std)
    )


def _summarise(
    problem: Problem, settings: Settings, chains: list[Chain], cores: Summary
) -> Estimate:
    traces = np.moveaxis(np.array([chain.trace for chain in chains]), 2, 0)
    history = dict(zip(("noise_variance", "prior_variance", "b"), traces, strict=True))
    kept = {name: trace[:, settings.discarded :] for name, trace in history.items()}
    r_hat: dict = {"intensity": cores.r_hat}
    effective_samples: dict = {"intensity": cores.effective_samples}
    worst = float(np.quantile(cores.r_hat, _MIXED_CORES))
    for name, is_free in (
        ("noise_variance", problem.hyperprior.noise_is_free),
        ("prior_variance", problem.hyperprior.variance_is_free),
    ):
        if is_free:
            summary = _summarise_trace(np.log(kept[name]))
            r_hat[name] = float(summary.r_hat[0])
            effective_samples[name] = float(summary.effective_samples[0])
            worst = max(worst, r_hat[name])
    tail = (1 - settings.credible_level) / 2
    return Estimate(
        intensity=cores.mean,
        std=cores.std,
        noise_variance=float(kept["noise_variance"].mean()),
        prior_variance=float(kept["prior_variance"].mean()),
        history=history,
        trouble=(
            f"its chains have not mixed (split R-hat {worst:.2f}, where {MIXED_R_HAT} is the limit)"
            if worst > MIXED_R_HAT
            else ""
        ),
        interval=(cores.quantile(tail), cores.quantile(1 - tail)),
        r_hat=r_hat,
        effective_samples=effective_samples,
    )


def _summarise_trace(traces: np.ndarray) -> Summary:
    edges = np.array([traces.min()]), np.array([traces.max() + 1e-9])
    tallies = [Tally(*edges, traces.shape[1]) for _ in traces]
    for tally, trace in zip(tallies, traces, strict=True):
        for draw in trace:
            tally.add(np.array([draw]))
    return Summary(tallies)
