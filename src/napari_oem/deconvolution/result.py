"""What a deconvolution returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_oem.deconvolution import report
from napari_oem.methods import Method

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Deconvolution:
    """The light that entered each core, and how well it is known.

    With channels, each array and number gains a last axis, and `prior`, `history`, `r_hat` and
    `effective_samples` are tuples. `channels` gives the results one by one.

    Attributes
    ----------
    method : str
    observed : (N,) array
        The values that went in; NaN where missing.
    intensity, std : (N,) arrays
        The estimate and its posterior standard deviation. ADMM's `std` is that of the Gaussian
        approximation at its λ, which ignores the bound at zero.
    lower, upper : (N,) arrays
        The credible interval: MCMC's quantiles, or Gaussian for VB and ADMM.
    noise_std : float, or (N,) array if the noise differs by core
    regularisation : float
        λ = σ²/γ², at a typical core.
    prior : Prior
        With all that was learnt filled in.
    converged : bool
    history : dict of arrays
        VB: ``noise_variance``, ``prior_variance`` and ``change`` for each iteration.
        ADMM: ``primal_residual`` and ``dual_residual``, in posterior standard deviations.
        MCMC: ``noise_variance``, ``prior_variance`` and ``b``, each ``(chains, sweeps)``.
    r_hat, effective_samples : dict
        MCMC only: for ``intensity`` (an array), and for each variance that was sampled.
    burn_in : int
        MCMC only: the sweeps of `history` that were discarded.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> frame = probe.frame(oem.simulation.tissue((96, 96)))
    >>> fit = oem.deconvolve_frame(frame, calibration)
    >>> fit.converged, bool((fit.lower < fit.upper).all())
    (True, True)
    """

    method: str
    observed: np.ndarray
    intensity: np.ndarray
    std: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    noise_std: Any
    regularisation: Any
    prior: Any
    converged: bool
    history: Any
    r_hat: Any
    effective_samples: Any
    burn_in: int
    _pull: Any = field(default=None, kw_only=True)  # See `System.pull`.
    _channels: tuple["Deconvolution", ...] = field(default=(), kw_only=True)

    @property
    def channels(self) -> tuple["Deconvolution", ...]:
        """One result for each channel; just this one for grey values."""
        return self._channels or (self,)

    def summary(self) -> str:
        """A few lines on what was learnt, and whether the method converged."""
        return report.summary(self)

    def figure(self) -> "Figure":
        """A plot of the method's convergence, or of its chains."""
        return report.figure(self)

    def __repr__(self) -> str:
        return f"<Deconvolution of {len(self.intensity):,} cores: {self.summary()}>"


def gaussian_interval(
    intensity: np.ndarray, std: np.ndarray, level: float, method: Method
) -> tuple[np.ndarray, np.ndarray]:
    """The central interval that holds `level` of a Gaussian; ADMM's stops at zero."""
    reach = NormalDist().inv_cdf((1 + level) / 2) * std
    return np.maximum(intensity - reach, 0 if method.is_constrained else -np.inf), intensity + reach


def join_channels(parts: Sequence[Deconvolution]) -> Deconvolution:
    """One result from those of each channel."""
    each: dict[str, Any] = {
        column.name: tuple(getattr(part, column.name) for part in parts)
        for column in fields(Deconvolution)
    }
    arrays = "observed", "intensity", "std", "lower", "upper", "noise_std", "regularisation"
    joined: dict[str, Any] = {name: np.stack(each[name], axis=-1) for name in arrays}
    joined |= {"method": parts[0].method, "burn_in": parts[0].burn_in}
    joined |= {"converged": all(each["converged"]), "_channels": tuple(parts)}
    return Deconvolution(**(each | joined))
