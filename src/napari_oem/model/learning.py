"""Learning ℓ, κ, γ² and σ² from the values in hand, by marginal likelihood.

The likelihood is the product of exact dense ones on separate patches of the bundle. It is
climbed by Newton steps with the average information matrix in place of the Hessian.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from napari_oem.compiled import in_parallel
from napari_oem.model.correlation import correlation_table, jitter, neighbour_share
from napari_oem.model.observations import Observations, Rows
from napari_oem.model.patches import partition, patch_covariance
from napari_oem.model.prior import Field, Prior, length_in_pitches
from napari_oem.progress import Progress, report

_PATCH_SIZE = 60
_MOST_PATCHES = 128
_MOST_STEPS = 60
_SMALL_GAIN = 0.02  # Nats.

# The parameters are log ℓ, κ, log roughness and log σ². Roughness is γ² times the share by which
# neighbours differ: the data pin it down, while γ² and ℓ can grow together almost freely.
_LENGTH, _KAPPA, _ROUGHNESS, _NOISE = range(4)
_LENGTHS = (0.3, 100.0)
_KAPPAS = (0.3, 1.95)
_START = (math.log(3.0), 1.3)
_LONGEST_STEP = np.array([1.0, 0.4, 2.0, 2.0])
# A weak pull towards the start settles what a small or blank frame leaves open.
_PULL = np.array([0.25, 1.0, 0.0, 0.0])
# Flat priors on the two standard deviations keep them off zero, where the likelihood can peak.
_PUSH = np.array([0.0, 0.0, 0.5, 0.5])


class Learnt(NamedTuple):
    """The prior and the noise that best explain the values."""

    field: Field
    noise_variance: float
    converged: bool


def learn(
    observations: Observations,
    prior: Prior,
    pitch: float = 1.0,
    progress: Progress | None = None,
) -> Learnt:
    """Fill in what `prior` leaves open, and the noise unless it is fixed."""
    likelihood = _Likelihood(observations, prior, pitch)
    free, lowest, highest = likelihood.free, likelihood.lowest, likelihood.highest
    parameters = likelihood.start
    converged = not free.any()
    if not converged:
        score, slope, curvature = likelihood.evaluate(parameters)
    reach = 1.0
    for number in range(_MOST_STEPS):
        if converged:
            break
        report(progress, number / (number + 5), "Learning the scene's texture")
        longest = reach * _LONGEST_STEP
        step = _bounded_newton_step(
            slope,
            curvature,
            np.maximum(lowest - parameters, -longest)[free],
            np.minimum(highest - parameters, longest)[free],
        )
        converged = step @ slope - 0.5 * step @ curvature @ step < _SMALL_GAIN
        trial = parameters.copy()
        trial[free] += step
        if converged:
            break
        outcome = likelihood.evaluate(trial)
        if outcome[0] > score:
            parameters, (score, slope, curvature) = trial, outcome
            reach = min(1.0, 2 * reach)
        else:
            reach = float(np.abs(step / _LONGEST_STEP[free]).max()) / 3
    return Learnt(likelihood.field(parameters), math.exp(parameters[_NOISE]), bool(converged))


def _bounded_newton_step(
    slope: np.ndarray, curvature: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    ridge = np.diag(1e-3 + 1e-9 * np.diag(curvature))
    factor = np.linalg.cholesky(curvature + ridge)
    target = np.linalg.solve(factor, slope)
    return optimize.lsq_linear(factor.T, target, (lowest, highest), method="bvls").x


class _Likelihood:
    """The patches' log likelihood, with its slope and curvature in the free parameters."""

    def __init__(self, observations: Observations, prior: Prior, pitch: float) -> None:
        self.observations = observations
        self.prior = prior
        self.mean = observations.average() if prior.mean is None else prior.mean
        length = length_in_pitches(prior, pitch)
        unknown = [length is None, prior.kappa is None, prior.variance is None]
        self.free = np.array([*unknown, not observations.noise_is_fixed])

        gains = observations.leak.sum(axis=1)
        noise = math.log(observations.spread**2)
        scene = noise - 2 * math.log(np.median(gains))
        least_noise = math.log(observations.least_noise_variance)
        self.lowest = np.array([math.log(_LENGTHS[0]), _KAPPAS[0], scene - 18, least_noise])
        self.highest = np.array([math.log(_LENGTHS[1]), _KAPPAS[1], scene + 25, noise + 10])
        self.start = np.array(
            [
                _START[0] if length is None else math.log(length),
                prior.kappa or _START[1],
                scene - 2,
                least_noise if observations.noise_is_fixed else max(least_noise, noise - 5),
            ]
        )
        if self.free.any():
            self._cut_patches(observations.values - self.mean * gains)

    def _cut_patches(self, deviations: np.ndarray) -> None:
        seen = self.observations.seen
        groups = partition(self.observations.positions[seen], _PATCH_SIZE)
        if len(groups) > _MOST_PATCHES:
            groups = groups[np.linspace(0, len(groups) - 1, _MOST_PATCHES).astype(int)]
        self.patches = seen[np.where(groups < 0, groups[:, :1], groups)]
        self.real = groups >= 0
        self.scales = np.sqrt(self.observations.weights[self.patches]) * self.real
        self.deviations = deviations[self.patches] * self.scales
        self.leak = Rows.of(self.observations.leak)

    def field(self, parameters: np.ndarray) -> Field:
        length, kappa = math.exp(parameters[_LENGTH]), float(parameters[_KAPPA])
        variance = math.exp(parameters[_ROUGHNESS]) / neighbour_share(length, kappa)
        return Field(length, kappa, self.prior.variance or variance, self.mean)

    def _table(self, parameters: np.ndarray) -> np.ndarray:
        field = self.field(parameters)
        table = correlation_table(field.length, field.kappa)
        table[0] += jitter(field.length, field.kappa)
        return field.variance * table

    def evaluate(self, parameters: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        # The covariance is linear in the table, so tables of derivatives give its derivatives.
        nudge = 1e-4
        tables = [self._table(parameters)] + [
            (self._table(parameters + change) - self._table(parameters - change)) / (2 * nudge)
            for change in nudge * np.eye(4)[:2][self.free[:2]]
        ]
        noise = math.exp(parameters[_NOISE])
        shares = in_parallel(self._evaluate_patches, len(self.patches), tables, noise)
        score, slope, curvature = (sum(terms) for terms in zip(*shares, strict=True))
        pull, push = _PULL[self.free], _PUSH[self.free]
        moved = (parameters - self.start)[self.free]
        score += push @ moved - 0.5 * pull @ moved**2
        return score, slope + push - pull * moved, curvature + np.diag(pull)

    def _evaluate_patches(
        self, start: int, stop: int, tables: list[np.ndarray], noise_variance: float
    ) -> tuple[float, np.ndarray, np.ndarray]:
        signal, *changes = (self._covariances(start, stop, table) for table in tables)
        real = self.real[start:stop]
        identity = np.eye(_PATCH_SIZE)
        noise = noise_variance * real[:, :, None] * identity
        changes += [signal] * int(self.free[_ROUGHNESS]) + [noise] * int(self.free[_NOISE])
        covariance = signal + noise + ~real[:, :, None] * identity
        precision = np.linalg.inv(covariance)
        deviations = self.deviations[start:stop]
        whitened = np.einsum("pij,pj->pi", precision, deviations)
        score = -0.5 * (np.linalg.slogdet(covariance)[1].sum() + (whitened * deviations).sum())
        pushed = np.stack([np.einsum("pij,pj->pi", change, whitened) for change in changes], -1)
        traces = [np.einsum("pij,pij->", precision, change) for change in changes]
        slope = 0.5 * (np.einsum("pi,pia->a", whitened, pushed) - traces)
        return score, slope, 0.5 * np.einsum("pia,pib->ab", pushed, precision @ pushed)

    def _covariances(self, start: int, stop: int, table: np.ndarray) -> np.ndarray:
        positions = self.observations.positions
        covariances = np.empty((stop - start, _PATCH_SIZE, _PATCH_SIZE))
        slots = np.full(len(positions), -1)
        no_targets, unused = np.empty(0, np.int64), np.empty((0, 0))
        for patch, scales, out in zip(
            self.patches[start:stop], self.scales[start:stop], covariances, strict=True
        ):
            patch_covariance(
                table, positions, self.leak, patch, scales, no_targets, slots, out, unused
            )
        return covariances
