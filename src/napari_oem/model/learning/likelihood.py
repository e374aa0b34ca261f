"""The marginal likelihood of the values, and its maximum.

It is the product of exact dense likelihoods on separate patches of the bundle, and is climbed by
Newton steps with the average information matrix in place of the Hessian.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_oem.model.covariance import Field, correlation_table, jitter, neighbour_share
from napari_oem.model.observations import Observations, Rows
from napari_oem.model.patches import partition, patch_covariances
from napari_oem.numerics import dense
from napari_oem.numerics.compiled import in_batches
from napari_oem.numerics.doubles import padded
from napari_oem.progress import Progress, report

_PATCH_SIZE = 60
_MOST_PATCHES = 128
_MOST_STEPS = 60
_SMALL_GAIN = 0.02  # Nats.

# The parameters: log ℓ, κ, log roughness and log σ². Roughness is γ² times the share by
# which neighbours differ: the data pin it down, while γ² and ℓ can grow together almost freely.
LENGTH, KAPPA, ROUGHNESS, NOISE = range(4)
_LONGEST_STEP = np.array([1.0, 0.4, 2.0, 2.0])


@dataclass(frozen=True)
class Search:
    """Where to look. A parameter with equal bounds is fixed.

    ``push * p − pull * (p − centre)² / 2`` is added to the log likelihood for each parameter p.
    """

    lowest: np.ndarray
    highest: np.ndarray
    centre: np.ndarray
    pull: np.ndarray
    push: np.ndarray


class Peak(NamedTuple):
    """A maximum, and how well the model fits there."""

    parameters: np.ndarray
    errors: np.ndarray  # Standard errors; 0 where fixed.
    unevenness: float  # Variance of the patches' misfits; 1 if the values follow the model.
    converged: bool


class _Terms(NamedTuple):
    score: float
    slope: np.ndarray
    curvature: np.ndarray
    misfits: np.ndarray


class Likelihood:
    """Of `observations`, for a known `mean` and, if it is given, a known γ²."""

    def __init__(self, observations: Observations, mean: float, variance: float | None) -> None:
        self._positions, self._mean, self._variance = observations.positions, mean, variance
        seen = observations.seen
        groups = partition(observations.positions[seen], _PATCH_SIZE)
        if len(groups) > _MOST_PATCHES:
            groups = groups[np.linspace(0, len(groups) - 1, _MOST_PATCHES).astype(int)]
        self._patches = seen[np.where(groups < 0, groups[:, :1], groups)]
        self._real = groups >= 0
        self._scales = np.sqrt(observations.weights[self._patches]) * self._real
        deviations = observations.values - mean * observations.leak.sum(axis=1)
        self._deviations = deviations[self._patches] * self._scales
        self._leak = Rows.of(observations.leak)
        self.patch_count = len(groups)

    def field(self, parameters: np.ndarray) -> Field:
        """The prior that `parameters` stand for."""
        length, kappa = math.exp(parameters[LENGTH]), float(parameters[KAPPA])
        variance = math.exp(parameters[ROUGHNESS]) / neighbour_share(length, kappa)
        return Field(length, kappa, self._variance or variance, self._mean)

    def climb(self, search: Search, start: np.ndarray, progress: Progress | None) -> Peak:
        """The maximum nearest to `start`."""
        parameters = np.clip(start, search.lowest, search.highest)
        free = search.lowest < search.highest
        errors = np.zeros(len(free))
        if not free.any():
            return Peak(parameters, errors, 1.0, True)
        here, reach = self._evaluate(parameters, search, free), 1.0
        for number in range(_MOST_STEPS):
            report(progress, number / (number + 5), "Learning the scene's texture")
            lowest = np.maximum(search.lowest - parameters, -reach * _LONGEST_STEP)[free]
            highest = np.minimum(search.highest - parameters, reach * _LONGEST_STEP)[free]
            step = _best_step(here.slope, here.curvature, lowest, highest)
            converged = step @ here.slope - step @ here.curvature @ step / 2 < _SMALL_GAIN
            if converged:
                break
            trial = parameters.copy()
            trial[free] += step
            there = self._evaluate(trial, search, free)
            if there.score > here.score:
                parameters, here, reach = trial, there, min(1.0, 2 * reach)
            else:
                reach = float(np.abs(step / _LONGEST_STEP[free]).max()) / 3
        errors[free] = np.sqrt(np.diag(np.linalg.inv(here.curvature)))
        sizes = self._real.sum(axis=1)
        unevenness = np.mean((here.misfits - sizes) ** 2 / (2 * sizes))
        return Peak(parameters, errors, float(unevenness), bool(converged))

    def spectra(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each eigenmode of each whole patch, finest first: the values' power, the power that
        the prior expects without noise, and the share of white texture that the coupling passes.
        """
        table = self._table(parameters)
        whole = self._real.all(axis=1)
        expected, modes = np.linalg.eigh(self._covariances(whole, table))
        white = self._covariances(whole, (np.arange(len(table)) == 0) * 1.0)
        power = np.einsum("pik,pi->pk", modes, self._deviations[whole]) ** 2
        passed = np.einsum("pik,pik->pk", modes, white @ modes)
        expected, passed = (np.maximum(each, 1e-14 * each.max()) for each in (expected, passed))
        return power, expected, passed

    def _table(self, parameters: np.ndarray) -> np.ndarray:
        length, kappa, variance, _ = self.field(parameters)
        table = correlation_table(length, kappa)
        table[0] += jitter(length, kappa)
        return variance * table

    def _evaluate(self, parameters: np.ndarray, search: Search, free: np.ndarray) -> _Terms:
        # The covariance is linear in the table, so tables of derivatives give its derivatives.
        nudge = 1e-4
        changes = {
            index: (self._table(parameters + move) - self._table(parameters - move)) / (2 * nudge)
            for index, move in enumerate(nudge * np.eye(len(free)))
            if free[index] and index not in (ROUGHNESS, NOISE)
        }
        model = self._table(parameters), changes, math.exp(parameters[NOISE]), np.flatnonzero(free)
        batch = dense.batch_size(_PATCH_SIZE, _PATCH_SIZE)
        shares = in_batches(
            lambda some: self._evaluate_patches(some, *model), self.patch_count, batch
        )
        scores, slopes, curvatures, misfits = zip(*shares, strict=True)
        pull, push, offset = (
            search.pull[free],
            search.push[free],
            (parameters - search.centre)[free],
        )
        curvature = sum(curvatures)
        return _Terms(
            sum(scores) + push @ offset - pull @ offset**2 / 2,
            sum(slopes) + push - pull * offset,
            curvature + np.diag(pull + 1e-3 + 1e-9 * np.diag(curvature)),
            np.concatenate(misfits),
        )

    def _evaluate_patches(
        self,
        some: slice,
        table: np.ndarray,
        table_changes: dict[int, np.ndarray],
        noise_variance: float,
        free: np.ndarray,
    ) -> _Terms:
        real, deviations = self._real[some], self._deviations[some]
        sides = padded(_PATCH_SIZE)
        systems = self._systems(some, table, sides)
        systems[:, :, :sides] = np.eye(_PATCH_SIZE, sides)
        solved = dense.solve(systems, sides, np.where(real, noise_variance, 1.0))
        precision = solved.solutions[:, :, :_PATCH_SIZE]
        whitened = (precision @ deviations[..., None])[..., 0]
        misfits = (whitened * deviations).sum(axis=1)
        with np.errstate(divide="ignore"):
            score = (np.log(solved.reciprocals).sum() - misfits.sum()) / 2

        # For each parameter, the covariance's change times the whitened values, and its trace with
        # the precision. The signal is the covariance less the noise.
        of_noise = (
            noise_variance * whitened,
            noise_variance * solved.forms[:, :_PATCH_SIZE][real].sum(),
        )
        terms = {NOISE: of_noise, ROUGHNESS: (deviations - of_noise[0], real.sum() - of_noise[1])}
        for index, table_change in table_changes.items():
            change = self._covariances(some, table_change)
            terms[index] = (
                (change @ whitened[..., None])[..., 0],
                np.einsum("pij,pij->", precision, change),
            )
        pushed = np.stack([terms[index][0] for index in free], axis=-1)
        slope = (np.einsum("pi,pia->a", whitened, pushed) - [terms[index][1] for index in free]) / 2
        return _Terms(
            score, slope, np.einsum("pia,pib->ab", pushed, precision @ pushed) / 2, misfits
        )

    def _systems(self, some: slice | np.ndarray, table: np.ndarray, sides: int) -> np.ndarray:
        patches = self._patches[some], self._scales[some]
        return patch_covariances(table, self._positions, self._leak, *patches, sides=sides)

    def _covariances(self, some: slice | np.ndarray, table: np.ndarray) -> np.ndarray:
        return self._systems(some, table, 0)[:, :, :_PATCH_SIZE]


def _best_step(
    slope: np.ndarray, curvature: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    """The top of a quadratic within a box: the best of those on its faces, which are few.

    scipy.optimize would take longer to import than all the learning takes.
    """
    ends = np.array(list(itertools.product((0, -1, 1), repeat=len(slope))))
    matrices = np.where(ends[..., None] == 0, curvature, np.eye(len(slope)))
    sides = np.select([ends < 0, ends > 0], [lowest, highest], slope)
    steps = np.clip(np.linalg.solve(matrices, sides[..., None])[..., 0], lowest, highest)
    return steps[np.argmax(steps @ slope - (steps @ curvature * steps).sum(axis=1) / 2)]
