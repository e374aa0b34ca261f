"""Compact patches of cores, small enough for dense algebra."""

import numpy as np

from napari_oem.model.covariance import correlate
from napari_oem.model.observations import Rows
from napari_oem.numerics.compiled import kernel


def partition(positions: np.ndarray, size: int, widest: float = np.inf) -> np.ndarray:
    """Split cores into compact groups of at most `size`, none more than `widest` across.

    Returns ``(groups, size)`` indices. A short group is padded with -1.
    """
    rows, columns = np.ascontiguousarray(positions.T)
    groups = []
    pending = [np.arange(len(positions))]
    while pending:
        members = pending.pop()
        down, across = rows[members], columns[members]
        height, width = down.max() - down.min(), across.max() - across.min()
        if len(members) <= size and max(height, width) <= widest:
            groups.append(members)
            continue
        cut = size * (-(-len(members) // size) // 2) or len(members) // 2
        order = members[np.argpartition(down if height >= width else across, cut)]
        pending += [order[cut:], order[:cut]]
    padded = np.full((len(groups), size), -1)
    for slot, members in zip(padded, groups, strict=True):
        slot[: len(members)] = members
    return padded


@kernel
def patch_covariance(
    table: np.ndarray,
    positions: np.ndarray,
    leak: Rows,
    observed: np.ndarray,
    scales: np.ndarray,
    targets: np.ndarray,
    slots: np.ndarray,
    among: np.ndarray,
    with_targets: np.ndarray,
) -> None:
    """Covariances of the scaled, noise-free values ``scales * (H x)[observed]``.

    Fills `among` with HΔHᵀ, and `with_targets` with the columns `targets` of HΔ. `slots` is
    scratch, one a core, and holds -1 before and after.
    """
    starts, indices, entries = leak
    size = len(observed)
    most = len(targets)
    for i in range(size):
        most += len(range(starts[observed[i]], starts[observed[i] + 1]))
    sources = np.empty(most, np.int64)
    points = np.empty((most, 2))
    found = 0
    for i in range(size + len(targets)):
        is_target = i >= size
        core = targets[i - size] if is_target else observed[i]
        for k in range(starts[core], starts[core + 1]):
            source = np.int64(indices[k])
            if slots[source] < 0 and (source == core or not is_target):
                slots[source] = found
                sources[found] = source
                points[found, 0], points[found, 1] = positions[source, 0], positions[source, 1]
                found += 1

    prior = np.empty((found, found))
    correlate(table, points, found, prior)
    leaked = np.empty(found)
    turned = np.empty((found, size))
    for i in range(size):
        for j in range(found):
            leaked[j] = 0.0
        for k in range(starts[observed[i]], starts[observed[i] + 1]):
            share, slot = entries[k] * scales[i], np.uint64(slots[indices[k]])
            for j in range(found):
                leaked[j] += share * prior[slot, j]
        for j in range(found):
            turned[j, i] = leaked[j]
    for i in range(size):
        for j in range(size):
            among[i, j] = 0.0
        for k in range(starts[observed[i]], starts[observed[i] + 1]):
            share, slot = entries[k] * scales[i], np.uint64(slots[indices[k]])
            for j in range(size):
                among[i, j] += share * turned[slot, j]
        for j in range(len(targets)):
            with_targets[i, j] = turned[slots[targets[j]], i]
    for j in range(found):
        slots[sources[j]] = -1
