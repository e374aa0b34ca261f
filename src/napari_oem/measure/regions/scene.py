"""What a scene is like between the cores: a power law, blurred by a core's aperture.

The paper's prior knows no aperture, so it expects detail between the cores that no core could
pass. A picture hardly minds; the error bar of a mean over many cores would be far too wide.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from napari_oem.numerics.compiled import in_parallel, inner_kernel, kernel

_SIZES = 0.15 * 2.0 ** np.arange(7)  # Of the scene's features, in pitches.
_TABLE_STEPS, _TABLE_REACH = 256, 20  # Entries for each square pitch, and pitches.


@dataclass(frozen=True)
class Scene:
    """A covariance that is a sum of Gaussians, with features of size t weighing ``t ** slope``.

    `aperture` is the standard deviation of the blur, in pitches.
    """

    slope: float
    aperture: float

    @cached_property
    def _gaussians(self) -> list[tuple[float, float]]:
        """Each one's variance, and its width squared."""
        squares = _SIZES**2 + 2 * self.aperture**2
        variances = _SIZES ** (self.slope + 2) / squares
        return list(zip(variances / variances.sum(), squares, strict=True))

    @cached_property
    def table(self) -> np.ndarray:
        """The correlation at even steps of the distance squared."""
        return self.correlation(np.arange(_TABLE_STEPS * _TABLE_REACH**2) / _TABLE_STEPS)

    def correlation(self, squared_distances: np.ndarray) -> np.ndarray:
        """At these distances in pitches, squared."""
        terms = [share * np.exp(squared_distances / (-2 * s)) for share, s in self._gaussians]
        return np.sum(terms, axis=0)

    def spectrum(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """The power on the grid of these frequencies, in cycles a pitch."""
        shares, squares = np.transpose(self._gaussians)
        rows, columns = (np.exp(-2 * np.pi**2 * np.outer(f**2, squares)) for f in (down, across))
        return (rows * (2 * np.pi * shares * squares)) @ columns.T

    def predict(
        self, positions: np.ndarray, sources: np.ndarray, places: np.ndarray, starts: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """Weights on cores that predict the mean of each group of places, whatever the level.

        Group i is ``places[starts[i]:starts[i + 1]]``, and draws on the cores ``sources[i]``.
        Also gives the variance of each prediction's error, for groups of one place.
        """
        weights, variances = np.empty(sources.shape), np.empty(len(sources))
        arrays = (np.ascontiguousarray(each) for each in (positions, sources, places, starts))
        in_parallel(_krige, len(sources), self.table, *arrays, weights, variances)
        rows = sources.shape[1] * np.arange(len(sources) + 1)
        shape = len(sources), len(positions)
        return sparse.csr_array((weights.ravel(), sources.ravel(), rows), shape), variances


@kernel
def _krige(
    start: int,
    stop: int,
    table: np.ndarray,
    positions: np.ndarray,
    sources: np.ndarray,
    places: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    variances: np.ndarray,
) -> None:
    size = sources.shape[1]
    # Two more rows hold the correlations with the places, and ones. Cholesky whitens them.
    factor, points = np.empty((size + 2, size)), np.empty((size, 2))
    nugget = 1e-3 * (table[0] - table[_TABLE_STEPS])
    for group in range(start, stop):
        for i in range(size):
            points[i, 0] = down = positions[sources[group, i], 0]
            points[i, 1] = across = positions[sources[group, i], 1]
            total = 0.0
            for place in range(starts[group], starts[group + 1]):
                total += _look_up(table, places[place, 0] - down, places[place, 1] - across)
            factor[size, i] = total / (starts[group + 1] - starts[group])
            factor[size + 1, i], factor[i, i] = 1.0, table[0] + nugget
            for j in range(i):
                factor[i, j] = _look_up(table, points[j, 0] - down, points[j, 1] - across)
        for i in range(size + 2):
            for j in range(min(i + 1, size)):
                rest = factor[i, j]
                for k in range(j):
                    rest -= factor[i, k] * factor[j, k]
                factor[i, j] = rest * factor[j, j] if j < i else 1 / np.sqrt(max(rest, nugget))
        explained, missing, of_ones = 0.0, 1.0, 0.0
        for i in range(size):
            explained += factor[size, i] ** 2
            missing -= factor[size, i] * factor[size + 1, i]
            of_ones += factor[size + 1, i] ** 2
        variances[group] = table[0] + nugget - explained + missing * missing / of_ones
        for i in range(size - 1, -1, -1):
            rest = factor[size, i] + missing / of_ones * factor[size + 1, i]
            for k in range(i + 1, size):
                rest -= factor[k, i] * weights[group, k]
            weights[group, i] = rest * factor[i, i]


@inner_kernel
def _look_up(table: np.ndarray, down: float, across: float) -> float:
    at = min((down * down + across * across) * _TABLE_STEPS, len(table) - 2.0)
    below = np.uint32(at)
    return table[below] + (at - below) * (table[below + np.uint32(1)] - table[below])
