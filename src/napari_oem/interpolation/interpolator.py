"""Gaussian-process weights from cores to pixels, worked out once for a bundle and a prior.

Each 4 × 4 tile of pixels shares its nearest cores, so one small factorisation serves 16 pixels.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from napari_oem.model.covariance import (
    Field,
    correlate,
    correlation_table,
    factorise,
    jitter,
    look_up,
    solve,
)
from napari_oem.numerics.compiled import THREADS, in_parallel, kernel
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
            in_parallel(
                _weigh_tiles,
                len(nearest),
                *(self._table, self._positions, diagonal, corners[some] / pitch, 1 / pitch),
                *(stencil.inputs[some], stencil.weights[some], stencil.scales[some]),
                self._unexplained[some],
            )
        self._unexplained[~inside] = np.nan
        self._nearest = np.ascontiguousarray(stencil.inputs[:, :3].T, dtype=np.intp)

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
        in_parallel(_propagate_core_errors, len(tiles), tiles, *arrays, np.sqrt(shares), propagated)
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
def _weigh_tiles(
    start: int,
    stop: int,
    table: np.ndarray,
    positions: np.ndarray,
    diagonal: np.ndarray,
    corners: np.ndarray,
    pixel: float,
    inputs: np.ndarray,
    weights: np.ndarray,
    scales: np.ndarray,
    unexplained: np.ndarray,
) -> None:
    size = inputs.shape[1]
    points, matrix = np.empty((size, 2)), np.empty((size, size))
    sides, explained = np.empty((size, LANES)), np.empty(LANES)
    for tile in range(start, stop):
        for i in range(size):
            points[i, 0] = down = positions[inputs[tile, i], 0] - corners[tile, 0]
            points[i, 1] = across = positions[inputs[tile, i], 1] - corners[tile, 1]
            for lane in range(LANES):
                row, column = pixel * (lane // SIDE), pixel * (lane % SIDE)
                sides[i, lane] = look_up(table, down - row, across - column)
        correlate(table, points, size, matrix)
        for i in range(size):
            matrix[i, i] += diagonal[inputs[tile, i]]
        factorise(matrix, size)
        solve(matrix, size, sides, explained)
        store(sides, tile, weights, scales)
        for lane in range(LANES):
            unexplained[tile, lane] = max(1 - explained[lane], 0.0)


@kernel
def _propagate_core_errors(
    start: int,
    stop: int,
    tiles: np.ndarray,
    table: np.ndarray,
    positions: np.ndarray,
    inputs: np.ndarray,
    weights: np.ndarray,
    scales: np.ndarray,
    std: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Put ``w Cov(x) wᵀ`` in `shares`, for γ² = 1.

    Only the diagonal of Cov(x) is known. Two cores' errors cannot differ by more than the prior
    lets the cores differ, so they are given the correlation ``exp(−(1 − Δ) / (std std′))``:
    none when noise is low, and nearly that of the prior when noise rules.
    """
    size = inputs.shape[1]
    for at in range(start, stop):
        tile = tiles[at]
        unit = np.float64(scales[tile]) ** 2
        for lane in range(LANES):
            shares[tile, lane] = 0.0
        for i in range(size):
            one = inputs[tile, i]
            for j in range(i + 1):
                other = inputs[tile, j]
                covariance = std[one] * std[other]
                if j < i:
                    down = positions[one, 0] - positions[other, 0]
                    apart = 1 - look_up(table, down, positions[one, 1] - positions[other, 1])
                    if covariance == 0 or apart >= 6 * covariance:
                        continue
                    covariance *= 2 * np.exp(-apart / covariance)
                factor = np.float32(unit * covariance)
                for lane in range(LANES):
                    pair = np.float32(weights[tile, i, lane]) * np.float32(weights[tile, j, lane])
                    shares[tile, lane] += factor * pair
        for lane in range(LANES):
            shares[tile, lane] = max(shares[tile, lane], 0.0)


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
