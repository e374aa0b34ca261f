"""Merged samples to a picture under the prior that follows the scene."""

import math

import numpy as np
from scipy.spatial import KDTree

from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.samples import Merged
from napari_oem.interpolation.channel import Channel, interpolate_channel
from napari_oem.model.prior import Prior

_BINS_A_PITCH = 3.2
_ROW_HEIGHT = math.sqrt(3) / 2  # Of a honeycomb.
_TWO_RINGS = 12
_MOST_MEASURED = 2000
# Any spread at all marks values as estimates, which cannot be tested by hiding some of them.
_AS_ESTIMATES = 1e-3


def adapted_picture(
    samples: Merged, pitch: float, prior: Prior, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """The picture of `samples` on the `grid`, and its uncertainty. `prior` is in its pixels.

    The adaptive prior is made for points as evenly spread as cores, so near samples are joined.
    """
    positions, values, variances = _binned(samples, pitch / _BINS_A_PITCH)
    positions = (positions - grid.origin) / grid.step
    some = positions[:: 1 + len(positions) // _MOST_MEASURED]
    reach = np.median(KDTree(positions).query(some, k=[min(_TWO_RINGS + 1, len(positions))])[0])
    spacing = reach * math.sqrt(math.pi / (_TWO_RINGS + 0.5) / _ROW_HEIGHT)
    noise = np.sqrt(variances)
    channel = Channel(values, prior, _AS_ESTIMATES * noise, noise)
    return interpolate_channel(channel, positions, spacing, grid.mask, True, None)[:2]


def _binned(samples: Merged, width: float) -> Merged:
    """One sample for each bin of a honeycomb."""
    rows = np.floor(samples.positions[:, 0] / (width * _ROW_HEIGHT))
    columns = np.floor(samples.positions[:, 1] / width + rows % 2 / 2)
    bins = np.unique(rows * (np.ptp(columns) + 1) + columns, return_inverse=True)[1]
    precision = 1 / samples.variances
    totals = np.bincount(bins, precision)
    down, across, values = (
        np.bincount(bins, precision * each) / totals
        for each in (*samples.positions.T, samples.values)
    )
    return Merged(np.column_stack([down, across]), values, 1 / totals)
