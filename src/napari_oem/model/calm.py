"""A ceiling on the noise, from the calmest places in the picture.

Noise is everywhere, and a scene can only add to it. So if some small groups of cores agree with a
plane more closely than a given noise would allow, the noise is less than that.
"""

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from napari_oem.model.observations import Observations

_GROUPS = ((4, 1), (8, 3), (20, 3))  # Cores in a group, and terms fitted: a constant or a plane.
_MOST_GROUPS = 1500
_RISK = 1e-3  # That one of the bounds is too low.
_SHARES = np.array([0.01, 0.03, 0.1, 0.3, 0.6])


def noise_ceiling(observations: Observations) -> float:
    """An upper bound on σ², or infinity if the values give none."""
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
