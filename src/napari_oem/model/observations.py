"""One channel of core values, with all that is known of how they were measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from napari_oem.defaults import MAX_CHANNELS
from napari_oem.errors import InputError
from napari_oem.model.coupling import Coupling

# Of the values' spread. Exact values would make the linear system singular.
_LEAST_NOISE = 1e-4


class Rows(NamedTuple):
    """A sparse matrix as compiled loops take it. Unsigned indices need no wrap-around check."""

    starts: np.ndarray
    indices: np.ndarray
    entries: np.ndarray

    @classmethod
    def of(cls, matrix: Any) -> "Rows":
        """The rows of a CSR matrix, or the columns of a CSC one."""
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


@dataclass(frozen=True)
class Observations:
    """``values = leak @ x + noise``, where core i's noise has variance ``σ² / weights[i]``."""

    values: np.ndarray  # 0 where missing.
    weights: np.ndarray  # 0 where missing, 1 at a typical core.
    positions: np.ndarray  # In pitches.
    leak: sparse.csr_array
    spread: float  # Sets every bound and hyperprior, so that no result depends on units.
    least_noise_variance: float
    noise_is_fixed: bool
    noise_is_measured: bool

    @cached_property
    def seen(self) -> np.ndarray:
        """Indices of the cores that are not missing."""
        return np.flatnonzero(self.weights)

    def average(self) -> float:
        """The constant scene that explains the values' sum."""
        return float(self.values.sum() / self.leak.sum(axis=1)[self.seen].sum())


def observe(
    values: np.ndarray,
    cores: np.ndarray,
    pitch: float,
    coupling: Coupling,
    *,
    noise_std: np.ndarray | float | None = None,
    measured_noise: np.ndarray | float | None = None,
) -> Observations:
    """Gather ``(N,)`` `values`. `noise_std` fixes the noise; `measured_noise` is its floor."""
    stated = noise_std if noise_std is not None else measured_noise
    noise = np.broadcast_to(0.0 if stated is None else stated, values.shape)
    seen = np.isfinite(values) & np.isfinite(noise)
    if not seen.any():
        raise InputError(
            "No core has a usable value: all are NaN, dead or saturated. "
            "Check the frame, and shorten the exposure if it is saturated."
        )
    level = float(np.abs(values[seen]).max())
    spread = max(float(values[seen].std()), float(np.median(noise[seen])), 1e-6 * level) or 1e-12
    variances = np.maximum(noise[seen], _LEAST_NOISE * spread) ** 2
    typical = float(np.median(variances))
    weights = np.zeros(len(values))
    weights[seen] = typical / variances
    return Observations(
        values=np.where(seen, values, 0.0),
        weights=weights,
        positions=cores / pitch,
        leak=coupling.matrix(cores, pitch),
        spread=spread,
        least_noise_variance=typical,
        noise_is_fixed=noise_std is not None,
        noise_is_measured=measured_noise is not None and typical > (_LEAST_NOISE * spread) ** 2,
    )


def as_values(values: ArrayLike, count: int) -> np.ndarray:
    """`values` as a checked float64 array of shape ``(count,)`` or ``(count, channels)``."""
    try:
        checked = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError("Core values must be numbers, one for each core.") from None
    if checked.shape[:1] != (count,) or not (
        checked.ndim == 1 or (checked.ndim == 2 and 1 <= checked.shape[1] <= MAX_CHANNELS)
    ):
        raise InputError(
            f"There are {count:,} cores, but the values have shape {checked.shape}. Give one value "
            f"for each core: ({count},), or ({count}, channels) with at most {MAX_CHANNELS}."
        )
    return np.asarray(checked)


def spread_by_channel(spread: ArrayLike | None, values: np.ndarray, name: str) -> list[Any]:
    """A standard deviation for each channel: None, a number, or an ``(N,)`` array."""
    channels = values.shape[1] if values.ndim == 2 else 1
    if spread is None:
        return [None] * channels
    try:
        array = np.asarray(spread, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, or one for each core.") from None
    if (array < 0).any() or not np.isfinite(array).any():
        raise InputError(f"{name} is a standard deviation: give finite numbers of 0 or more.")
    if array.ndim == 0 or (values.ndim == 2 and array.shape == (channels,)):
        return [float(one) for one in np.broadcast_to(array, channels)]
    if array.shape in (values.shape, values.shape[:1]):
        return list(np.broadcast_to(array.reshape(len(values), -1), (len(values), channels)).T)
    raise InputError(
        f"{name} has shape {array.shape}, but the values have {values.shape}. "
        "Give one number, or one for each core."
    )


def setting_by_channel(setting: Any, channels: int, name: str) -> list[Any]:
    """`setting` for each channel, whether it came once or as a sequence."""
    if isinstance(setting, str) or not isinstance(setting, Sequence | np.ndarray):
        return [setting] * channels
    if len(setting) != channels:
        raise InputError(
            f"{name} has {len(setting)} entries for {channels} channel(s). "
            "Give one for all, or one for each channel."
        )
    return list(setting)
