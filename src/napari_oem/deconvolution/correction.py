"""Mending a filtered frame where the filter's assumptions fail.

The filter assumes that every live core has a value, and lets intensities go negative. Both faults
are local, so coordinate descent that spreads from them, and stops where it no longer matters,
costs in proportion to the cores affected.
"""

import numpy as np

from napari_oem.compiled import kernel
from napari_oem.model.observations import Rows
from napari_oem.model.system import System

_TOLERANCE = 0.01  # A core's step, in conditional standard deviations.
_RELAXATION = 1.3
_MOST_SWEEPS = 2000


class Corrector:
    """Takes a filter's ``x − m`` to the optimum of `system` with cores missing or bounded."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._columns = system.columns
        # Cores that share a row of H, or follow one another in U, disturb each other most.
        links = abs(system.observations.leak) + abs(system.matrix[system.size :])
        self._neighbours = Rows.of((links + links.T).tocsr())

    def __call__(
        self,
        deviations: np.ndarray,
        centred: np.ndarray,
        missing: np.ndarray | None,
        lowest: float,
        variances: tuple[float, float],
        *,
        polish: bool,
    ) -> np.ndarray:
        """`centred` is the filter's input, with 0 at `missing`. `polish` solves at every core."""
        system = self._system
        precisions = system.precisions(*variances)
        corrected = deviations.astype(np.float64)
        lost = np.empty(0, np.int64) if missing is None else np.flatnonzero(missing)
        precisions[lost] = 0.0
        if polish:
            side = (precisions[: system.size] * centred) @ system.observations.leak
            system.solver(precisions).solve(side, corrected, _TOLERANCE)
            lost = lost[:0]
        _descend(
            system.rows,
            self._columns,
            self._neighbours,
            precisions,
            centred,
            lost,
            lowest,
            corrected,
        )
        return corrected


@kernel
def _descend(
    rows: Rows,
    columns: Rows,
    neighbours: Rows,
    precisions: np.ndarray,
    centred: np.ndarray,
    lost: np.ndarray,
    lowest: float,
    deviations: np.ndarray,
) -> None:
    size = len(deviations)
    starts, indices, entries = columns
    slopes, pulls, residuals = np.empty(size), np.empty(2 * size), np.empty(2 * size)
    is_due = np.empty(size, np.bool_)
    for core in range(size):
        slopes[core] = pulls[core] = pulls[size + core] = 0.0
        residuals[core] = residuals[size + core] = np.nan
        is_due[core] = deviations[core] < lowest
    # The filter leaves no slope worth following, except beside a lost value. There it is worked
    # out from the rows' residuals, each of which is computed when first needed.
    for missing in lost:
        for near in range(rows.starts[missing], rows.starts[missing + 1]):
            beside = rows.indices[near]
            if slopes[beside] != 0:
                continue
            is_due[beside] = True
            for k in range(starts[beside], starts[beside + 1]):
                row = np.int64(indices[k])
                if np.isnan(residuals[row]):
                    residual = np.float64(centred[row]) if row < size else 0.0
                    for j in range(rows.starts[row], rows.starts[row + 1]):
                        residual -= rows.entries[j] * deviations[rows.indices[j]]
                    residuals[row] = residual
                slopes[beside] += entries[k] * precisions[row] * residuals[row]

    for _ in range(_MOST_SWEEPS):
        has_moved = False
        for core in range(size):
            if not is_due[core]:
                continue
            is_due[core] = False
            slope, curvature = slopes[core], 0.0
            for k in range(starts[core], starts[core + 1]):
                weighted = entries[k] * precisions[indices[k]]
                slope += weighted * pulls[indices[k]]
                curvature += weighted * entries[k]
            step = max(_RELAXATION * slope / curvature, lowest - deviations[core])
            is_large = step * step * curvature > _TOLERANCE * _TOLERANCE
            if not is_large and deviations[core] >= lowest:
                continue
            deviations[core] = max(deviations[core] + step, lowest)
            for k in range(starts[core], starts[core + 1]):
                pulls[indices[k]] -= entries[k] * step
            if is_large:
                has_moved = True
                for k in range(neighbours.starts[core], neighbours.starts[core + 1]):
                    is_due[neighbours.indices[k]] = True
        if not has_moved:
            break
