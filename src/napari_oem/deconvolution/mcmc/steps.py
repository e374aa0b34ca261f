"""Two ways to draw the intensities given σ² and γ². Both keep the same truncated Gaussian."""

import numpy as np
from scipy import linalg

from napari_oem.errors import InputError
from napari_oem.model.observations import Rows
from napari_oem.model.system import System
from napari_oem.numerics.compiled import kernel

MOST_HAMILTONIAN_CORES = 2000
_MOST_BOUNCES = 100_000


class GibbsStep:
    """One core at a time. `relaxation` above 1 overshoots, to mix under strong coupling."""

    def __init__(self, system: System, relaxation: float = 1.0) -> None:
        self._system = system
        self._columns = system.columns
        self._relaxation = relaxation
        self._of_data = system.diagonal(system.precisions(1.0, np.inf))
        self._of_prior = system.diagonal(system.precisions(np.inf, 1.0))

    def __call__(
        self,
        intensity: np.ndarray,
        residuals: np.ndarray,
        noise: float,
        prior: float,
        rng: np.random.Generator,
    ) -> None:
        """Update `intensity` and its `residuals` in place."""
        precisions = self._system.precisions(noise, prior)
        diagonal = self._of_data / noise + self._of_prior / prior
        _sweep(self._columns, precisions, diagonal, self._relaxation, intensity, residuals, rng)


@kernel
def _sweep(
    columns: Rows,
    precisions: np.ndarray,
    diagonal: np.ndarray,
    relaxation: float,
    intensity: np.ndarray,
    residuals: np.ndarray,
    rng: np.random.Generator,
) -> None:
    starts, indices, entries = columns
    jitter = np.sqrt(relaxation * (2 - relaxation))
    for core in range(len(intensity)):
        pull = 0.0
        for k in range(starts[core], starts[core + 1]):
            pull += entries[k] * precisions[indices[k]] * residuals[indices[k]]
        old, std = intensity[core], 1 / np.sqrt(diagonal[core])
        mean = old + pull * std * std
        wall = -mean / std
        if wall < 0.4:
            # Adler's overshoot is reversible for the whole Gaussian, so refusing a negative
            # draw keeps the truncated one. Near the wall, draw afresh until one is positive.
            is_far = wall < -1.5
            centre = old + relaxation * (mean - old) if is_far else mean
            while True:
                new = centre + std * (jitter if is_far else 1.0) * rng.standard_normal()
                if new >= 0 or is_far:
                    break
            if new < 0:
                continue
        else:
            # Robert's exponential proposal, for the far tail.
            rate = (wall + np.sqrt(wall * wall + 4)) / 2
            while True:
                beyond = -np.log(1 - rng.random()) / rate
                if np.log(1 - rng.random()) <= -((wall + beyond - rate) ** 2) / 2:
                    break
            new = std * beyond
        intensity[core] = new
        for k in range(starts[core], starts[core + 1]):
            residuals[indices[k]] -= entries[k] * (new - old)


class HamiltonianStep:
    """Pakman and Paninski's exact trajectories, bouncing off zero. Dense, so for small bundles."""

    def __init__(self, system: System) -> None:
        if system.size > MOST_HAMILTONIAN_CORES:
            raise InputError(
                f"The Hamiltonian step takes at most {MOST_HAMILTONIAN_CORES:,} cores, and there "
                f"are {system.size:,}. Use the Gibbs step, which samples the same distribution."
            )
        self._system = system
        leak, factor = np.split(system.matrix.toarray(), 2)
        of_data = leak.T @ (system.observations.weights[:, None] * leak)
        # One basis diagonalises A for every σ² and γ².
        self._gains, self._basis = linalg.eigh(of_data, factor.T @ factor)

    def __call__(
        self,
        intensity: np.ndarray,
        residuals: np.ndarray,
        noise: float,
        prior: float,
        rng: np.random.Generator,
    ) -> None:
        """Update `intensity` and its `residuals` in place."""
        system = self._system
        root = self._basis / np.sqrt(np.maximum(self._gains, 0) / noise + 1 / prior)
        side = (system.precisions(noise, prior) * system.targets) @ system.matrix
        mean = root @ (side @ root)
        offset, velocity = intensity - mean, root @ rng.standard_normal(system.size)
        remaining = np.pi / 2
        for _ in range(_MOST_BOUNCES):
            # Each core swings as mean + amplitude cos(t − phase); find who next falls to zero.
            amplitude = np.hypot(offset, velocity)
            reaching = np.flatnonzero(amplitude > np.abs(mean))
            phases = np.arctan2(velocity[reaching], offset[reaching])
            times = (phases + np.arccos(-mean[reaching] / amplitude[reaching])) % (2 * np.pi)
            time = min(remaining, times.min(initial=np.inf))
            cosine, sine = np.cos(time), np.sin(time)
            offset, velocity = offset * cosine + velocity * sine, velocity * cosine - offset * sine
            if time == remaining:
                intensity[:] = np.maximum(mean + offset, 0)
                residuals[:] = system.residuals(intensity)
                return
            remaining -= time
            core = reaching[times.argmin()]
            covariance = root @ root[core]
            velocity -= 2 * velocity[core] * covariance / covariance[core]
