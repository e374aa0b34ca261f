"""From links between pairs of frames to one position and one brightness for each frame.

All are solved for together, by least squares, so that errors do not add up along a path.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph, linalg

from napari_oem.pipeline.fusion.tracking import Link

_STRAY = 0.15  # Pitches: a link that disagrees with the rest by more loses its say.
_ROUNDS = 6
# Noise that stays with the cores draws a small shift towards zero.
_SMALL_SHIFT, _SMALL_SHIFT_WEIGHT = 2.0, 0.1
# Pulls brightness towards that of the flat, so that it cannot drift along a sweep.
_PULL = 0.01
_NEIGHBOURS = 31  # Frames that set what is usual.
_DARK, _BRIGHT, _BLURRED, _MISFIT = 0.55, 2.5, 0.6, 3.0  # Times what is usual.
_LOOK_ALIKE, _LEAST_MISFIT = 4.5, 0.5


class Graph:
    """`count` frames and the `links` between them."""

    def __init__(self, count: int, links: Sequence[Link]) -> None:
        self.count, self.links = count, links
        self.ends = np.array([link[:2] for link in links], int).reshape(-1, 2)
        rows = np.arange(len(links)).repeat(2)
        signs = np.tile([-1.0, 1.0], len(links))
        self._differences = sparse.csr_array(
            (signs, (rows, self.ends.ravel())), (len(links), count)
        )

    def without(self, frames: np.ndarray) -> "Graph":
        """The links that touch none of the `frames`, a ``(T,)`` bool array."""
        return self._only(~frames[self.ends].any(axis=1))

    def believable(self, faulty: np.ndarray) -> "Graph":
        """The links that positions may rest on.

        After a jump a frame may match a look-alike, but worse than the clip's frames match each
        other. A `faulty` frame keeps its best link alone: it is placed, and places no other.
        """
        misfit, faults = self._of_links("misfit"), faulty[self.ends].sum(axis=1)
        kept = faults == 0
        if kept.any():
            kept[kept] = misfit[kept] < _LOOK_ALIKE * np.maximum(
                _usual(misfit[kept]), _LEAST_MISFIT
            )
        hanging = np.flatnonzero(faults == 1)
        hanging = hanging[np.argsort(misfit[hanging])]
        frames = self.ends[hanging][faulty[self.ends[hanging]]]
        kept[hanging[np.unique(frames, return_index=True)[1]]] = True
        return self._only(kept)

    def pieces(self) -> np.ndarray:
        """For each frame, the first frame that it is connected with."""
        labels = csgraph.connected_components(self._differences.T @ self._differences)[1]
        return np.unique(labels, return_index=True)[1][labels]

    def positions(self, pitch: float) -> np.ndarray:
        """``(T, 2)``, from the first frame of each piece."""
        shifts = self._of_links("shift").reshape(-1, 2)
        information = self._of_links("information").reshape(-1, 2, 2)
        sizes = np.trace(information, axis1=1, axis2=2)
        weights = np.where(np.hypot(*shifts.T) < _SMALL_SHIFT * pitch, _SMALL_SHIFT_WEIGHT, 1)
        weights /= max(sizes.sum(), 1e-30)
        anchors = sparse.diags_array((self.pieces() == np.arange(self.count)).repeat(2) * 1.0)
        # Rows and columns are solved together: an edge pins a frame across it, but not along it.
        differences = sparse.kron(self._differences, sparse.eye_array(2), format="csr")
        trust, blocks = np.ones(len(shifts)), np.arange(len(shifts) + 1)
        for _ in range(_ROUNDS):
            precision = information * (weights * trust)[:, None, None]
            weighted = differences.T @ sparse.bsr_array(
                (precision, blocks[:-1], blocks), shape=(shifts.size,) * 2
            )
            positions = _solve(weighted @ differences + anchors, weighted @ shifts.ravel())
            errors = (differences @ positions).reshape(-1, 2) - shifts
            squares = np.einsum("li,lij,lj->l", errors, information, errors) / sizes
            trust = 1 / (1 + squares / (_STRAY * pitch) ** 2)
        return positions.reshape(-1, 2)

    def brightness(self, channels: int) -> tuple[np.ndarray, np.ndarray]:
        """Gains and offsets, ``(T, C)``: a frame shows ``gain * scene + offset``."""
        contrasts = self._of_links("contrasts").reshape(-1, 2, channels)
        gains = np.exp(self._levels(np.log(np.maximum(contrasts, 1e-30))))
        means = self._of_links("means").reshape(-1, 2, channels)
        # Gain turns about each frame's own mean, so that an error in it cannot move that.
        centres = np.zeros((self.count, channels))
        np.add.at(centres, self.ends, means)
        centres /= np.maximum(np.bincount(self.ends.ravel(), minlength=self.count), 1)[:, None]
        lifts = self._levels(centres[self.ends] + (means - centres[self.ends]) / gains[self.ends])
        return gains, centres - gains * (centres - lifts)

    def misfits(self) -> dict[int, str]:
        """Frames that are unlike those that they overlap, and in what way."""
        linked = np.unique(self.ends)
        if len(linked) < 3:
            return {}
        contrasts = self._of_links("contrasts").sum(axis=2)
        contrast = self._against_usual(contrasts, linked)
        sharpness = self._against_usual(self._of_links("sharpness"), linked)
        faults = {}
        for frames, fault in (
            (linked[contrast < _DARK], "too dark"),
            (linked[contrast > _BRIGHT], "too bright"),
            (linked[sharpness < _BLURRED], "blurred"),
        ):
            faults |= dict.fromkeys(frames.tolist(), fault)

        rest = self.without(np.isin(np.arange(self.count), list(faults)))
        misfit, linked = rest._of_links("misfit").repeat(2), np.unique(rest.ends)
        if len(linked) >= 3:
            # The lower median: one bad neighbour must not condemn a frame with two links.
            order = np.lexsort((misfit, rest.ends.ravel()))
            counts = np.bincount(rest.ends.ravel())[linked]
            own = misfit[order][np.cumsum(counts) - counts + (counts - 1) // 2]
            unlike = own > _MISFIT * np.maximum(_usual(own), _LEAST_MISFIT)
            faults |= dict.fromkeys(linked[unlike].tolist(), "deformed, or unlike the others")
        return faults

    def _against_usual(self, pairs: np.ndarray, linked: np.ndarray) -> np.ndarray:
        levels = self._levels(np.log(np.maximum(pairs, 1e-30))[..., None])[linked, 0]
        return np.exp(levels - _usual(levels))

    def _levels(self, pairs: np.ndarray) -> np.ndarray:
        """A level for each frame, about 0, from ``(links, 2, C)`` levels at the links' ends."""
        normal = self._differences.T @ self._differences + _PULL * sparse.eye_array(self.count)
        return _solve(normal, self._differences.T @ (pairs[:, 1] - pairs[:, 0]))

    def _only(self, kept: np.ndarray) -> "Graph":
        return Graph(self.count, [self.links[number] for number in np.flatnonzero(kept)])

    def _of_links(self, name: str) -> np.ndarray:
        return np.array([getattr(link.match, name) for link in self.links], float)


def _solve(normal: sparse.sparray, sides: np.ndarray) -> np.ndarray:
    return linalg.splu(sparse.csc_array(normal)).solve(sides)


def _usual(levels: np.ndarray) -> np.ndarray:
    if len(levels) <= _NEIGHBOURS:
        return np.median(levels)
    return ndimage.median_filter(levels, _NEIGHBOURS, mode="mirror")
