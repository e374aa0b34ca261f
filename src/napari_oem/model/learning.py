"""Learning ℓ, κ, γ² and σ² from the values in hand, by marginal likelihood.

The likelihood readily mistakes a real scene's fine texture for noise, and would smooth it away.
So its σ² is trusted only when the values follow the model and pin σ² down.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_oem.model.calm import noise_ceiling
from napari_oem.model.likelihood import (
    GRAIN,
    KAPPA,
    LENGTH,
    NOISE,
    ROUGHNESS,
    Likelihood,
    Peak,
    Search,
)
from napari_oem.model.observations import Observations
from napari_oem.model.prior import Field, Prior, length_in_pitches
from napari_oem.progress import Progress, span

_LENGTHS = (0.3, 3.0, 100.0)  # Lowest, typical and highest, in pitches.
_KAPPAS = (0.3, 1.3, 1.95)
_MOST_GRAIN = 20.0
# A weak pull towards typical values settles what a small or blank frame leaves open.
_PULL = np.array([0.25, 1.0, 0.0, 0.0, 0.1])
# Flat priors on the two standard deviations keep them off zero, where the likelihood can peak.
_PUSH = np.array([0.0, 0.0, 0.5, 0.5, 0.0])

_VAGUE_NOISE = 0.7  # Standard error of log σ².
_UNEVEN = 4.0  # Standard errors by which the patches' misfits may scatter too widely.
_NOISE_SHARE_OF_CALM = 0.25


class Learnt(NamedTuple):
    """The prior and the noise that best explain the values, and the range open to σ²."""

    field: Field
    noise_variance: float
    noise_range: tuple[float, float]
    converged: bool


def learn(
    observations: Observations,
    prior: Prior,
    pitch: float = 1.0,
    progress: Progress | None = None,
) -> Learnt:
    """Fill in what `prior` leaves open, and the noise unless it is fixed."""
    mean = observations.average() if prior.mean is None else prior.mean
    likelihood = Likelihood(observations, mean, prior.variance)
    search = _search(observations, prior, pitch)
    if observations.noise_is_fixed or observations.noise_is_measured:
        if not observations.noise_is_fixed:
            search = _with_noise_below(search, _log_ceiling(observations))
        peak = likelihood.climb(search, search.centre, progress)
    else:
        peak = likelihood.climb(search, search.centre, span(progress, 0.0, 0.5))
        chance = math.sqrt(2 / likelihood.patch_count)
        is_doubtful = peak.errors[NOISE] > _VAGUE_NOISE or peak.unevenness > 1 + _UNEVEN * chance
        if is_doubtful and prior.variance is None:
            noise = _noise_apart_from_grain(
                likelihood, search, peak, _log_ceiling(observations), span(progress, 0.5, 0.8)
            )
            search = _with_noise_below(search, noise)
            peak = likelihood.climb(search, peak.parameters, span(progress, 0.8, 1.0))

    least = observations.least_noise_variance
    noise, most = least * np.exp([peak.parameters, search.highest] - search.lowest)[:, NOISE]
    return Learnt(likelihood.field(peak.parameters), noise, (least, most), peak.converged)


def _search(observations: Observations, prior: Prior, pitch: float) -> Search:
    spread = math.log(observations.spread**2)
    scene = spread - 2 * math.log(np.median(observations.leak.sum(axis=1)))
    least_noise = math.log(observations.least_noise_variance)
    ranges = np.zeros((5, 3))
    length = length_in_pitches(prior, pitch)
    ranges[LENGTH] = np.log(length or _LENGTHS)
    ranges[KAPPA] = prior.kappa or _KAPPAS
    ranges[ROUGHNESS] = 0.0 if prior.variance else (scene - 18, scene - 2, scene + 25)
    ranges[NOISE] = least_noise
    if not observations.noise_is_fixed:
        ranges[NOISE, 1:] = max(least_noise, spread - 5), spread + 10
    lowest, centre, highest = ranges.T
    return Search(lowest, highest, centre, _PULL, _PUSH)


def _log_ceiling(observations: Observations) -> float:
    return math.log(max(noise_ceiling(observations), observations.least_noise_variance))


def _with(values: np.ndarray, index: int, value: float) -> np.ndarray:
    changed = values.copy()
    changed[index] = value
    return changed


def _with_noise_below(search: Search, log_noise: float) -> Search:
    highest = np.clip(log_noise, search.lowest[NOISE], search.highest[NOISE])
    return replace(search, highest=_with(search.highest, NOISE, highest))


def _noise_apart_from_grain(
    likelihood: Likelihood, search: Search, peak: Peak, ceiling: float, progress: Progress | None
) -> float:
    """log σ², with the scene allowed a grain of its own.

    Strong coupling blurs grain but not noise, and so tells them apart. Where it cannot, noise is
    taken to be the lesser part of what the calmest places show: with mild coupling, too little
    smoothing costs next to nothing and too much costs a lot. An uneven scene makes the likelihood
    overconfident, so that guess weighs more.
    """
    guess = min(ceiling, peak.parameters[NOISE]) + math.log(_NOISE_SHARE_OF_CALM)
    search = replace(
        _with_noise_below(search, ceiling),
        centre=_with(search.centre, NOISE, guess),
        pull=_with(search.pull, NOISE, max(peak.unevenness, 2.0)),
        push=_with(search.push, NOISE, 0.0),
    )
    search = replace(search, highest=_with(search.highest, GRAIN, _MOST_GRAIN))
    return float(likelihood.climb(search, peak.parameters, progress).parameters[NOISE])
