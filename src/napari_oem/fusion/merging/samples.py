"""Restored cores of many frames, gathered where they lie in the scene.

Samples that fall in one small cell are merged, so memory follows the area and not the frames.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

_CELLS_A_PITCH = 5
_AREA_OF_CORE = math.sqrt(3) / 2
_SURROUNDINGS = 1.0  # Pitches: the standard deviation of the window that describes a place.


class Merged(NamedTuple):
    """One sample for each cell that has any."""

    positions: np.ndarray  # (K, 2), in the reference frame's pixels.
    values: np.ndarray
    variances: np.ndarray


class Surroundings(NamedTuple):
    """Maps with a cell for each pitch, or their values at some places."""

    precision: np.ndarray  # Of all the samples in one core's area, together.
    mean: np.ndarray
    roughness: np.ndarray  # Mean square step from a core to its ring, noise included.
    noise: np.ndarray  # Variance of one core in one frame.


class SampleGrid:
    """One channel's samples between the corners `lowest` and `highest`, in pixels."""

    def __init__(self, lowest: np.ndarray, highest: np.ndarray, pitch: float) -> None:
        self.pitch, self._cell = pitch, pitch / _CELLS_A_PITCH
        self.lowest, self.highest = lowest, highest
        self._shape = ((highest - lowest) / self._cell).astype(int) + 1
        # The precision, then precision times the value and the place within the cell.
        self._sums = np.zeros((4, *self._shape), np.float32)
        self._wide_sums = np.zeros((4, *(self._shape // _CELLS_A_PITCH + 1)))
        self._unit = 0.0  # Of variance, so that float32 will do whatever the values' units.

    def add(
        self,
        positions: np.ndarray,
        values: np.ndarray,
        variances: np.ndarray,
        roughness: np.ndarray,
        noise: np.ndarray,
    ) -> None:
        """Add ``(N,)`` samples. Those that are not finite, or lie outside, are skipped."""
        places = (positions - self.lowest) / self._cell
        kept = np.isfinite(values + variances) & ((places >= 0) & (places < self._shape)).all(
            axis=1
        )
        if not kept.any():
            return
        self._unit = self._unit or float(np.median(variances[kept])) or 1.0
        within, whole = np.modf(places[kept])
        cells = whole.astype(np.intp).T
        precision = 1 / np.maximum(variances[kept] / self._unit, 1e-12)
        for all_sums, where, terms in (
            (self._sums, cells, within.T),
            (self._wide_sums, cells // _CELLS_A_PITCH, (roughness[kept], noise[kept])),
        ):
            flat = where[0] * all_sums.shape[2] + where[1]
            for sums, term in zip(all_sums, (1, values[kept], *terms), strict=True):
                np.add.at(sums.reshape(-1), flat, (precision * term).astype(sums.dtype))

    def cells_of(self, positions: np.ndarray) -> np.ndarray:
        """A number for the cell that each of ``(K, 2)`` positions falls in, or -1 outside."""
        cells = np.floor((positions - self.lowest) / self._cell).astype(np.int64)
        inside = ((cells >= 0) & (cells < self._shape)).all(axis=1)
        return np.where(inside, cells[:, 0] * self._shape[1] + cells[:, 1], -1)

    def count(self) -> int:
        """How many cells hold a sample."""
        return int(np.count_nonzero(self._sums[0]))

    def between(self, lowest: np.ndarray, highest: np.ndarray) -> Merged:
        """The samples in a box."""
        start, stop = (
            np.clip((corner - self.lowest) / self._cell, 0, self._shape).astype(int)
            for corner in (lowest, highest)
        )
        sums = self._sums[:, start[0] : stop[0], start[1] : stop[1]]
        cells = np.nonzero(sums[0])
        precision, *totals = sums[:, cells[0], cells[1]].astype(float)
        value, *within = totals / precision
        places = np.column_stack(cells) + start + np.column_stack(within)
        return Merged(self.lowest + places * self._cell, value, self._unit / precision)

    def surroundings(self) -> Surroundings:
        """What the samples are like about each place. Far from any, what they are on average."""
        weight, *totals = ndimage.gaussian_filter(self._wide_sums, _SURROUNDINGS, axes=(1, 2))
        usual = [total.sum() / weight.sum() for total in totals]
        slight = 1e-3 * np.median(weight[self._wide_sums[0] > 0])
        return Surroundings(
            _AREA_OF_CORE * weight / self._unit,
            *(
                (total + slight * each) / (weight + slight)
                for total, each in zip(totals, usual, strict=True)
            ),
        )

    def read(self, wide_map: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """One of the `surroundings` at ``(K, 2)`` positions."""
        cells = (positions - self.lowest) / self.pitch - 0.5
        return ndimage.map_coordinates(wide_map, cells.T, order=1, mode="nearest")
