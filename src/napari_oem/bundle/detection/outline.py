"""Which peaks belong to the bundle, and which to noise, the ferrule or stray light."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, QhullError

from napari_oem.bundle.pixels.peaks import Peaks, quantiles
from napari_oem.numerics.neighbours import nearest

FEWEST_FOUND = 12
# Scatter of the distances to a peak's nearest four: under 0.1 in real bundles, 0.22 in noise.
MOST_DISORDER = 0.2
_RING = 1.4  # Pitches within which two peaks are neighbours.
_FAR = 2.0


class Packing:
    """Each peak's six nearest, and how evenly they lie."""

    def __init__(self, positions: np.ndarray, pitch: float) -> None:
        distances, near = nearest(positions, positions, 7, _FAR * pitch)
        self.near, self.distances = near[:, 1:], distances[:, 1:] / pitch
        self.adjacent = self.distances < _RING

    def disorder(self, among: np.ndarray) -> float:
        """The robust scatter of neighbour distances about these peaks, relative to their mean."""
        low, middle, high = quantiles(self.distances.T[:4].compress(among, axis=1), 0.16, 0.5, 0.84)
        return float((high - low) / 2 / middle) if middle < _RING else np.inf

    def is_noise(self, among: np.ndarray) -> bool:
        """Whether these are many peaks, and hardly more of them evenly spaced than by chance."""
        if among.sum() < 50:
            return False
        first, fourth = self.distances[:, 0][among], self.distances[:, 3][among]
        return bool(np.mean(fourth < np.minimum(1.25 * first, _RING)) < 0.25)

    def neighbours(self, chosen: np.ndarray) -> np.ndarray:
        """How many of the `chosen` peaks each peak has beside it."""
        return (chosen[self.near] & self.adjacent).sum(axis=1)

    def local_median(self, values: np.ndarray) -> np.ndarray:
        """The median over each peak and its six nearest. Those too far away count as zero."""
        ring = np.column_stack([values, values[self.near] * (self.distances < 0.999 * _FAR)])
        return np.sort(ring, axis=1)[:, 3]

    def groups(self, chosen: np.ndarray) -> np.ndarray:
        """A label for each connected group of `chosen` peaks. The others are each alone."""
        count, linked = len(chosen), chosen[:, None] & chosen[self.near] & self.adjacent
        # A link that is not there leads back to the peak itself, so that all rows are as long.
        ends = np.where(linked, self.near, np.arange(count)[:, None]).astype(np.int32).ravel()
        links = np.ones(len(ends)), ends, np.arange(0, len(ends) + 1, 6, dtype=np.int32)
        return connected_components(sparse.csr_array(links, (count, count)), directed=False)[1]


class Outline:
    """The convex hull of each bundle in the picture."""

    def __init__(self, bundles: list[np.ndarray]) -> None:
        self._sides = []
        for positions in bundles:
            try:
                self._sides.append(ConvexHull(positions).equations)
            except QhullError:  # A row of peaks has no inside.
                continue

    def depth(self, positions: np.ndarray) -> np.ndarray:
        """How far inside a bundle each position lies, in pixels. Negative outside."""
        depth = np.full(len(positions), -np.inf)
        for sides in self._sides:
            for start in range(0, len(positions), 4096):
                block = slice(start, start + 4096)
                beyond = (positions[block] @ sides[:, :2].T + sides[:, 2]).max(axis=1)
                depth[block] = np.maximum(depth[block], -beyond)
        return depth


def bundle_peaks(
    peaks: Peaks, picture: np.ndarray, pitch: float, noise: float, *, even: bool
) -> tuple[np.ndarray, Outline] | None:
    """Which `peaks` are cores, and their outline. None if they are not packed as cores are.

    `noise` is the standard deviation that white pixel noise gives to a peak's height. In a
    picture that is not `even`, separate groups of peaks are the bright parts of one bundle.
    """
    if len(peaks) < FEWEST_FOUND:
        return None
    heights = peaks.heights
    packing = Packing(peaks.positions, pitch)
    local = packing.local_median(heights * (peaks.roundness > 0.2))
    lit = _lit(peaks, packing, picture)
    local *= lit
    ranked = np.sort(local)
    typical = ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)]
    strong = local > 0.6 * typical
    if strong.sum() < FEWEST_FOUND or packing.disorder(strong) > MOST_DISORDER:
        return None

    # Light may fade towards the rim, but not by more than half from one core to the next.
    expected = local
    for _ in range(3):
        expected = np.maximum(expected, 0.6 * (expected[packing.near] * packing.adjacent).max(1))
    floor = max(min(3 * noise, 0.6 * typical), 0.02 * typical, _clutter(packing, local, typical))
    chosen = (heights > np.maximum(0.25 * expected, 0.9 * floor)) & (peaks.roundness > 0.15)
    chosen &= lit & (local[packing.near].max(axis=1) > floor)
    for _ in range(3):
        chosen &= packing.neighbours(chosen) >= np.where(heights > 0.6 * expected, 2, 3)

    groups = packing.groups(chosen)
    sizes = np.bincount(groups, chosen & strong)
    if sizes.max() < FEWEST_FOUND:
        return None
    fewest = 0.05 * sizes.max() if even else max(FEWEST_FOUND, 0.002 * sizes.max())
    members = [groups == group for group in np.flatnonzero(sizes >= fewest)]
    members = [each for each in members if packing.disorder(each) <= MOST_DISORDER]
    if not members:
        return None
    chosen = np.any(members, axis=0)
    outline = Outline(
        [peaks.positions.compress(each, axis=0) for each in (members if even else [chosen])]
    )

    # Dim cores, under dust or a dark part of the scene, need only stand out from the noise.
    others = np.flatnonzero(~chosen & (heights > 4 * noise) & (peaks.roundness > 0.15))
    inside = outline.depth(peaks.positions[others]) > 0.4 * pitch
    clear = ((packing.distances[others] > 0.7) | ~chosen[packing.near[others]]).all(axis=1)
    chosen[others] = inside & clear & (heights[others] > 0.04 * expected[others])
    return chosen, outline


def _lit(peaks: Peaks, packing: Packing, picture: np.ndarray) -> np.ndarray:
    """All peaks but those of a dark, disordered surround: in a noisy flat they are as tall."""
    rows, columns = np.rint(peaks.positions).astype(int).clip(0, np.subtract(picture.shape, 1)).T
    levels = np.sort((picture[rows, columns] - peaks.heights)[packing.near])[:, 2:4].mean(axis=1)
    low, high = quantiles(levels, 0.02, 0.95)
    lit = np.ones(len(peaks), bool)
    for start, stop in itertools.pairwise([-np.inf, *np.linspace(low, high, 11)[1:6]]):
        layer = (levels > start) & (levels <= stop)
        if not packing.is_noise(layer):
            break
        lit &= ~layer | (peaks.heights > 2.5 * np.median(peaks.heights[layer]))
    return lit


def _clutter(packing: Packing, local: np.ndarray, typical: float) -> float:
    """The height that disordered peaks around the bundle reach, whatever kind of noise they are."""
    highest = 0.0
    for top in typical * 0.4 * 0.6 ** np.arange(7):
        layer = (local <= top) & (local > 0.6 * top)
        if layer.mean() > 0.02 and packing.is_noise(layer):
            highest = max(highest, top)
    return highest
