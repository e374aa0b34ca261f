"""Many small positive definite systems, solved in one call."""

from typing import NamedTuple

import numpy as np

from napari_oem.numerics.compiled import aligned, lean_kernel
from napari_oem.numerics.doubles import WIDTH, load, padded, store, zeros

_SMALLEST_PIVOT = 1e-13
_BYTES_A_BATCH = 1 << 20  # Stays in the processor's cache from one kernel to the next.


class Solved(NamedTuple):
    """For each matrix M and each of its sides b. Sides are padded with numbers of no meaning."""

    solutions: np.ndarray  # (systems, size, padded sides): M⁻¹b.
    forms: np.ndarray  # (systems, padded sides): bᵀM⁻¹b.
    reciprocals: np.ndarray  # (systems, size): of the pivots, so their product is 1 / det M.


def batch_size(size: int, sides: int) -> int:
    """How many systems of this `size` are best built and solved at a time."""
    return max(1, _BYTES_A_BATCH // (8 * size * padded(size + sides)))


def solve(systems: np.ndarray, sides: int, diagonals: np.ndarray) -> Solved:
    """Solve, and overwrite, ``(count, size, padded(sides + size))`` `systems`.

    Each has its `sides` in the first columns, and then a matrix to which a row of `diagonals` is
    added. A row that repeats earlier ones is given no weight.
    """
    count, size = diagonals.shape
    width = padded(sides)
    solved = Solved(
        aligned((count, size, width)), np.empty((count, width)), np.empty((count, size))
    )
    flat = (each.reshape(-1) for each in (systems, diagonals, *solved))
    _solve(count, size, sides, systems.shape[2], width, *flat)
    return solved


@lean_kernel
def _solve(
    count: int,
    size: int,
    sides: int,
    pitch: int,
    width: int,
    systems: np.ndarray,
    diagonals: np.ndarray,
    solutions: np.ndarray,
    forms: np.ndarray,
    reciprocals: np.ndarray,
) -> None:
    """Elimination to an upper triangle, sixteen columns at a time, and back substitution."""
    for system in range(count):
        first = system * size
        for i in range(size):
            line = (first + i) * pitch
            own = systems[line + sides + i] + diagonals[first + i]
            for column in range(0, pitch, WIDTH):
                if column < sides or column + WIDTH > sides + i:
                    rest = load(systems, line + column)
                    for k in range(first, first + i):
                        share = systems[np.uintp(k * pitch + sides + i)] * reciprocals[np.uintp(k)]
                        rest -= load(systems, k * pitch + column) * share
                    store(systems, line + column, rest)
            pivot = systems[line + sides + i] + diagonals[first + i]
            reciprocals[first + i] = 1 / pivot if pivot > _SMALLEST_PIVOT * own else 0.0
        for column in range(0, width, WIDTH):
            form = zeros()
            for row in range(first + size - 1, first - 1, -1):
                rest = load(systems, row * pitch + column)
                form += rest * rest * reciprocals[row]
                for k in range(first + size - 1, row, -1):
                    entry = systems[np.uintp(row * pitch + sides + k - first)]
                    rest -= load(solutions, k * width + column) * entry
                store(solutions, row * width + column, rest * reciprocals[row])
            store(forms, system * width + column, form)
