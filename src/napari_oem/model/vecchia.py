"""Vecchia's sparse factor U of the prior's precision: Δ⁻¹ ≈ UᵀU."""

import numpy as np
from scipy import sparse

from napari_oem.model.covariance import correlation_table, jitter
from napari_oem.model.kriging import krige
from napari_oem.numerics.compiled import in_batches
from napari_oem.numerics.dense import batch_size
from napari_oem.numerics.neighbours import nearest_indices

_NEIGHBOURS = 20
# A very smooth prior needs more of them, and a small bundle can afford more.
_MORE_NEIGHBOURS, _SMOOTH_KAPPA, _SMALL_BUNDLE = 40, 1.75, 1500
_GROWTH = 1.3
_UNKNOWN = 1e30


def usual_parents(positions: np.ndarray) -> np.ndarray:
    """The earlier cores that most priors predict each core from. They need no ℓ or κ."""
    is_small = len(positions) <= _SMALL_BUNDLE
    return _earlier_neighbours(positions, _MORE_NEIGHBOURS if is_small else _NEIGHBOURS)


def precision_factor(
    positions: np.ndarray, length: float, kappa: float, parents: np.ndarray | None = None
) -> sparse.csr_array:
    """Row i is core i's standardised error of prediction from its nearest earlier cores.

    `parents` are the `usual_parents`, if they are at hand.
    """
    count = len(positions)
    if kappa > _SMOOTH_KAPPA and count > _SMALL_BUNDLE:
        parents = _earlier_neighbours(positions, _MORE_NEIGHBOURS)
    elif parents is None:
        parents = usual_parents(positions)
    members = np.column_stack([np.arange(count, dtype=np.int32), parents])
    entries = np.zeros(members.shape)
    table = correlation_table(length, kappa)
    nugget = jitter(length, kappa)
    # The padding, -1, stands for one more core, whose noise leaves it no weight.
    nuggets = np.append(np.full(count, nugget), _UNKNOWN)

    def fill(some: slice) -> None:
        solved = krige(table, positions, parents[some], nuggets, positions[some].T[..., None])
        scales = 1 / np.sqrt(np.maximum(1 - solved.forms[:, :1], 0) + nugget)
        entries[some, :1], entries[some, 1:] = scales, -scales * solved.solutions[..., 0]

    in_batches(fill, count, batch_size(parents.shape[1], 1))
    kept = members >= 0
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))], dtype=np.int32)
    return sparse.csr_array((entries[kept], members[kept], starts), shape=(count, count))


def prior_pull(factor: sparse.csr_array, deviations: np.ndarray, variance: float) -> np.ndarray:
    """``Δ⁻¹(x − m) / γ²``."""
    return factor @ deviations @ factor / variance


def _earlier_neighbours(positions: np.ndarray, most: int) -> np.ndarray:
    """Each core's nearest predecessors, padded with -1.

    In a shuffled order the early cores are far apart, and so carry the long-range correlation.
    """
    count = len(positions)
    order = np.random.default_rng(0).permutation(count)
    shuffled = positions[order]
    parents = np.full((count, most), -1, np.int32)
    start = 1
    while start < count:
        stop = min(count, max(most + 1, int(start * _GROWTH)))
        candidates = min(stop, int(most * _GROWTH) + 2)
        nearest = nearest_indices(shuffled[:stop], shuffled[start:stop], candidates)
        is_earlier = nearest < np.arange(start, stop)[:, None]
        counts = np.minimum(is_earlier.sum(axis=1), most)
        is_earlier &= is_earlier.cumsum(axis=1, dtype=np.int8) <= most
        parents[start:stop][np.arange(most) < counts[:, None]] = order[nearest[is_earlier]]
        start = stop
    unshuffled = np.empty_like(parents)
    unshuffled[order] = parents
    return unshuffled
