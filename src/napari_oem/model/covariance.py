"""The prior's correlation exp(-(d/ℓ)^κ) as a look-up table.

The table is indexed by the leading bits of d² as a float, so it needs no square root or
logarithm, and is as fine in proportion at every distance. Distances are in pitches.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from napari_oem.numerics.doubles import WIDTH, Doubles, address

_STEP_BITS = 8
_STEPS = 1 << _STEP_BITS  # Entries for each doubling of d²; good to about 1e-6.
_LOWEST_POWER, _HIGHEST_POWER = -30, 30
_SHIFT = 52 - _STEP_BITS
_FIRST_BITS = (1023 + _LOWEST_POWER) << 52
_SQUARED_DISTANCES = (
    _FIRST_BITS + (np.arange((_HIGHEST_POWER - _LOWEST_POWER) * _STEPS + 2) << _SHIFT)
).view(np.float64)
_DISTANCES = np.sqrt(_SQUARED_DISTANCES)

# Of the variance between neighbours. Keeps very smooth priors (κ = 2) invertible.
_JITTER = 1e-5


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


def look_up(table: np.ndarray, squares: Any) -> Any:
    """The table's values at sixteen squared distances. Like `doubles`, only for kernels."""


type_callable(look_up)(lambda _: lambda table, squares: Doubles(WIDTH))


@lower_builtin(look_up, types.Array, Doubles)
def _look_up(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table, squares = (signature.args[0], arguments[0]), arguments[1]
    reals, wholes, index = squares.type, ir.VectorType(ir.IntType(64), WIDTH), ir.IntType(32)
    for side, power in ((">", _LOWEST_POWER), ("<", _HIGHEST_POWER)):
        limit = reals([2.0**power] * WIDTH)
        squares = builder.select(builder.fcmp_ordered(side, squares, limit), squares, limit)
    bits = builder.sub(builder.bitcast(squares, wholes), wholes([_FIRST_BITS] * WIDTH))
    entries = builder.lshr(bits, wholes([_SHIFT] * WIDTH))
    # The remaining bits, as those of a number from 1 to 2, say how far it is to the next entry.
    rest = builder.and_(bits, wholes([(1 << _SHIFT) - 1] * WIDTH))
    rest = builder.or_(
        builder.shl(rest, wholes([_STEP_BITS] * WIDTH)), wholes([1023 << 52] * WIDTH)
    )
    fraction = builder.fsub(builder.bitcast(rest, reals), reals([1.0] * WIDTH))

    parts = []
    for lane in range(WIDTH):
        entry = builder.extract_element(entries, index(lane))
        parts.append(builder.load(address(context, builder, table, entry, Doubles(2)), align=8))

    def pick(first: Any, second: Any, which: range) -> Any:
        return builder.shuffle_vector(first, second, ir.VectorType(index, len(which))(list(which)))

    while len(parts) > 2:
        both = range(2 * parts[0].type.count)
        parts = [pick(parts[at], parts[at + 1], both) for at in range(0, len(parts), 2)]
    below, above = (pick(parts[0], parts[1], range(start, 2 * WIDTH, 2)) for start in (0, 1))
    rise = builder.fmul(builder.fsub(above, below), fraction, flags=["contract"])
    return builder.fadd(below, rise, flags=["contract"])
