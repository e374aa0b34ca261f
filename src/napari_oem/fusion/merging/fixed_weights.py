"""Weights from cores to pixels, worked out once for samples that never change places."""

import numpy as np
from scipy import sparse

from napari_oem.deconvolution.streaming import Solved
from napari_oem.errors import InputError
from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.picture import SceneModel
from napari_oem.fusion.merging.samples import SampleGrid
from napari_oem.model.geometry import FEWEST_CORES
from napari_oem.progress import Progress, span

_WORST = 4.0  # Times the usual variance. A core that saturated in the example may not later.
_FEW_LOST = 0.01  # Of the cores: so few may be filled in from their neighbours.
_EVERY = 7  # One value in so many gives the mean.


class FixedWeights:
    """One channel's weights, for samples at ``(K, 2)`` `places` with these ``(K,)`` `variances`.

    The prior is learnt from the example's samples, which are in `gathered`.
    """

    def __init__(
        self,
        gathered: SampleGrid,
        places: np.ndarray,
        variances: np.ndarray,
        grid: Grid,
        progress: Progress | None,
    ) -> None:
        if gathered.count() < FEWEST_CORES:
            raise InputError("The example scan is saturated. Shorten the exposure, and scan again.")
        self._grid, self._example = grid, SceneModel(gathered, span(progress, 0.0, 0.5))
        cells = gathered.cells_of(places)
        kept = np.flatnonzero((cells >= 0) & np.isfinite(variances))
        precision = 1 / np.minimum(variances[kept], _WORST * np.median(variances[kept]))
        groups = np.unique(cells[kept], return_inverse=True)[1]
        totals = np.bincount(groups, precision)
        shares = (precision / totals[groups], (groups.astype("i4"), kept.astype("i4")))
        merging = sparse.csr_array(shares, shape=(len(totals), len(places)))
        self._merging = merging.astype(np.float32)
        self._interpolator = self._example.interpolator(
            merging @ places, 1 / totals, grid, span(progress, 0.5, 1.0)
        )

    def picture(self, values: np.ndarray) -> np.ndarray:
        """The picture of ``(K,)`` float32 `values`."""
        merged = self._merging @ values
        mean = merged[::_EVERY].mean()
        merged -= mean
        return self._interpolator.picture(merged, mean)

    def uncertainty(self, gathered: SampleGrid) -> np.ndarray:
        """That picture's uncertainty, which follows the scene and the noise in `gathered`."""
        scene = self._example if not gathered.count() else SceneModel(gathered, None, self._example)
        out = np.full(self._grid.mask.shape, np.nan, np.float32)
        out[self._grid.mask] = scene.std(self._interpolator, self._grid, self._merging.shape[0])
        return out if gathered.count() else np.maximum(out, np.float32(scene.field.variance**0.5))


class FixedFilter:
    """Undoes one channel's coupling with the filter that suited an `example`, and nothing more.

    `rings` is ``(N, K)``: each core's neighbours.
    """

    def __init__(self, example: Solved, rings: np.ndarray) -> None:
        observations = example.source.observations
        self._filter, self._rings = example.filter, rings
        self._live = observations.weights > 0
        self._response = observations.leak.sum(axis=1).astype(np.float32)

    def __call__(self, values: np.ndarray) -> np.ndarray | None:
        """Restored ``(N,)`` float32 `values`. None if they need the full deconvolution."""
        known = np.isfinite(values)
        lost = np.flatnonzero(self._live & ~known)
        if len(lost) > _FEW_LOST * len(values) or not self._filter.is_complete:
            return None
        some = known[::_EVERY]
        mean = values[::_EVERY][some].sum() / self._response[::_EVERY][some].sum()
        centred = values - mean * self._response
        rings = self._rings[lost]
        if not known[rings].any(axis=1).all():
            return None
        centred[lost] = np.nanmean(centred[rings], axis=1)
        return self._filter.apply(centred) + mean
