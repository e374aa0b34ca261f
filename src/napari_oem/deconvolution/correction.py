"""Mending a filtered frame where the filter's assumptions fail.

The filter assumes that every live core has a value, and lets intensities go negative. Both faults
are local, so coordinate descent that spreads from them, and stops where it no longer matters,
costs in proportion to the cores affected.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from napari_oem.model.observations import Rows
from napari_oem.model.system import System
from napari_oem.numerics.compiled import THREADS, lean_kernel
from napari_oem.numerics.together import together

# A core's step, in conditional standard deviations, below which it does not wake its neighbours.
# A core without a value is held loosely, so small steps there can add up to a long way.
_TOLERANCE, _TOLERANCE_WHEN_LOST = 0.08, 0.008
_SOLVER_TOLERANCE = 0.01
_NEAREST, _STRONG_LEAK = 13, 0.02
_RELAXATION = 1.2
_MOST_VISITS = 500  # For each core, on average.
_WORTH_THREADS = 32  # Lost cores.


class Corrector:
    """Takes a filter's ``x − m`` to the optimum of `system` with cores missing or bounded."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._columns = system.columns
        # A core disturbs those nearest to it, and those that it leaks much light into.
        positions, leak = system.observations.positions, system.observations.leak
        count = min(_NEAREST, system.size)
        nearest = KDTree(positions).query(positions, k=count, workers=THREADS)[1].ravel()
        starts = count * np.arange(system.size + 1)
        links = sparse.csr_array((np.ones(len(nearest)), nearest, starts), shape=leak.shape)
        self._neighbours = Rows.of(links + (leak > _STRONG_LEAK * leak.max()))

    def fill(self, centred: np.ndarray, lost: np.ndarray) -> None:
        """Give the filter finite stand-ins: the nearer the truth, the less there is to mend."""
        _fill(self._neighbours, self._system.observations.positions, lost, centred)

    def __call__(
        self,
        deviations: np.ndarray,
        centred: np.ndarray,
        lost: np.ndarray,
        lowest: float,
        variances: tuple[float, float],
        *,
        polish: bool,
    ) -> np.ndarray:
        """`centred` is the filter's input, with stand-ins at `lost`. `polish` solves everywhere."""
        system = self._system
        precisions = system.precisions(*variances)
        precisions[lost] = 0.0
        corrected = deviations.astype(np.float64)
        if polish:
            side = (precisions[: system.size] * centred) @ system.observations.leak
            system.solver(precisions).solve(side, corrected, _SOLVER_TOLERANCE)
            lost = lost[:0]
        size, model = system.size, (self._columns, precisions)

        def mended(first: int, last: int) -> np.ndarray:
            """After following the slopes at cores `first` to `last`, and the bound."""
            slopes, scratch, moved = np.zeros(size), np.zeros((2, 2 * size)), corrected.copy()
            _slopes_beside(
                first, last, system.rows, *model, centred, moved, lost, scratch[0], slopes
            )
            queue, is_queued = np.empty(size, np.int64), (slopes != 0) | (moved < lowest)
            due = np.flatnonzero(is_queued)
            queue[: len(due)] = due
            waiting = queue, len(due), is_queued
            _descend(*model, self._neighbours, *waiting, slopes, lowest, scratch[1], moved)
            return moved

        if lowest > -np.inf or len(lost) < _WORTH_THREADS:
            return mended(0, size)
        # With no bound the problem is linear, so the mends for two parts of the slopes add up.
        middle = int(lost[len(lost) // 2])
        upper, lower = together(lambda: mended(0, middle), lambda: mended(middle, size))
        return upper + (lower - corrected)


@lean_kernel
def _fill(neighbours: Rows, positions: np.ndarray, lost: np.ndarray, centred: np.ndarray) -> None:
    for core in lost:
        total, weights = 0.0, 1e-9
        for k in range(neighbours.starts[core], neighbours.starts[core + 1]):
            other = neighbours.indices[k]
            if abs(centred[other]) < np.inf:
                down = positions[other, 0] - positions[core, 0]
                across = positions[other, 1] - positions[core, 1]
                weight = (down * down + across * across + 0.1) ** -3
                total, weights = total + weight * centred[other], weights + weight
        centred[core] = total / weights
    for core in range(len(centred)):
        centred[core] = centred[core] if abs(centred[core]) < np.inf else 0.0


@lean_kernel
def _slopes_beside(
    first: int,
    last: int,
    rows: Rows,
    columns: Rows,
    precisions: np.ndarray,
    centred: np.ndarray,
    deviations: np.ndarray,
    lost: np.ndarray,
    residuals: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """The log posterior's slope at the cores that feed a lost value. Elsewhere the filter leaves
    none worth following. Each row's residual is computed when first needed.
    """
    for missing in lost:
        largest = 0.0
        for near in range(rows.starts[missing], rows.starts[missing + 1]):
            largest = rows.entries[near] if rows.entries[near] > largest else largest
        for near in range(rows.starts[missing], rows.starts[missing + 1]):
            core = rows.indices[near]
            is_weak = rows.entries[near] < _STRONG_LEAK * largest
            if is_weak or not first <= core < last or slopes[core] != 0:
                continue
            for k in range(columns.starts[core], columns.starts[core + 1]):
                row = columns.indices[k]
                if residuals[row] == 0:
                    residual = np.float64(centred[row]) if row < len(centred) else 0.0
                    for j in range(rows.starts[row], rows.starts[row + 1]):
                        residual -= rows.entries[j] * deviations[rows.indices[j]]
                    residuals[row] = residual
                slopes[core] += columns.entries[k] * precisions[row] * residuals[row]


@lean_kernel
def _descend(
    columns: Rows,
    precisions: np.ndarray,
    neighbours: Rows,
    queue: np.ndarray,
    due: int,
    is_queued: np.ndarray,
    slopes: np.ndarray,
    lowest: float,
    pulls: np.ndarray,
    deviations: np.ndarray,
) -> None:
    """Visit the first `due` cores of `queue`, and those that they wake, in their turn."""
    starts, indices, entries = columns
    size = len(deviations)
    head, tail = 0, due
    while head < tail and head < _MOST_VISITS * size:
        core = queue[head % size]
        head, is_queued[core] = head + 1, False
        slope, curvature = slopes[core], 0.0
        for k in range(starts[core], starts[core + 1]):
            weighted = entries[k] * precisions[indices[k]]
            slope += weighted * pulls[indices[k]]
            curvature += weighted * entries[k]
        step = max(_RELAXATION * slope / curvature, lowest - deviations[core])
        deviations[core] = max(deviations[core] + step, lowest)
        for k in range(starts[core], starts[core + 1]):
            pulls[indices[k]] -= entries[k] * step
        tolerance = _TOLERANCE if precisions[core] > 0 else _TOLERANCE_WHEN_LOST
        if step * step * curvature > tolerance * tolerance:
            for k in range(neighbours.starts[core], neighbours.starts[core + 1]):
                other = neighbours.indices[k]
                if not is_queued[other]:
                    queue[tail % size], is_queued[other] = other, True
                    tail += 1
