"""What the flat missed, measured as the scene moves past the cores.

Dirt, fringes in the light and a lamp that has shifted stand still with the bundle. A core that is
brighter than the other cores that visit the same places has a gain of its own.
"""

import numpy as np
from scipy import ndimage

from napari_oem.numerics.robust import robust_std

_APART = 1.5  # Pitches. Nearer views of the scene cannot tell its detail from a core's gain.
_FEWEST_PLACES, _MOST_PLACES = 5, 32
_CELLS_A_PITCH = 3
_SCENE, _SCATTER, _SHADING = 0.4, 1.0, 4.0  # Pitches: standard deviations of three windows.
_ROUNDS = 5
_FEWEST_LIT = 100
_GAINS = (0.2, 8.0)
_ODD = 0.15


def distinct_places(shifts: np.ndarray, pitch: float) -> list[int]:
    """Rows of `shifts` that lie well apart, yet near the first. None if there are too few."""
    waiting, chosen = np.argsort(np.hypot(*(shifts - shifts[0]).T), kind="stable"), list[int]()
    while len(waiting) and len(chosen) < _MOST_PLACES:
        chosen.append(int(waiting[0]))
        waiting = waiting[np.hypot(*(shifts[waiting] - shifts[waiting[0]]).T) > _APART * pitch]
    return chosen if len(chosen) >= _FEWEST_PLACES else []


def trust_in(gains: np.ndarray) -> np.ndarray:
    """Weights of at most 1. A core far from its flat is covered or loose, and stays unreliable."""
    return 1 / (1 + (np.log(gains) / _ODD) ** 4)


def residual_gains(
    values: np.ndarray, noise_std: float, cores: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Gains about 1, from the cores' ``(T, N)`` values at ``(T, N, 2)`` `places`, in pitches."""
    seen = np.isfinite(values)
    values = np.where(seen, values, 0.0)
    scene, bundle = _Places(places), _Places(cores)
    own_share = 1 / (2 * np.pi * (_SCENE * _CELLS_A_PITCH) ** 2)
    least_scatter = (1e-4 * np.abs(values).max()) ** 2 + 1e-300
    gains = np.ones(len(cores))
    for _ in range(_ROUNDS):
        weights = seen * trust_in(gains)
        totals = weights * values / gains
        others = scene.sum(weights, _SCENE) - own_share * weights
        is_shared = seen & (others > 0.3 * own_share)
        expected = (scene.sum(totals, _SCENE) - own_share * totals) / np.where(is_shared, others, 1)
        weights = weights * is_shared
        # Edges, and things that move, scatter widely and so count for little.
        scatter = scene.mean((values - gains * expected) ** 2, weights, _SCATTER) + least_scatter
        leverage = is_shared * (expected**2 > 9 * scatter) * expected / scatter
        information = (leverage * expected).sum(axis=0)
        lit = information > 0
        if lit.sum() < _FEWEST_LIT:
            break
        variances = 1 / np.where(lit, information, 1e-6)
        found = np.where(lit, (leverage * values).sum(axis=0) * variances, 1.0)
        found /= np.median(found[lit])
        # The background's noise stays with a core too, and looks like gain in a dark scene.
        darkness = leverage.sum(axis=0) * variances
        variances += (noise_std * darkness) ** 2 / 2

        typical = np.median(variances[lit])
        weights = lit * trust_in(found.clip(*_GAINS)) / (variances + typical)
        shading = 1 + bundle.mean(found - 1, weights, _SHADING, doubt=0.01 / typical)
        own = found - shading
        spread = max(robust_std(own[lit]) ** 2 - typical, 0.0)
        spread = np.maximum(spread, own**2 - 9 * variances)
        gains = np.clip(shading + own * spread / (spread + variances), *_GAINS)
    return gains


class _Places:
    """Gaussian windows about scattered ``(..., 2)`` positions, worked out on a grid."""

    def __init__(self, positions: np.ndarray) -> None:
        cells = np.rint(positions * _CELLS_A_PITCH).astype(np.intp)
        cells -= cells.reshape(-1, 2).min(axis=0)
        self._shape = cells.reshape(-1, 2).max(axis=0) + 1
        self._cells = cells[..., 0] * self._shape[1] + cells[..., 1]

    def sum(self, terms: np.ndarray, width: float) -> np.ndarray:
        grid = np.bincount(self._cells.ravel(), terms.ravel(), self._shape.prod())
        sigma = width * _CELLS_A_PITCH
        grid = ndimage.gaussian_filter(grid.reshape(self._shape), sigma, mode="constant")
        return grid.take(self._cells)

    def mean(
        self, terms: np.ndarray, weights: np.ndarray, width: float, doubt: float = 1e-12
    ) -> np.ndarray:
        return self.sum(terms * weights, width) / (self.sum(weights, width) + doubt)
