"""What each of the three methods takes and gives."""

import importlib
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from napari_oem.deconvolution.settings import Settings
from napari_oem.methods import Method
from napari_oem.model.hyperprior import Hyperprior
from napari_oem.model.local_filter import LocalFilter
from napari_oem.model.system import System
from napari_oem.progress import Progress


@dataclass(frozen=True)
class Problem:
    """One channel's system, with a first guess at σ². That at γ² is in the system's field."""

    system: System
    noise_variance: float
    hyperprior: Hyperprior

    def gaussian_std(
        self, noise_variance: float, prior_variance: float, progress: Progress | None
    ) -> np.ndarray:
        """The square root of A⁻¹'s diagonal."""
        prior = self.system.field._replace(variance=prior_variance)
        local = LocalFilter(self.system.observations, prior, noise_variance, progress)
        return np.sqrt(prior_variance * local.shares)


@dataclass(frozen=True)
class Estimate:
    """A method's answer. `trouble` says why it did not converge, and is empty if it did."""

    intensity: np.ndarray
    std: np.ndarray
    noise_variance: float
    prior_variance: float
    history: dict[str, np.ndarray]
    trouble: str
    interval: tuple[np.ndarray, np.ndarray] | None = None
    r_hat: dict = field(default_factory=dict)
    effective_samples: dict = field(default_factory=dict)


class Solver(Protocol):
    """The ``run`` of a method's module."""

    def __call__(self, problem: Problem, settings: Settings, progress: Progress | None) -> Estimate:
        """Estimate the light that entered each core."""


def solver_of(method: Method) -> Solver:
    """Import the solver that the table of methods names."""
    return importlib.import_module(method.solver).run
