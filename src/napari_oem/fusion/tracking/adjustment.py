"""From links between pairs of frames to one position and one brightness for each frame.

All are solved for together, by least squares, so that errors do not add up along a path.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from napari_oem.fusion.tracking.tracker import Link

_STRAY = 0.15  # Pitches: a link that disagrees with the rest by more loses its say.
_ROUNDS = 6
# Noise that stays with the cores draws a small shift towards zero.
_SMALL_SHIFT, _SMALL_SHIFT_WEIGHT = 2.0, 0.1
# Pulls brightness towards that of the flat, so that it cannot drift along a sweep.
_PULL = 0.01


class Graph:
    """`count` frames and the `links` between them."""

    def __init__(self, count: int, links: Sequence[Link], pitch: float) -> None:
        self.count, self.links, self.pitch = count, links, pitch
        self.matches = [link.match for link in links]
        self.is_small = np.hypot(*self.of_links("shift").reshape(-1, 2).T) < _SMALL_SHIFT * pitch
        self.weights = np.where(self.is_small, _SMALL_SHIFT_WEIGHT, 1)
        self.ends = np.array([link[:2] for link in links], int).reshape(-1, 2)
        rows = np.arange(len(links)).repeat(2)
        signs = np.tile([-1.0, 1.0], len(links))
        self._differences = sparse.csr_array(
            (signs, (rows, self.ends.ravel())), (len(links), count)
        )

    def of_links(self, name: str) -> np.ndarray:
        """One field of every link's match."""
        return np.array([getattr(match, name) for match in self.matches], float)

    def only(self, kept: np.ndarray) -> "Graph":
        """The same frames, with the links that `kept` marks."""
        return Graph(self.count, list(compress(self.links, kept)), self.pitch)

    def pieces(self) -> np.ndarray:
        """For each frame, the first frame that it is connected with."""
        labels = csgraph.connected_components(self._differences.T @ self._differences)[1]
        return np.unique(labels, return_index=True)[1][labels]

    def shifts(self) -> np.ndarray:
        """``(T, 2)``, from the first frame of each piece."""
        shifts = self.of_links("shift").reshape(-1, 2)
        information = self.of_links("information").reshape(-1, 2, 2)
        sizes = np.trace(information, axis1=1, axis2=2)
        weights = self.weights / max(sizes.sum(), 1e-30)
        anchors = sparse.diags_array((self.pieces() == np.arange(self.count)).repeat(2) * 1.0)
        # Rows and columns are solved together: an edge pins a frame across it, but not along it.
        differences = sparse.kron(self._differences, sparse.eye_array(2), format="csr")
        trust, blocks = np.ones(len(shifts)), np.arange(len(shifts) + 1)
        for _ in range(_ROUNDS):
            precision = information * (weights * trust)[:, None, None]
            weighted = differences.T @ sparse.bsr_array(
                (precision, blocks[:-1], blocks), shape=(shifts.size,) * 2
            )
            positions = solve_sparse(weighted @ differences + anchors, weighted @ shifts.ravel())
            errors = (differences @ positions).reshape(-1, 2) - shifts
            squares = np.einsum("li,lij,lj->l", errors, information, errors) / sizes
            trust = self.trust(squares)
        return positions.reshape(-1, 2)

    def trust(self, squares: np.ndarray) -> np.ndarray:
        """Weights for links that miss the solution by these squared distances."""
        return 1 / (1 + squares / (_STRAY * self.pitch) ** 2)

    def brightness(self, channels: int) -> tuple[np.ndarray, np.ndarray]:
        """Gains and offsets, ``(T, C)``: a frame shows ``gain * scene + offset``."""
        contrasts = self.of_links("contrasts").reshape(-1, 2, channels)
        gains = np.exp(self.levels(np.log(np.maximum(contrasts, 1e-30))))
        means = self.of_links("means").reshape(-1, 2, channels)
        # Gain turns about each frame's own mean, so that an error in it cannot move that.
        centres = np.zeros((self.count, channels))
        np.add.at(centres, self.ends, means)
        centres /= np.maximum(np.bincount(self.ends.ravel(), minlength=self.count), 1)[:, None]
        lifts = self.levels(centres[self.ends] + (means - centres[self.ends]) / gains[self.ends])
        return gains, centres - gains * (centres - lifts)

    def levels(self, pairs: np.ndarray) -> np.ndarray:
        """A level for each frame, about 0, from ``(links, 2[, C])`` levels at the links' ends."""
        normal = self._differences.T @ self._differences + _PULL * sparse.eye_array(self.count)
        return solve_sparse(normal, self._differences.T @ (pairs[:, 1] - pairs[:, 0]))


def solve_sparse(normal: sparse.sparray, sides: np.ndarray) -> np.ndarray:
    """The solution of the `normal` equations."""
    return linalg.splu(sparse.csc_array(normal)).solve(sides)
