"""One channel's picture, under the stationary prior or the adaptive one."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from napari_oem.interpolation.adaptive.adapt import AdaptedPicture
from napari_oem.interpolation.adaptive.evidence import Survey
from napari_oem.interpolation.cross_validation import cross_validated
from napari_oem.interpolation.interpolator import Interpolator
from napari_oem.model.coupling import Coupling
from napari_oem.model.covariance import Field
from napari_oem.model.learning.learn import learn
from napari_oem.model.local_filter import LocalFilter
from napari_oem.model.observations import Observations, observe
from napari_oem.model.prior import Prior, filled_in, given_fields
from napari_oem.model.system import System
from napari_oem.model.vecchia import precision_factor, prior_pull
from napari_oem.progress import Progress, span

_TOLERANCE = 1e-4
_ONE_PLACE = 0.05  # Pitches.


class Channel(NamedTuple):
    """`interpolate`'s arguments for one channel, and `System.pull` if it is known."""

    values: np.ndarray
    prior: Prior
    std: Any
    noise_std: Any
    pull: np.ndarray | None = None


def interpolate_channel(
    channel: Channel,
    cores: np.ndarray,
    pitch: float,
    mask: np.ndarray,
    adaptive: bool,
    progress: Progress | None,
) -> tuple[np.ndarray, np.ndarray, Prior]:
    """The picture, its uncertainty, and the prior with its gaps filled."""
    std, noise = (
        np.broadcast_to(0.0 if spread is None else spread, len(cores))
        for spread in (channel.std, channel.noise_std)
    )
    values = np.where(np.isfinite(std), channel.values, np.nan)
    observations = observe(values, cores, pitch, Coupling.none(), noise_std=noise)
    given = given_fields(channel.prior, pitch)
    if len(given) == len(Field._fields):
        field = Field(**given)
    else:
        field = learn(observations, given, span(progress, 0.0, 0.4)).field
    prior, rest = filled_in(channel.prior, field, pitch), span(progress, 0.4, 1.0)
    seen = observations.seen
    deviations, shares = values[seen] - field.mean, std[seen] ** 2 / field.variance
    if not adaptive:
        nugget = noise[seen] ** 2
        stationary = Interpolator(cores[seen], pitch, mask, field, nugget=nugget, progress=rest)
        uncertainty = stationary.uncertainty(field.variance, stationary.propagate(shares))
        return stationary.picture(deviations, field.mean), uncertainty, prior

    if not shares.any() and not noise.any():
        seen, values = _without_repeats(seen, values, cores, pitch)
        deviations, shares = values[seen] - field.mean, np.zeros(len(seen))

    def adapted(kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        some = seen[kept]
        estimates, of_estimates = deviations[kept], shares[kept]
        if noise[some].any():
            noisy = observe(
                values[some], cores[some], pitch, Coupling.none(), noise_std=noise[some]
            )
            estimates, of_noise, pull = _smooth(noisy, field)
            of_estimates = of_estimates + of_noise
        elif channel.pull is None:
            factor = precision_factor(cores[some] / pitch, field.length, field.kappa)
            pull = prior_pull(factor, estimates, field.variance)
        else:
            pull = channel.pull[some]
        survey = Survey(
            cores[some], pitch, mask, field, span(rest, *((0, 0.5) if kept.all() else (0.5, 1)))
        )
        evidence = survey(estimates, of_estimates, pull, field.variance)
        picture = AdaptedPicture(survey, evidence, field.mean)
        return picture.image(), picture.uncertainty()

    if shares.any():
        # An estimate has drawn on its neighbours' values, so hiding it would prove nothing.
        return *adapted(np.ones(len(seen), bool)), prior
    return *cross_validated(adapted, values[seen], noise[seen], cores[seen], pitch), prior


def _without_repeats(
    seen: np.ndarray, values: np.ndarray, cores: np.ndarray, pitch: float
) -> tuple[np.ndarray, np.ndarray]:
    """Average exact values at one place, which would otherwise pass for the steepest of edges."""
    pairs = KDTree(cores[seen]).query_pairs(_ONE_PLACE * pitch, output_type="ndarray")
    if not len(pairs):
        return seen, values
    links = sparse.coo_matrix((np.ones(len(pairs)), pairs.T), (len(seen), len(seen)))
    _, places = csgraph.connected_components(links, directed=False)
    firsts, means = seen[np.unique(places, return_index=True)[1]], values.astype(float)
    means[firsts] = np.bincount(places, values[seen]) / np.bincount(places)
    return firsts, means


def _smooth(observations: Observations, field: Field) -> tuple[np.ndarray, ...]:
    """The stationary x − m of noisy values, its variance as a share of γ², and their pull."""
    system, noise = System(observations, field), observations.least_noise_variance
    precisions, centred = system.precisions(noise, field.variance), system.centred_values()
    deviations = np.zeros(system.size)
    system.solver(precisions).solve(precisions[: system.size] * centred, deviations, _TOLERANCE)
    shares = LocalFilter(observations, field, noise).shares
    return deviations, shares, system.pull(deviations, centred, precisions)
