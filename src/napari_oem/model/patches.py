"""Compact patches of cores, small enough for dense algebra."""

import numpy as np

from napari_oem.model.covariance import look_up
from napari_oem.model.observations import Rows
from napari_oem.numerics.compiled import aligned, lean_kernel
from napari_oem.numerics.doubles import WIDTH, load, padded, store, zeros

_SOURCES_A_VALUE = 4  # A first guess at how many cores leak into a patch.


def partition(positions: np.ndarray, size: int, widest: float = np.inf) -> np.ndarray:
    """Split cores into compact groups of at most `size`, none more than `widest` across.

    Returns ``(groups, size)`` indices. A short group is padded with -1.
    """
    count = len(positions)
    axes = np.ascontiguousarray(positions.T)
    order, starts = np.arange(count), np.zeros(1, int)
    # All groups are halved at once, each across its longer side. Those of one length sort together.
    while True:
        lengths, placed = np.diff(starts, append=count), axes.take(order, axis=1)
        spans = np.maximum.reduceat(placed, starts, 1) - np.minimum.reduceat(placed, starts, 1)
        is_split = (lengths > size) | (spans.max(axis=0) > widest)
        if not is_split.any():
            break
        cuts = np.where(lengths > size, size * (-(-lengths // size) // 2), lengths // 2)
        along = starts + count * spans.argmax(axis=0)
        for length in np.unique(lengths[is_split]):
            alike = np.flatnonzero(is_split & (lengths == length))
            steps, firsts = np.arange(length), starts[alike, None]
            halves = np.argpartition(
                placed.take(along[alike, None] + steps), cuts[alike[0]], axis=1
            )
            order[firsts + steps] = order[firsts + halves]
        starts = np.sort(np.concatenate([starts, (starts + cuts)[is_split]]))
    groups = np.full((len(starts), size), -1)
    groups[np.arange(size) < lengths[:, None]] = order
    return groups


def patch_covariances(
    table: np.ndarray,
    positions: np.ndarray,
    leak: Rows,
    observed: np.ndarray,
    scales: np.ndarray,
    targets: np.ndarray | None = None,
    *,
    sides: int = 0,
) -> np.ndarray:
    """Covariances of the scaled, noise-free values ``scales * (H x)[observed]``, a patch a row.

    They are laid out for `dense.solve`. First come the columns of HΔ at each patch's 16 `targets`,
    or else room for `sides`, a multiple of 16. Then comes HΔHᵀ.
    """
    count, size = observed.shape
    places = np.empty((count, 2, 0)) if targets is None else positions[targets].swapaxes(1, 2)
    systems = aligned((count, size, places.shape[2] + sides + padded(size)))
    model = table, positions.ravel(), *leak
    patches = observed.astype(np.uint32), np.ascontiguousarray(scales), np.ascontiguousarray(places)
    slots, leaked = np.empty(len(positions), np.uint32), np.zeros((padded(size), WIDTH))
    room = padded(_SOURCES_A_VALUE * size)
    while True:
        lists = (
            slots,
            np.empty(room, np.uint32),
            np.empty(size, np.int64),
            np.zeros((2, room + WIDTH)),
        )
        scratch = aligned((room, WIDTH)), leaked, aligned((room, padded(size)))
        if _fill(*model, *patches, *lists, *scratch, systems):
            return systems
        room *= 2


@lean_kernel
def _fill(
    table: np.ndarray,
    positions: np.ndarray,
    starts: np.ndarray,
    indices: np.ndarray,
    entries: np.ndarray,
    observed: np.ndarray,
    scales: np.ndarray,
    targets: np.ndarray,
    slots: np.ndarray,
    sources: np.ndarray,
    reached: np.ndarray,
    points: np.ndarray,
    prior: np.ndarray,
    leaked: np.ndarray,
    turned: np.ndarray,
    systems: np.ndarray,
) -> bool:
    """False if more cores leak into a patch than `sources` has room for."""
    count, size, pitch = systems.shape
    width, aimed = turned.shape[1], targets.shape[2]
    for patch in range(count):
        for j in range(aimed):
            points[0, j], points[1, j] = targets[patch, 0, j], targets[patch, 1, j]
        found = 0
        for i in range(size):
            core = observed[patch, i]
            for k in range(starts[core], starts[core + 1]):
                # A slot counts only if its source points back, so `slots` is never cleared.
                source = indices[k]
                if slots[source] >= found or sources[slots[source]] != source:
                    if found == len(sources):
                        return False
                    slots[source], sources[found] = found, source
                    points[0, aimed + found] = positions[2 * source]
                    points[1, aimed + found] = positions[2 * source + 1]
                    found += 1
            reached[i] = found

        # Δ is split into a triangle L and its transpose, and HΔHᵀ into HLHᵀ and its transpose.
        low = 0
        for first in range(-aimed, found, WIDTH):
            for j in range(first if first > 0 else 0, found):
                down = load(points, aimed + first) - points[0, aimed + j]
                across = load(points, points.shape[1] + aimed + first) - points[1, aimed + j]
                values = look_up(table, down * down + across * across)
                store(prior, WIDTH * j, values * (0.5 if j < first + WIDTH else 1.0))
            while reached[low] <= first:
                store(leaked, WIDTH * low, zeros())
                low += 1
            for i in range(low, size):
                core, total = observed[patch, i], zeros()
                for k in range(starts[core], starts[core + 1]):
                    total += load(prior, WIDTH * slots[indices[k]]) * entries[k]
                total *= scales[patch, i]
                store(leaked, WIDTH * i, total)
                if first < 0:
                    store(systems, (patch * size + i) * pitch, total)
            if first >= 0:
                for j in range(WIDTH):
                    store(prior, WIDTH * (first + j), zeros())
                    for i in range(width):
                        turned[np.uintp(first + j), i] = leaked[i, j]

        for i in range(size):
            core = observed[patch, i]
            for first in range(0, width, WIDTH):
                total = zeros()
                for k in range(starts[core], starts[core + 1]):
                    total += load(turned, width * slots[indices[k]] + first) * entries[k]
                at = (patch * size + i + 1) * pitch - width + first
                store(systems, at, total * scales[patch, i])
            for j in range(i + 1):
                one, other = np.uintp(pitch - width + i), np.uintp(pitch - width + j)
                both = systems[patch, i, other] + systems[patch, j, one]
                systems[patch, i, other] = systems[patch, j, one] = both
    return True
