"""From the cores' variances to the pixels', for the tiles of an `Interpolator`."""

import math

import numpy as np

from napari_oem.model.covariance import look_up
from napari_oem.numerics import doubles, vectors
from napari_oem.numerics.compiled import in_parallel, lean_kernel
from napari_oem.numerics.stencil import LANES, SIDE, Stencil


def propagate_to_tiles(
    stencil: Stencil, tiles: np.ndarray, table: np.ndarray, positions: np.ndarray, std: np.ndarray
) -> np.ndarray:
    """The ``(tiles, 16)`` variances that the cores' `std` give rise to, for γ² = 1."""
    arrays = table, positions, stencil.inputs, stencil.weights, stencil.scales
    propagated = np.empty((len(tiles), LANES), np.float32)

    def share(start: int, stop: int) -> None:
        scratch = np.zeros((4 + LANES) * doubles.padded(stencil.inputs.shape[1]))
        _propagate_core_errors(tiles[start:stop], *arrays, std, scratch, propagated[start:stop])

    in_parallel(share, len(tiles))
    return propagated


def std_picture(
    layout: np.ndarray, unexplained: np.ndarray, propagated: np.ndarray, weight: float, scale: float
) -> np.ndarray:
    """``scale * sqrt(unexplained + weight * propagated)``, a tile at each place of `layout`."""
    out = np.empty((SIDE * layout.shape[0], SIDE * layout.shape[1]), np.float32)
    terms = unexplained, propagated, float(weight), float(scale)

    def share(start: int, stop: int) -> None:
        # One complex128 is as long as a row of a tile, and is copied in one step.
        strip = np.empty(LANES * layout.shape[1], np.float32)
        _lay_out(start, stop, layout, *terms, strip, strip.view(complex), out.view(complex))

    in_parallel(share, len(layout))
    return out


@lean_kernel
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
    """Put ``w Cov(x) wᵀ`` of the `tiles` in `shares`, for γ² = 1.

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
            shares[at, lane] = share if share > 0 else 0.0


@lean_kernel
def _lay_out(
    start: int,
    stop: int,
    layout: np.ndarray,
    unexplained: np.ndarray,
    propagated: np.ndarray,
    weight: float,
    scale: float,
    strip: np.ndarray,
    strip_in_fours: np.ndarray,
    out_in_fours: np.ndarray,
) -> None:
    for row in range(start, stop):
        for column in range(layout.shape[1]):
            at, std = LANES * layout[row, column], vectors.repeat(np.nan)
            if at >= 0:
                share = vectors.load(unexplained, at) + vectors.load(propagated, at) * weight
                std = vectors.root(share) * scale
            vectors.store(strip, LANES * column, std)
        for line in range(SIDE):
            for column in range(layout.shape[1]):
                four = strip_in_fours[np.uintp(SIDE * column + line)]
                out_in_fours[np.uintp(SIDE * row + line), column] = four
