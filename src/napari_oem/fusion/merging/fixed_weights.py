"""Weights from samples to pixels, worked out once for samples that never change places."""

import numpy as np
from scipy import sparse

from napari_oem.errors import InputError
from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.picture import SceneModel
from napari_oem.fusion.merging.samples import SampleGrid
from napari_oem.model.geometry import FEWEST_CORES
from napari_oem.progress import Progress, span

_WORST = 4.0  # Times the usual variance. A core that saturated in the example may not later.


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
        mean = merged[::7].mean()
        merged -= mean
        return self._interpolator.picture(merged, mean)

    def uncertainty(self, gathered: SampleGrid) -> np.ndarray:
        """That picture's uncertainty, which follows the scene and the noise in `gathered`."""
        scene = self._example if not gathered.count() else SceneModel(gathered, None, self._example)
        out = np.full(self._grid.mask.shape, np.nan, np.float32)
        out[self._grid.mask] = scene.std(self._interpolator, self._grid, self._merging.shape[0])
        return out if gathered.count() else np.maximum(out, np.float32(scene.field.variance**0.5))
