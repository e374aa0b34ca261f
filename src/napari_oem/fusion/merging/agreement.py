"""Telling quickly that a group of frames does not lie where it is said to."""

import numpy as np
from scipy.spatial import KDTree

_PAIRS, _SAME_PLACE = 1500, 0.25  # Cores of different frames, and how many pitches they are apart.
_MOST_DISAGREEMENT = 0.4  # Of the mean square step between neighbouring cores.


class Agreement:
    """A quick test that cores of different frames agree where they should see the same place.

    It is set up on the example's ``(C, T, N)`` values, at ``(T N, 2)`` `places`.
    """

    def __init__(
        self, places: np.ndarray, pitch: float, values: np.ndarray, noise_levels: np.ndarray
    ) -> None:
        count = values.shape[2]
        some = np.arange(0, len(places), 1 + len(places) // (4 * _PAIRS))
        gaps, partners = KDTree(places).query(places[some], k=[2])
        seen = np.isfinite(values).all(axis=0).ravel()
        near = (gaps[:, 0] < _SAME_PLACE * pitch) & seen[some] & seen[partners[:, 0]]
        self._own, self._partners = some[near][-_PAIRS:], partners[near, 0][-_PAIRS:]
        beside = KDTree(places[:count]).query(places[self._own % count], k=[2])[1][:, 0]
        self._neighbours = self._own - self._own % count + beside
        self._usual = self._steps(values, self._partners) / noise_levels**2

    def holds(self, values: np.ndarray, noise_levels: np.ndarray) -> bool:
        """Whether ``(C, T, N)`` `values` agree about as well as those of the example did."""
        allowed = _MOST_DISAGREEMENT * self._steps(values, self._neighbours)
        allowed += 1.5 * self._usual * noise_levels**2
        return len(self._own) < 30 or not (self._steps(values, self._partners) > allowed).any()

    def _steps(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        values = values.reshape(len(values), -1)
        squares = (values[:, self._own] - values[:, others]).astype(float) ** 2
        return np.nansum(squares, axis=1) / max(len(others), 1)
