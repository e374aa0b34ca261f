"""Two ways to draw the intensities given σ² and γ². Both keep the same truncated Gaussian."""

import numpy as np
from scipy import linalg

from napari_oem.deconvolution.mcmc.columns import CHUNK, Columns, weighted_residuals
from napari_oem.errors import InputError
from napari_oem.model.system import System
from napari_oem.numerics.compiled import kernel

MOST_HAMILTONIAN_CORES = 2000
_MOST_BOUNCES = 100_000


class GibbsStep:
    """One core at a time. `relaxation` above 1 overshoots, to mix under strong coupling."""

    def __init__(self, columns: Columns, relaxation: float = 1.0) -> None:
        self._columns = columns
        self._relaxation = relaxation

    def __call__(
        self,
        intensity: np.ndarray,
        residuals: np.ndarray,
        noise: float,
        prior: float,
        rng: np.random.Generator,
    ) -> None:
        """Update `intensity` and its weighted `residuals` in place."""
        weights, normals = (1 / noise, 1 / prior), standard_normals(len(intensity), rng)
        _sweep(self._columns, *weights, self._relaxation, normals, intensity, residuals, rng)


def standard_normals(count: int, rng: np.random.Generator) -> np.ndarray:
    """At least `count`, in float32. Box and Muller's way runs as vectors, unlike NumPy's own."""
    pairs = -(-count // 2)
    bits = rng.bit_generator.random_raw(pairs).view(np.uint32).reshape(2, pairs)
    radius, angle = normals = bits.astype(np.float32)
    radius = np.sqrt(-2 * np.log((radius + 0.5) * 2.0**-32))
    angle = angle * (2 * np.pi * 2.0**-32)
    np.cos(angle, out=normals[0])
    np.sin(angle, out=normals[1])
    normals *= radius
    return normals.ravel()


@kernel
def _sweep(
    columns: Columns,
    of_data: float,
    of_prior: float,
    relaxation: float,
    normals: np.ndarray,
    intensity: np.ndarray,
    residuals: np.ndarray,
    rng: np.random.Generator,
) -> None:
    cores, starts, rows, entries, squares = columns
    jitter = np.sqrt(relaxation * (2 - relaxation))
    for column in range(len(cores)):
        core, half = cores[column], 2 * column
        root = np.sqrt(of_data * squares[half] + of_prior * squares[half + 1])
        old, std, normal = intensity[core], 1 / root, np.float64(normals[column])
        pull, k = 0.0, np.int64(starts[half])
        for part in range(2):
            even, odd, end = 0.0, 0.0, np.int64(starts[half + part + 1])
            while k < end:
                for pair in range(CHUNK // 2):
                    even += entries[k + 2 * pair] * residuals[rows[k + 2 * pair]]
                    odd += entries[k + 2 * pair + 1] * residuals[rows[k + 2 * pair + 1]]
                k += CHUNK
            pull += (of_prior if part else of_data) * (even + odd)
        mean = old + pull * (std * std)
        wall = -mean * root
        if wall < -1.5:
            # Adler's overshoot is reversible for the whole Gaussian, so refusing a negative
            # draw keeps the truncated one.
            new = old + relaxation * (mean - old) + std * jitter * normal
            if new < 0:
                continue
        elif normal >= wall:
            new = std * (normal - wall)
        else:
            # Robert's exponential proposal, which is quick however far out the tail is.
            rate = (wall + np.sqrt(wall * wall + 4)) / 2
            while True:
                beyond = -np.log(1 - rng.random()) / rate
                if np.log(1 - rng.random()) <= -((wall + beyond - rate) ** 2) / 2:
                    break
            new = std * beyond
        intensity[core] = new
        step, k = new - old, np.int64(starts[half])
        while k < end:
            for slot in range(CHUNK):
                residuals[rows[k + slot]] -= step * entries[k + slot]
            k += CHUNK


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
        """Update `intensity` and its weighted `residuals` in place."""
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
                residuals[:] = weighted_residuals(system, intensity)
                return
            remaining -= time
            core = reaching[times.argmin()]
            covariance = root @ root[core]
            velocity -= 2 * velocity[core] * covariance / covariance[core]
