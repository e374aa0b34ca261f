"""Learning ℓ, κ, γ² and σ² from the values in hand, by marginal likelihood.

The likelihood readily mistakes a real scene's fine texture for noise, and would smooth it away.
So unless the noise was measured, its σ² is trusted only for values that follow the model.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_oem.model.covariance import Field, neighbour_share
from napari_oem.model.learning.likelihood import (
    KAPPA,
    LENGTH,
    NOISE,
    ROUGHNESS,
    Likelihood,
    Peak,
    Search,
)
from napari_oem.model.learning.noise_bounds import noise_ceiling, noise_under_uneven_scene
from napari_oem.model.observations import Observations
from napari_oem.progress import Progress, span

_LENGTHS = (0.3, 3.0, 100.0)  # Lowest, typical and highest, in pitches.
_KAPPAS = (0.3, 1.3, 1.95)
# A rougher prior draws a cusp at each core, which shows as a faint honeycomb. No camera frame
# calls for that, since a core averages the scene over its face.
_LEAST_KAPPA_OF_FRAMES = 1.15
# A weak pull towards typical values settles what a small or blank frame leaves open.
_PULL = np.array([0.25, 1.0, 0.0, 0.0])
# Flat priors on the two standard deviations keep them off zero, where the likelihood can peak.
_PUSH = np.array([0.0, 0.0, 0.5, 0.5])

_FAINT = 0.25  # γ² over σ².
_RESOLVED = 0.55  # The correlation of neighbouring cores, in a scene that they resolve.
_UNEVEN = 4.0  # Standard errors by which the patches' misfits may scatter too widely.
_VERY_UNEVEN = 6.0  # Times the expected scatter: such a scene has blank patches.
_ROUGH, _SMOOTH = 1.0, 1.3  # κ of a scene with texture everywhere, and of one with hardly any.
_PINNED = 0.3  # Standard error of log σ².
# Shares of what looks like noise, when there is no coupling to tell it from texture.
_TEXTURE_WHEN_BLANK = 0.43
_NOISE_WHEN_UNRESOLVED = 0.01
_LEEWAY = 0.05  # In logs, about a σ² that the stationary likelihood did not choose.


class Learnt(NamedTuple):
    """The prior and the noise that best explain the values, and the range open to σ²."""

    field: Field
    noise_variance: float
    noise_range: tuple[float, float]
    converged: bool


def learn(
    observations: Observations,
    given: dict[str, float],
    progress: Progress | None = None,
    *,
    most_excess: float = 1.2,
) -> Learnt:
    """Fill in the fields that are not `given`, and the noise unless it is fixed.

    A measured σ² may grow by the factor `most_excess`.
    """
    mean = given["mean"] if "mean" in given else observations.average()
    likelihood = Likelihood(observations, mean, given.get("variance"))
    search = _search(observations, given)
    if observations.noise_is_fixed or observations.noise_is_measured:
        search = _with_noise_between(
            search, -math.inf, search.lowest[NOISE] + math.log(most_excess)
        )
        peak = likelihood.climb(search, search.centre, progress)
        if _is_blank(likelihood.field(peak.parameters), observations):
            shape = np.isin(np.arange(len(search.centre)), (LENGTH, KAPPA))
            lowest, highest = (
                np.where(shape, search.centre, end) for end in (search.lowest, search.highest)
            )
            search = replace(search, lowest=lowest, highest=highest)
            peak = likelihood.climb(search, peak.parameters, None)
    else:
        peak = likelihood.climb(search, search.centre, span(progress, 0.0, 0.6))
        better = _second_opinion(likelihood, peak, observations)
        if better is not None:
            search = _with_noise_between(search, *math.log(better) + np.array([-_LEEWAY, _LEEWAY]))
            peak = likelihood.climb(search, peak.parameters, span(progress, 0.6, 1.0))

    noise, least, most = (
        math.exp(logs[NOISE]) for logs in (peak.parameters, search.lowest, search.highest)
    )
    return Learnt(likelihood.field(peak.parameters), noise, (least, most), peak.converged)


def _search(observations: Observations, given: dict[str, float]) -> Search:
    spread = math.log(observations.spread**2)
    scene = spread - 2 * math.log(np.median(observations.leak.sum(axis=1)))
    least_noise = math.log(observations.least_noise_variance)
    ranges = np.zeros((4, 3))
    ranges[LENGTH] = np.log(given.get("length", _LENGTHS))
    ranges[KAPPA] = given.get("kappa", _KAPPAS)
    if observations.noise_is_measured and "kappa" not in given:
        ranges[KAPPA, 0] = _LEAST_KAPPA_OF_FRAMES
    ranges[ROUGHNESS] = 0.0 if "variance" in given else (scene - 18, scene - 2, scene + 25)
    ranges[NOISE] = least_noise
    if not observations.noise_is_fixed:
        ranges[NOISE, 1:] = max(least_noise, spread - 5), spread + 10
    lowest, centre, highest = ranges.T
    return Search(lowest, highest, centre, _PULL, _PUSH)


def _is_blank(field: Field, observations: Observations) -> bool:
    """Whether ℓ and κ only describe leftover noise, so that typical ones would serve better."""
    is_faint = field.variance < _FAINT * observations.least_noise_variance
    return is_faint and field.length < _LENGTHS[1]


def _with_noise_between(search: Search, low: float, high: float) -> Search:
    lowest, highest = search.lowest.copy(), search.highest.copy()
    lowest[NOISE], highest[NOISE] = np.clip([low, high], lowest[NOISE], highest[NOISE])
    return replace(search, lowest=lowest, highest=highest)


def _second_opinion(likelihood: Likelihood, peak: Peak, observations: Observations) -> float | None:
    """A better σ² than the peak's, or None if there is no reason to doubt that.

    Coupling blurs texture but not noise, so the weaker it is, the less the two can be told apart.
    The answer then errs low: too little smoothing costs next to nothing, and too much a lot.
    """
    field, noise = likelihood.field(peak.parameters), math.exp(peak.parameters[NOISE])
    share = neighbour_share(field.length, field.kappa)
    is_resolved = 1 - share > _RESOLVED
    is_even = peak.unevenness < 1 + _UNEVEN * math.sqrt(2 / likelihood.patch_count)
    if is_even and (is_resolved or peak.errors[NOISE] < _PINNED):
        return None

    # Roughly the power of the finest pattern that gets through the coupling, over a flat field's.
    own = observations.leak.diagonal().mean() / observations.leak.sum(axis=1).mean()
    passed = max(own - (1 - own) / 3, 0.01) ** 2
    ceiling = max(noise_ceiling(observations), observations.least_noise_variance)
    has_blank_patches = (is_resolved and field.kappa > _ROUGH) or peak.unevenness > _VERY_UNEVEN
    if has_blank_patches and likelihood.patch_count > 1 and math.isfinite(ceiling):
        in_blanks = noise_under_uneven_scene(*likelihood.spectra(peak.parameters), ceiling)
        if field.kappa > _SMOOTH and peak.errors[NOISE] < _PINNED / 2:
            return in_blanks
        if peak.unevenness > _VERY_UNEVEN:
            # Busy patches can only have raised the peak's σ², so it is an upper bound too.
            in_blanks = min(in_blanks, noise * (1 + 2 * peak.errors[NOISE]))
        return in_blanks * (1 - _TEXTURE_WHEN_BLANK * math.sqrt(passed))
    guess = _NOISE_WHEN_UNRESOLVED * (noise / passed + field.variance * share * passed)
    return min(guess, noise, ceiling / 2)
