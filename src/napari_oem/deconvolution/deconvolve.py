"""From coupled core values to the light that entered each core."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_oem import defaults
from napari_oem.deconvolution.result import Deconvolution, gaussian_interval, join_channels
from napari_oem.deconvolution.settings import Settings
from napari_oem.deconvolution.solver import Problem, solver_of
from napari_oem.errors import InputError, OEMWarning
from napari_oem.methods import method_named
from napari_oem.model.coupling import Coupling
from napari_oem.model.geometry import as_cores, pitch_of
from napari_oem.model.hyperprior import Hyperprior
from napari_oem.model.learning.learn import Learnt, learn
from napari_oem.model.observations import (
    Observations,
    as_values,
    observe,
    setting_by_channel,
    spread_by_channel,
)
from napari_oem.model.prior import Prior, as_prior, filled_in, given_fields
from napari_oem.model.system import System
from napari_oem.model.vecchia import prior_pull, usual_parents
from napari_oem.numerics.together import together
from napari_oem.progress import Progress, report, span


def deconvolve(
    values: ArrayLike,
    cores: ArrayLike,
    method: str = defaults.METHOD,
    coupling: Coupling | Sequence[Coupling] | None = None,
    prior: Prior | Sequence[Prior] | None = None,
    noise_std: ArrayLike | None = None,
    seed: int | None = None,
    *,
    measured_noise: ArrayLike | None = None,
    regularisation: float | None = None,
    max_iterations: int = defaults.MAX_ITERATIONS,
    sweeps: int = defaults.MCMC_SWEEPS,
    burn_in: int | None = None,
    chains: int = defaults.MCMC_CHAINS,
    step: str = defaults.MCMC_STEP,
    credible_level: float = defaults.CREDIBLE_LEVEL,
    progress: Progress | None = None,
) -> Deconvolution:
    """Undo the leak of light between cores.

    Parameters
    ----------
    values : (N,) or (N, channels) array
        One value a core (y). NaN marks a missing one, such as a dead or saturated core.
    cores : (N, 2) array
        (row, column) in pixels.
    method : {"vb", "admm", "mcmc"}
    coupling : Coupling, or one for each channel, optional
        By default the published kernel, ``Coupling()``.
    prior : Prior, or one for each channel, optional
        What it leaves open is learnt from `values`.
    noise_std : number or array shaped as `values`, optional
        The noise (σ), in the values' units. If given it stays fixed.
    seed : int, optional
        Makes MCMC repeatable. VB and ADMM always are.
    measured_noise : number or array shaped as `values`, optional
        The noise as measured by `Calibration.noise_std`. The noise is then learnt as a multiple
        of this, from 1 to 1.1. Give it when you can: values alone say little
        about their noise, and the uncertainty depends on it.
    regularisation : float, optional
        ADMM's λ = σ²/γ², in place of the one learnt. It overrides the prior's variance if the
        noise is fixed too.
    max_iterations : int
        For VB and ADMM.
    sweeps, burn_in, chains : int
        MCMC runs `chains` chains of `sweeps` sweeps, and discards the first `burn_in` of each:
        by default 500, or a third of a shorter run.
    step : {"gibbs", "hamiltonian"}
        How MCMC draws the intensities. The exact Hamiltonian step takes up to 2,000 cores.
    credible_level : float
        The probability between the result's `lower` and `upper`.
    progress : callable, optional
        Called as ``progress(fraction, stage)``. Return False to cancel.

    Returns
    -------
    Deconvolution

    Warns
    -----
    OEMWarning
        If the method did not converge.

    References
    ----------
    Eldaly et al., "Deconvolution and Restoration of Optical Endomicroscopy Images" (2017).

    Examples
    --------
    >>> import numpy as np
    >>> import napari_oem as oem
    >>> cores = 5.0 * np.indices((12, 12)).reshape(2, -1).T
    >>> light = 1 + np.sin(cores[:, 0] / 4)
    >>> fit = oem.deconvolve(oem.Coupling().matrix(cores) @ light, cores, noise_std=0.001)
    >>> bool(np.abs(fit.intensity - light).max() < 0.01)
    True
    """
    settings = Settings(
        method_named(method),
        seed,
        regularisation,
        max_iterations,
        sweeps,
        burn_in,
        chains,
        step,
        credible_level,
    )
    cores = as_cores(cores)
    values = as_values(values, len(cores))
    columns = values.reshape(len(cores), -1).T
    inputs = zip(
        columns,
        setting_by_channel(coupling, len(columns), "coupling"),
        setting_by_channel(prior, len(columns), "prior"),
        spread_by_channel(noise_std, values, "noise_std"),
        spread_by_channel(measured_noise, values, "measured_noise"),
        strict=True,
    )
    parts = []
    for channel, given in enumerate(inputs):
        share = span(progress, channel / len(columns), (channel + 1) / len(columns))
        parts.append(_deconvolve_channel(cores, settings, share, *given))
    report(progress, 1.0, "Deconvolved")
    return parts[0] if values.ndim == 1 else join_channels(parts)


def _deconvolve_channel(
    cores: np.ndarray,
    settings: Settings,
    progress: Progress | None,
    values: np.ndarray,
    coupling: Coupling | None,
    prior: Prior | None,
    noise_std: Any,
    measured_noise: Any,
) -> Deconvolution:
    if not isinstance(coupling, Coupling | None):
        raise InputError(
            f"coupling must be a napari_oem.Coupling or None, not {type(coupling).__name__}."
        )
    method, prior, pitch = settings.method, as_prior(prior), pitch_of(cores)
    learning = 0.03 if method.is_sampler else 0.4
    fields = given_fields(prior, pitch)

    def study() -> tuple[Observations, Learnt]:
        noises = {"noise_std": noise_std, "measured_noise": measured_noise}
        observed = observe(values, cores, pitch, coupling or Coupling(), **noises)
        return observed, learn(observed, fields, span(progress, 0.0, learning))

    studied, parents = together(study, lambda: usual_parents(cores / pitch))
    observations, learnt = studied
    hyperprior = Hyperprior.about(
        learnt.noise_variance,
        learnt.field.variance,
        learnt.noise_range,
        variance_is_free=prior.variance is None,
    )
    system = System(observations, learnt.field, parents)
    problem = Problem(system, learnt.noise_variance, hyperprior)
    estimate = solver_of(method)(problem, settings, span(progress, learning, 1.0))

    if estimate.trouble:
        cure = "more sweeps and a longer burn-in" if method.is_sampler else "more iterations"
        message = f"{method.name.upper()} did not converge: {estimate.trouble}. Allow {cure}."
        warnings.warn(message, OEMWarning, stacklevel=3)
    elif not learnt.converged:
        message = "Learning ℓ and κ did not converge. Give them in a Prior, or use Prior.fit."
        warnings.warn(message, OEMWarning, stacklevel=3)

    if noise_std is None:
        noise_std = float(np.sqrt(estimate.noise_variance))
        if np.ndim(measured_noise):
            noise_std *= measured_noise / np.sqrt(observations.least_noise_variance)
    if settings.regularisation is not None and not hyperprior.noise_is_free:
        prior = replace(prior, variance=None)
    lower, upper = estimate.interval or gaussian_interval(
        estimate.intensity, estimate.std, settings.credible_level, method
    )
    deviations = estimate.intensity - learnt.field.mean
    if method.is_sampler or method.is_constrained:
        precisions = system.precisions(estimate.noise_variance, estimate.prior_variance)
        pull = system.pull(deviations, system.centred_values(), precisions)
    else:
        # Just as `interpolate` would find it, so that the steps give what `restore` does.
        pull = prior_pull(system.matrix[system.size :], deviations, estimate.prior_variance)
    return Deconvolution(
        method=method.name,
        observed=values.copy(),
        intensity=estimate.intensity,
        std=estimate.std,
        lower=lower,
        upper=upper,
        noise_std=noise_std,
        regularisation=float(estimate.noise_variance / estimate.prior_variance),
        prior=filled_in(prior, learnt.field._replace(variance=estimate.prior_variance), pitch),
        converged=learnt.converged and not estimate.trouble,
        history=estimate.history,
        r_hat=estimate.r_hat,
        effective_samples=estimate.effective_samples,
        burn_in=settings.discarded if method.is_sampler else 0,
        _pull=pull,
    )
