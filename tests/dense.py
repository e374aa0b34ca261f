"""The model in plain dense algebra, sharing no code with the package's solvers."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

import napari_oem as oem

PITCH = 5.0


def lattice(side, seed=0):
    """`side` × `side` cores, hexagonal with jitter."""
    rows, columns = np.indices((side, side)).reshape(2, -1)
    regular = np.column_stack([rows * np.sqrt(3) / 2, columns + rows % 2 / 2]) + 1
    return PITCH * (regular + np.random.default_rng(seed).normal(0, 0.08, regular.shape))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@dataclass
class Model:
    """Lengths are in pixels, so that nothing depends on how the pitch is measured."""

    cores: np.ndarray
    alpha: float = 0.505 * PITCH
    beta: float = 1.267
    normalise: bool = True
    length: float = 3 * PITCH
    kappa: float = 1.5
    variance: float = 0.04
    mean: float = 1.0
    noise: float | np.ndarray = 0.02

    def __post_init__(self):
        self.leak = np.exp(-((cdist(self.cores, self.cores) / self.alpha) ** self.beta))
        if self.normalise:
            self.leak /= self.leak.sum(axis=1, keepdims=True)
        self.covariance = self.between(self.cores, self.cores)
        self.coupling = oem.Coupling(self.alpha, self.beta, "px", self.normalise)
        self.prior = oem.Prior(self.length, self.kappa, "px", self.variance, self.mean)

    def between(self, these, those):
        return self.variance * np.exp(-((cdist(these, those) / self.length) ** self.kappa))

    def draw(self, seed=0, lowest=-np.inf):
        """True intensities, and their observed values."""
        rng = np.random.default_rng(seed)
        light = self.mean + np.linalg.cholesky(self.covariance) @ rng.normal(size=len(self.cores))
        light = np.maximum(light, lowest)
        return light, self.leak @ light + self.noise * rng.normal(size=len(light))

    def posterior(self, values):
        """Mean and precision matrix, without the bound at zero."""
        weighted = self.leak.T * (np.isfinite(values) / np.square(self.noise))
        precision = weighted @ self.leak + np.linalg.inv(self.covariance)
        deviations = np.nan_to_num(values - self.mean * self.leak.sum(axis=1))
        return self.mean + np.linalg.solve(precision, weighted @ deviations), precision

    def deconvolve(self, values, method, **options):
        """The package's answer with every hyperparameter fixed at the truth."""
        return oem.deconvolve(
            values, self.cores, method, self.coupling, self.prior, self.noise, seed=0, **options
        )
