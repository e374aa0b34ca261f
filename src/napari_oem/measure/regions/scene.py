"""What a scene is like between the cores: a power law, blurred by a core's aperture.

The paper's prior knows no aperture, so it expects detail between the cores that no core could
pass. A picture hardly minds; the error bar of a mean over many cores would be far too wide.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from napari_oem.model.covariance import correlate, correlation_table, factorise, look_up, solve
from napari_oem.numerics.compiled import in_parallel, kernel

_SIZES = 0.15 * 2.0 ** np.arange(7)  # Of the scene's features, in pitches.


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
        """The correlation, as `model.covariance` looks it up."""
        tables = [share * correlation_table(np.sqrt(2 * s), 2.0) for share, s in self._gaussians]
        return np.sum(tables, axis=0)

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
    points, matrix = np.empty((size, 2)), np.empty((size, size))
    sides, forms = np.empty((size, 2)), np.empty(2)
    nugget = 1e-3 * (table[0] - look_up(table, 1.0, 0.0))
    for group in range(start, stop):
        for i in range(size):
            points[i, 0] = down = positions[sources[group, i], 0]
            points[i, 1] = across = positions[sources[group, i], 1]
            total = 0.0
            for place in range(starts[group], starts[group + 1]):
                total += look_up(table, places[place, 0] - down, places[place, 1] - across)
            sides[i, 0] = total / (starts[group + 1] - starts[group])
            sides[i, 1] = 1.0
        correlate(table, points, size, matrix)
        for i in range(size):
            matrix[i, i] += nugget
        factorise(matrix, size)
        solve(matrix, size, sides, forms)
        missing = 1.0
        for i in range(size):
            missing -= sides[i, 0]
        for i in range(size):
            weights[group, i] = sides[i, 0] + missing / forms[1] * sides[i, 1]
        variances[group] = table[0] + nugget - forms[0] + missing * missing / forms[1]
