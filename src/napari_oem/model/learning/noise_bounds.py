"""Reading the noise from the blankest places in the picture.

Noise is the same everywhere, while a real scene is busy here and blank there.
"""

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from napari_oem.model.observations import Observations

_GROUPS = ((4, 1), (8, 3), (20, 3))  # Cores in a group, and terms fitted: a constant or a plane.
_MOST_GROUPS = 1500
_RISK = 1e-3  # That one of the bounds is too low.
_SHARES = np.array([0.01, 0.03, 0.1, 0.3, 0.6])

_BANDS = 8
_SLOPES = np.array([0.0, 0.5, 1.0, 1.5, 2.0, 3.0])  # Powers of the prior's own spectrum.
_NOISE_STEPS = np.exp(np.linspace(-6, 0, 37))  # Of the ceiling.
_PLAUSIBLE = 2.0  # Nats below the peak.
_FURTHEST_BELOW_PEAK = 1 / 3


def noise_ceiling(observations: Observations) -> float:
    """An upper bound on σ², or infinity if the values give none.

    A scene can only add to the noise. So if some small groups of cores agree with a plane more
    closely than a given noise would allow, the noise is less than that.
    """
    seen = observations.seen
    positions, gains = observations.positions[seen], observations.leak.sum(axis=1)[seen]
    roots = np.sqrt(observations.weights[seen])
    tree = KDTree(positions)
    ceiling = np.inf
    for size, terms in _GROUPS:
        count = min(len(seen) // size, _MOST_GROUPS)
        if count < 5:
            continue
        centres = positions[np.linspace(0, len(seen) - 1, count).astype(int)]
        groups = tree.query(centres, k=size)[1]
        offsets = positions[groups] - centres[:, None]
        design = np.concatenate([np.ones((count, size, 1)), offsets], axis=2)[..., :terms]
        basis = np.linalg.qr(design * (gains * roots)[groups, None])[0]
        values = observations.values[seen][groups]
        # Equal values were clipped or rounded, and say nothing of the noise.
        is_informative = (np.diff(np.sort(values, axis=1), axis=1) > 0).mean(axis=1) > 0.5
        values = values * roots[groups]
        fitted = np.einsum("gct,gt->gc", basis, np.einsum("gct,gc->gt", basis, values))
        misfits = np.sort(np.where(is_informative, np.square(values - fitted).sum(axis=1), np.inf))

        ranks = np.maximum(np.rint(_SHARES * count).astype(int), 3)
        unluckiest = special.betaincinv(ranks, count - ranks + 1, _RISK)
        under_noise = 2 * special.gammaincinv((size - terms) / 2, unluckiest)
        ceiling = min(ceiling, float((misfits[ranks - 1] / under_noise).min()))
    return ceiling


def noise_under_uneven_scene(
    power: np.ndarray, signal: np.ndarray, passed: np.ndarray, ceiling: float
) -> float:
    """σ², when each patch's scene may have a contrast and a spectral slope of its own.

    The arrays are ``(patches, modes)``, from `Likelihood.spectra`. Fine texture can only raise the
    estimate, so it is taken from the low end of what the values allow.
    """
    width = power.shape[1] // _BANDS
    power, signal, passed = (
        each[:, : width * _BANDS].reshape(-1, _BANDS, width).mean(axis=2)
        for each in (power, signal, passed)
    )
    scene = signal / passed
    shapes = passed * (scene / scene[:, :1]) ** _SLOPES[:, None, None]
    faintest, boldest = 1e-4 * ceiling / passed.max(), 3 * (power / passed)[:, 0].max()
    spectra = np.geomspace(faintest, max(boldest, faintest), 36)[:, None, None, None] * shapes

    def log_likelihood(noise: float) -> float:
        terms = (np.log(spectra + noise) + power / (spectra + noise)).sum(axis=-1)
        return special.logsumexp(-width / 2 * terms, axis=(0, 1)).sum()

    noises = ceiling * _NOISE_STEPS
    scores = np.array([log_likelihood(noise) for noise in noises])
    lowest = noises[scores > scores.max() - _PLAUSIBLE].min()
    return float(max(lowest, _FURTHEST_BELOW_PEAK * noises[scores.argmax()]))
