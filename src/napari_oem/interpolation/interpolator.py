"""Gaussian-process weights from cores to pixels, worked out once for a bundle and a prior.

Each 4 × 4 tile of pixels shares its nearest cores, so one small factorisation serves 16 pixels.
"""

import math
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from napari_oem.interpolation.variance import propagate_to_tiles, std_picture
from napari_oem.model.covariance import Field, correlation_table, jitter
from napari_oem.model.kriging import krige
from napari_oem.numerics.compiled import in_batches
from napari_oem.numerics.dense import batch_size
from napari_oem.numerics.neighbours import nearest_indices
from napari_oem.numerics.sparse_rows import entries_of
from napari_oem.numerics.stencil import LANES, SIDE, Stencil, store
from napari_oem.numerics.together import together
from napari_oem.progress import Progress, report

_REACH = 1.7  # Pitches around every pixel: its 12 or so nearest cores.
_AREA_OF_CORE = math.sqrt(3) / 2
_MOST_NEIGHBOURS = 64
_TILES_A_STEP = 16_000
_SMALL_CHANGE = 0.01
_LEADING_CORES = 3  # A change in these, the nearest to a tile, has its variance redone.


class Interpolator:
    """Turns core values into a picture, and their spread into its uncertainty.

    Parameters
    ----------
    cores : (N, 2) array, in pixels
    pitch : float
        The unit of ``field.length``, in pixels.
    mask : (H, W) bool array
        The pixels to interpolate.
    field : Field
    nugget : (N,) array, optional
        Noise variance of each value, to smooth over. Without it the picture passes through them.
    neighbours : int, optional
        Cores for each tile. By default enough to surround each of its pixels.
    """

    def __init__(
        self,
        cores: np.ndarray,
        pitch: float,
        mask: np.ndarray,
        field: Field,
        *,
        nugget: np.ndarray | None = None,
        neighbours: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.mask = mask
        self._positions = cores / pitch
        self._table = correlation_table(field.length, field.kappa)
        if neighbours is None:
            radius = _REACH + (SIDE - 1) / math.sqrt(2) / pitch
            neighbours = min(round(math.pi * radius**2 / _AREA_OF_CORE), _MOST_NEIGHBOURS)
        neighbours = min(neighbours, len(cores))

        tiled = _as_tiles(mask)
        in_use = tiled.any(axis=2)
        inside = tiled[in_use]
        corners = SIDE * np.column_stack(np.nonzero(in_use))
        layout = np.full(in_use.shape, -1)
        layout[in_use] = np.arange(len(corners))
        inputs = np.empty((len(corners), neighbours), np.uint32)
        self._stencil = stencil = Stencil.blank(inputs, inside, layout)
        self._unexplained = np.empty((len(corners), LANES), np.float32)

        diagonal = np.full(len(cores), jitter(field.length, field.kappa))
        if nugget is not None:
            diagonal += nugget / field.variance
        for start in range(0, len(corners), _TILES_A_STEP):
            report(progress, start / len(corners), "Interpolating")
            some = slice(start, start + _TILES_A_STEP)
            stencil.inputs[some] = nearest_indices(
                cores, corners[some] + (SIDE - 1) / 2, neighbours
            )
            self._weigh_tiles(some, corners[some] / pitch, 1 / pitch, diagonal)
        self._unexplained[~inside] = np.nan

    def _weigh_tiles(
        self, tiles: slice, corners: np.ndarray, pixel: float, diagonal: np.ndarray
    ) -> None:
        stencil, unexplained = self._stencil, self._unexplained[tiles]
        inputs, weights, scales = (
            stencil.inputs[tiles],
            stencil.weights[tiles],
            stencil.scales[tiles],
        )
        offsets = pixel * np.indices((SIDE, SIDE)).reshape(2, 1, LANES)

        def weigh(some: slice) -> None:
            targets = corners[some].T[..., None] + offsets
            solved = krige(self._table, self._positions, inputs[some], diagonal, targets)
            store(solved.solutions, weights[some], scales[some])
            unexplained[some] = np.maximum(1 - solved.forms, 0)

        in_batches(weigh, len(inputs), batch_size(inputs.shape[1], LANES))

    def picture(self, deviations: np.ndarray, mean: float) -> np.ndarray:
        """The picture of core values ``mean + deviations``; 0 outside the mask."""
        return self._cropped(self._stencil.apply(deviations.astype(np.float32, copy=False), mean))

    def propagate(self, shares: np.ndarray) -> np.ndarray:
        """Propagate the cores' variances to the tiles' pixels, both as shares of γ²."""
        return self._propagate(np.arange(len(self._unexplained)), shares)

    def uncertainty(
        self,
        variance: float,
        propagated: np.ndarray,
        weight: float = 1.0,
        change: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> np.ndarray:
        """Each pixel's standard deviation for γ² = `variance`; NaN outside the mask.

        `propagated` comes from `propagate`, and counts `weight` times. `change` is the shares that
        it came from and those that hold now: tiles at cores where they differ are redone.
        """
        layout, scale = self._stencil.layout, math.sqrt(variance)
        usual = partial(std_picture, layout, self._unexplained, propagated, weight, scale)
        if change is None:
            return self._cropped(usual())
        out, redone = together(usual, lambda: self._redo(*change, weight))
        places, std = redone
        rows, columns = np.divmod(places, layout.shape[1])
        out.reshape(len(layout), SIDE, -1, SIDE)[rows, :, columns] = scale * std
        return self._cropped(out)

    def _redo(
        self, before: np.ndarray, now: np.ndarray, weight: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The places of the tiles that a change of shares reaches, and their std for γ² = 1."""
        cores = np.flatnonzero(before != now)
        cores = cores[np.abs(now[cores] - before[cores]) > _SMALL_CHANGE * now[cores]]
        places = np.unique(self._places_by_core.indices[entries_of(self._places_by_core, cores)])
        tiles = self._stencil.layout.ravel()[places].astype(np.int64)
        std = np.sqrt(self._unexplained[tiles] + weight * self._propagate(tiles, now))
        return places, std.reshape(-1, SIDE, SIDE)

    def _propagate(self, tiles: np.ndarray, shares: np.ndarray) -> np.ndarray:
        std = np.sqrt(shares)
        return propagate_to_tiles(self._stencil, tiles, self._table, self._positions, std)

    @cached_property
    def _places_by_core(self) -> sparse.csr_array:
        """A row a core, marking the places in the layout of the tiles that it is nearest to."""
        layout, cores = self._stencil.layout, self._stencil.inputs[:, :_LEADING_CORES]
        places = np.flatnonzero(layout >= 0).repeat(cores.shape[1])
        pairs = cores.ravel().astype(np.int32), places.astype(np.int32)
        shape = len(self._positions), layout.size
        return sparse.csr_array((np.ones(len(places), bool), pairs), shape)

    def _cropped(self, picture: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(picture[: self.mask.shape[0], : self.mask.shape[1]])


def _as_tiles(mask: np.ndarray) -> np.ndarray:
    padded = np.pad(mask, [(0, -size % SIDE) for size in mask.shape])
    rows, columns = padded.shape[0] // SIDE, padded.shape[1] // SIDE
    return padded.reshape(rows, SIDE, columns, SIDE).swapaxes(1, 2).reshape(rows, columns, LANES)
