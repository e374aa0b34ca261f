"""Gaussian-process weights from cores to pixels, worked out once for a bundle and a prior.

Each 4 × 4 tile of pixels shares its nearest cores, so one small factorisation serves 16 pixels.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from napari_oem.model.covariance import Field, correlation_table, jitter, look_up
from napari_oem.model.kriging import krige
from napari_oem.numerics import doubles
from napari_oem.numerics.compiled import THREADS, in_batches, in_parallel, kernel
from napari_oem.numerics.dense import batch_size
from napari_oem.numerics.stencil import LANES, SIDE, Stencil, store
from napari_oem.progress import Progress, report

_REACH = 1.7  # Pitches around every pixel: its 12 or so nearest cores.
_AREA_OF_CORE = math.sqrt(3) / 2
_MOST_NEIGHBOURS = 64
_TILES_A_STEP = 16_000
_SMALL_CHANGE = 0.01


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
        tree = KDTree(cores)
        for start in range(0, len(corners), _TILES_A_STEP):
            report(progress, start / len(corners), "Interpolating")
            some = slice(start, start + _TILES_A_STEP)
            nearest = tree.query(corners[some] + (SIDE - 1) / 2, k=neighbours, workers=THREADS)[1]
            stencil.inputs[some] = nearest.reshape(-1, neighbours)
            self._weigh_tiles(some, corners[some] / pitch, 1 / pitch, diagonal)
        self._unexplained[~inside] = np.nan
        self._nearest = np.ascontiguousarray(stencil.inputs[:, :3].T, dtype=np.intp)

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

    def propagate(
        self, shares: np.ndarray, since: tuple[np.ndarray, np.ndarray] | None = None
    ) -> np.ndarray:
        """Propagate the cores' variances to the tiles' pixels, both as shares of γ².

        `since` is an earlier input and its result: only tiles at cores that differ are redone.
        """
        stencil = self._stencil
        if since is None:
            tiles, propagated = np.arange(len(stencil.inputs)), np.empty_like(self._unexplained)
        else:
            changed = np.abs(shares - since[0]) > _SMALL_CHANGE * shares
            tiles = np.flatnonzero(changed.take(self._nearest).any(axis=0))
            propagated = since[1].copy()
        arrays = self._table, self._positions, stencil.inputs, stencil.weights, stencil.scales
        std, width = np.sqrt(shares), doubles.padded(stencil.inputs.shape[1])

        def share(start: int, stop: int) -> None:
            scratch = np.zeros((4 + LANES) * width)
            _propagate_core_errors(tiles[start:stop], *arrays, std, scratch, propagated)

        in_parallel(share, len(tiles))
        return propagated

    def uncertainty(
        self, variance: float, propagated: np.ndarray, weight: float = 1.0
    ) -> np.ndarray:
        """Each pixel's standard deviation for γ² = `variance`; NaN outside the mask.

        `propagated` comes from `propagate`, and counts `weight` times.
        """
        layout = self._stencil.layout
        out = np.empty((SIDE * layout.shape[0], SIDE * layout.shape[1]), np.float32)
        terms = self._unexplained, propagated, np.float32(weight), np.float32(math.sqrt(variance))
        in_parallel(_lay_out_std, len(layout), layout, *terms, out)
        return self._cropped(out)

    def _cropped(self, picture: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(picture[: self.mask.shape[0], : self.mask.shape[1]])


def _as_tiles(mask: np.ndarray) -> np.ndarray:
    padded = np.pad(mask, [(0, -size % SIDE) for size in mask.shape])
    rows, columns = padded.shape[0] // SIDE, padded.shape[1] // SIDE
    return padded.reshape(rows, SIDE, columns, SIDE).swapaxes(1, 2).reshape(rows, columns, LANES)


@kernel
def _propagate_core_errors(
    tiles: np.ndarray,
    table: np.ndarray,
    positions: np.ndarray,
    inputs: np.ndarray,
    weights: np.ndarray,
    scales: np.ndarray,
    std: np.ndarray,
    scratch: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Put ``w Cov(x) wᵀ`` in `shares`, for γ² = 1.

    Only the diagonal of Cov(x) is known. Two cores' errors cannot differ by more than the prior
    lets the cores differ, so they are given the correlation ``exp(−(1 − Δ) / (std std′))``:
    none when noise is low, and nearly that of the prior when noise rules.
    """
    size, width = inputs.shape[1], len(scratch) // (4 + LANES)
    # The rows of `scratch`: the cores' rows, columns and std, one core's Δ, and then the weights.
    rows, columns, stds, alike, exact = 0, width, 2 * width, 3 * width, 4 * width
    for at in range(len(tiles)):
        tile, total = tiles[at], doubles.zeros()
        for i in range(size):
            core = inputs[tile, i]
            row, column, own = positions[core, 0], positions[core, 1], std[core]
            scratch[rows + i], scratch[columns + i], scratch[stds + i] = row, column, own
            for lane in range(LANES):
                scratch[np.uintp(exact + LANES * i + lane)] = weights[tile, i, lane]
        for i in range(size):
            for j in range(0, i, doubles.WIDTH):
                down = doubles.load(scratch, rows + j) - scratch[rows + i]
                across = doubles.load(scratch, columns + j) - scratch[columns + i]
                doubles.store(scratch, alike + j, look_up(table, down * down + across * across))
            own, weight = scratch[stds + i], doubles.load(scratch, exact + LANES * i)
            mixed = weight * (own * own)
            for j in range(i):
                apart = 1 - scratch[np.uintp(alike + j)]
                covariance = own * scratch[np.uintp(stds + j)]
                if apart < 6 * covariance and covariance > 0:
                    covariance *= 2 * math.exp(-apart / covariance)
                    mixed += doubles.load(scratch, exact + LANES * j) * covariance
            total += mixed * weight
        unit = np.float64(scales[tile])
        doubles.store(scratch, alike, total * (unit * unit))
        for lane in range(LANES):
            share = scratch[np.uintp(alike + lane)]
            shares[tile, lane] = share if share > 0 else 0.0


@kernel
def _lay_out_std(
    start: int,
    stop: int,
    layout: np.ndarray,
    unexplained: np.ndarray,
    propagated: np.ndarray,
    weight: float,
    scale: float,
    out: np.ndarray,
) -> None:
    # Gathering a row first lets the square roots run as vectors.
    for row in range(SIDE * start, SIDE * stop):
        line, first = out[row], np.uint64(SIDE * (row % SIDE))
        for column in range(layout.shape[1]):
            tile = layout[row // SIDE, column]
            for step in range(SIDE):
                share, lane = np.float32(np.nan), first + np.uint64(step)
                if tile >= 0:
                    share = unexplained[tile, lane] + weight * propagated[tile, lane]
                line[SIDE * column + step] = share
        for column in range(len(line)):
            line[column] = scale * np.sqrt(line[column])
