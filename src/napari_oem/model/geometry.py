"""Core positions: checking them, and their pitch."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from napari_oem.defaults import MAX_CORES
from napari_oem.errors import InputError

FEWEST_CORES = 3
_RING = 6
_MOST_PROBES = 4000


def as_cores(cores: ArrayLike) -> np.ndarray:
    """`cores` as a checked ``(N, 2)`` float64 array of (row, column) positions."""
    try:
        positions = np.ascontiguousarray(cores, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("Cores must be numbers: an (N, 2) array of (row, column).") from None
    if positions.size == 0:
        raise InputError("There are no cores. Detect them on a flat image first.")
    if positions.ndim != 2 or positions.shape[1] != 2:
        raise InputError(
            f"Cores must be an (N, 2) array of (row, column), not of shape {positions.shape}."
        )
    if not FEWEST_CORES <= len(positions) <= MAX_CORES:
        raise InputError(
            f"There are {len(positions):,} cores. Give between {FEWEST_CORES} and {MAX_CORES:,}."
        )
    if not np.isfinite(positions).all():
        raise InputError("Some core positions are NaN or infinite. Remove those points.")
    return positions


def pitch_of(cores: np.ndarray) -> float:
    """The median distance between neighbouring cores, in pixels."""
    probes = cores[:: -(-len(cores) // _MOST_PROBES)]
    distances = KDTree(cores, balanced_tree=False, compact_nodes=False).query(
        probes, k=min(_RING + 1, len(cores))
    )[0][:, 1:]
    # At a rim, at a gap or in square packing, some of the nearest six lie in the second ring.
    reach = 1.35 * np.median(distances[:, :3])
    pitch = float(np.median(distances[distances <= reach]))
    if pitch == 0:
        raise InputError("Most cores lie on top of each other. Give each core once.")
    return pitch
