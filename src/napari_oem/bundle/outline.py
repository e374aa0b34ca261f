"""Which peaks belong to the bundle, and which to noise, the ferrule or stray light."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree, QhullError

from napari_oem.bundle.peaks import Peaks
from napari_oem.compiled import THREADS

FEWEST_FOUND = 12
# Scatter of the distances to a peak's nearest four, as a share: 0.1 in a bundle, 0.25 in noise.
MOST_DISORDER = 0.2
_RING = 1.4  # Pitches within which two peaks are neighbours.


class Packing:
    """Each peak's six nearest, and how evenly they lie."""

    def __init__(self, positions: np.ndarray, pitch: float) -> None:
        tree = KDTree(positions, balanced_tree=False, compact_nodes=False)
        distances, near = tree.query(positions, k=7, workers=THREADS)
        self.near, self.distances = near[:, 1:], distances[:, 1:] / pitch
        self.adjacent = self.distances < _RING

    def disorder(self, among: np.ndarray) -> float:
        """The robust scatter of neighbour distances about these peaks, relative to their mean."""
        low, middle, high = np.quantile(self.distances[among, :4], [0.16, 0.5, 0.84])
        return float((high - low) / 2 / middle)

    def neighbours(self, chosen: np.ndarray) -> np.ndarray:
        """How many of the `chosen` peaks each peak has beside it."""
        return (chosen[self.near] & self.adjacent).sum(axis=1)

    def local_median(self, values: np.ndarray) -> np.ndarray:
        """The median over each peak and its six nearest. Those too far away count as zero."""
        ring = np.column_stack([values, values[self.near] * (self.distances < 2)])
        return np.sort(ring, axis=1)[:, 3]

    def groups(self, chosen: np.ndarray) -> np.ndarray:
        """A label for each connected group of `chosen` peaks. The others are each alone."""
        first, slot = np.nonzero(chosen[:, None] & chosen[self.near] & self.adjacent)
        edges = np.ones(len(first), bool), (first, self.near[first, slot])
        return connected_components(sparse.coo_array(edges, (len(chosen),) * 2), directed=False)[1]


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


def bundle_peaks(peaks: Peaks, pitch: float, noise: float) -> tuple[np.ndarray, Outline] | None:
    """Which `peaks` are cores, and their outline. None if they are not packed as cores are.

    `noise` is the standard deviation that white pixel noise gives to a peak's height.
    """
    if len(peaks) < FEWEST_FOUND:
        return None
    heights = peaks.heights
    packing = Packing(peaks.positions, pitch)
    local = packing.local_median(heights * (peaks.roundness > 0.2))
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
    chosen &= local[packing.near].max(axis=1) > floor
    for _ in range(3):
        chosen &= packing.neighbours(chosen) >= np.where(heights > 0.6 * expected, 2, 3)

    groups = packing.groups(chosen)
    sizes = np.bincount(groups, chosen & strong)
    if sizes.max() < FEWEST_FOUND:
        return None
    members = [groups == group for group in np.flatnonzero(sizes >= 0.05 * sizes.max())]
    members = [each for each in members if packing.disorder(each) <= MOST_DISORDER]
    if not members:
        return None
    chosen = np.any(members, axis=0)
    outline = Outline([peaks.positions[each] for each in members])

    # Dim cores, under dust or a dark part of the scene, need only stand out from the noise.
    others = np.flatnonzero(~chosen & (heights > 4 * noise) & (peaks.roundness > 0.15))
    inside = outline.depth(peaks.positions[others]) > 0.4 * pitch
    clear = ((packing.distances[others] > 0.7) | ~chosen[packing.near[others]]).all(axis=1)
    chosen[others] = inside & clear & (heights[others] > 0.04 * expected[others])
    return chosen, outline


def _clutter(packing: Packing, local: np.ndarray, typical: float) -> float:
    """The height that disordered peaks around the bundle reach, whatever kind of noise they are."""
    highest = 0.0
    for top in typical * 0.4 * 0.6 ** np.arange(7):
        layer = (local <= top) & (local > 0.6 * top)
        if layer.sum() > max(50, 0.02 * len(local)) and packing.disorder(layer) > MOST_DISORDER:
            highest = max(highest, top)
    return highest
