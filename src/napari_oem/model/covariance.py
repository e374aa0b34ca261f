"""The prior's correlation exp(-(d/ℓ)^κ) as a look-up table, and small dense solves with it.

The table is indexed by the leading bits of d² as a float, so it needs no square root or
logarithm, and is as fine in proportion at every distance. Distances are in pitches.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_oem.numerics.compiled import kernel

_STEP_BITS = 8
_STEPS = 1 << _STEP_BITS  # Entries for each doubling of d²; good to about 1e-6.
_LOWEST_POWER, _HIGHEST_POWER = -30, 30
_SHIFT = 52 - _STEP_BITS
_FIRST_BITS = (1023 + _LOWEST_POWER) << 52
_LAST_BITS = (1023 + _HIGHEST_POWER) << 52
_SQUARED_DISTANCES = (
    _FIRST_BITS + (np.arange((_HIGHEST_POWER - _LOWEST_POWER) * _STEPS + 2) << _SHIFT)
).view(np.float64)
_DISTANCES = np.sqrt(_SQUARED_DISTANCES)

# Of the variance between neighbours. Keeps very smooth priors (κ = 2) invertible.
_JITTER = 1e-5
_SMALLEST_PIVOT = 1e-13


class Field(NamedTuple):
    """A prior with nothing left to learn, and its length in pitches."""

    length: float
    kappa: float
    variance: float
    mean: float


def correlation(distances: np.ndarray, length: float, kappa: float) -> np.ndarray:
    """Δ at these `distances`, for ℓ = `length` and κ = `kappa`."""
    return np.exp(-((distances / length) ** kappa))


def correlation_table(length: float, kappa: float) -> np.ndarray:
    """`correlation` as compiled loops take it."""
    table = correlation(_DISTANCES, length, kappa)
    table[0] = 1.0
    return table


def neighbour_share(length: float, kappa: float) -> float:
    """One minus the correlation at one pitch: the share of variance that neighbours differ by."""
    return float(-np.expm1(-(length**-kappa)))


def jitter(length: float, kappa: float) -> float:
    """What to add to the diagonal of a correlation matrix."""
    return _JITTER * neighbour_share(length, kappa)


@kernel
def look_up(table: np.ndarray, down: float, across: float) -> float:
    """The table's value at an offset of (`down`, `across`) pitches."""
    bits: Any = np.float64(down * down + across * across).view(np.int64)
    bits = min(max(bits, _FIRST_BITS), _LAST_BITS) - _FIRST_BITS
    entry = bits >> _SHIFT
    fraction = (bits & ((1 << _SHIFT) - 1)) * (1.0 / (1 << _SHIFT))
    below = table[np.uint64(entry)]
    return below + fraction * (table[np.uint64(entry + 1)] - below)


@kernel
def correlate(table: np.ndarray, points: np.ndarray, size: int, out: np.ndarray) -> None:
    """Fill `out` with the table's values between the first `size` `points`."""
    for i in range(size):
        row, column = points[i, 0], points[i, 1]
        for j in range(i):
            out[i, j] = out[j, i] = look_up(table, points[j, 0] - row, points[j, 1] - column)
        out[i, i] = table[0]


@kernel
def factorise(matrix: np.ndarray, size: int) -> None:
    """Cholesky in place, in the lower triangle, with the diagonal stored as its reciprocal.

    A row that repeats earlier ones is dropped: `solve` gives it no weight.
    """
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest * matrix[j, j]
            else:
                matrix[i, i] = 1 / np.sqrt(rest) if rest > _SMALLEST_PIVOT * matrix[i, i] else 0.0


@kernel
def solve(factor: np.ndarray, size: int, sides: np.ndarray, forms: np.ndarray) -> None:
    """Turn each column b of `sides` into M⁻¹b, and put bᵀM⁻¹b in `forms`."""
    width = sides.shape[1]
    for column in range(width):
        forms[column] = 0.0
    for i in range(size):
        for j in range(i):
            entry = factor[i, j]
            for column in range(width):
                sides[i, column] -= entry * sides[j, column]
        entry = factor[i, i]
        for column in range(width):
            sides[i, column] *= entry
            forms[column] += sides[i, column] ** 2
    for step in range(size):
        last = np.uint64(size - 1 - step)
        entry = factor[last, last]
        for column in range(width):
            sides[last, column] *= entry
        for j in range(size - 1 - step):
            entry = factor[last, j]
            for column in range(width):
                sides[j, column] -= entry * sides[last, column]
