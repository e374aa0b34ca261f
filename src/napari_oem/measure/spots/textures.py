"""How well each kind of local texture explains the cores about a place, with and without a spot.

A texture is a Gaussian process with an unknown mean: round, or stretched along one direction as
at an edge or a fibre. Each is tried at every level of contrast.
"""

from typing import NamedTuple

import numpy as np

from napari_oem.numerics.compiled import in_parallel, inner_kernel, kernel

# Lengths along and across, in pitches, and how many directions each is turned to.
_KINDS = ((0.9, 0.9, 1), (2.2, 2.2, 1), (4.0, 1.6, 6), (5.0, 0.7, 12))
KIND = np.repeat(np.arange(len(_KINDS)), [turns for *_, turns in _KINDS])
# The variance of the difference between neighbours across the texture, in noise variances.
LEVELS = 0.25 * 2.3 ** np.arange(16)
_TEXTURES_AT_ONCE = 5  # It divides their number.
_GRAIN = 0.004  # Of that variance, what no smooth texture explains.


def _metrics() -> np.ndarray:
    """For each texture, the factors of down², down × across and across², then its variance."""
    rows = []
    for along, across, turns in _KINDS:
        for angle in np.pi * np.arange(turns) / turns:
            first = np.array([np.cos(angle), np.sin(angle)]) / along
            second = np.array([-np.sin(angle), np.cos(angle)]) / across
            form = np.outer(first, first) + np.outer(second, second)
            variance = 0.5 / (1 - (1 + across**-2) ** -2)
            rows.append([form[0, 0], 2 * form[0, 1], form[1, 1], variance])
    return np.array(rows)


_METRICS = _metrics()


class Fits(NamedTuple):
    """For W windows and M models, which are every texture at every level."""

    log_likelihood: np.ndarray  # (W, M), with nothing added.
    score: np.ndarray  # (patterns, W, M): each pattern's best amplitude, in standard errors.
    error: np.ndarray  # (patterns, W, M): that standard error.


def fit_textures(
    points: np.ndarray, values: np.ndarray, noise: np.ndarray, patterns: np.ndarray
) -> Fits:
    """Fit windows of n cores at ``(W, n, 2)`` `points`, in pitches.

    `values` is ``(W, n)`` and `noise` their ``(W, n, n)`` covariance, both in units of a typical
    core's noise. `patterns` is ``(W, P, n)``: what may have been added to the texture.
    """
    count, extra = len(points), patterns.shape[1]
    sides = np.concatenate([np.ones_like(values)[:, None], values[:, None], patterns], axis=1)
    out = np.empty((1 + 2 * extra, count, len(_METRICS) * len(LEVELS)), np.float32)
    arrays = (np.ascontiguousarray(each) for each in (points, noise, sides))
    in_parallel(_fit_windows, count, _METRICS, LEVELS, *arrays, out)
    return Fits(out[0], out[1 : 1 + extra], out[1 + extra :])


@kernel
def _fit_windows(
    start: int,
    stop: int,
    metrics: np.ndarray,
    levels: np.ndarray,
    points: np.ndarray,
    noise: np.ndarray,
    sides: np.ndarray,
    out: np.ndarray,
) -> None:
    size, extra, steps = points.shape[1], sides.shape[1] - 2, len(levels)
    # The sides are further rows of the matrix, so eliminating the cores and then the mean leaves
    # minus their products there. Many models lie along the last axis, to be worked as vectors.
    rows, lanes = size + 2 + extra, _TEXTURES_AT_ONCE * steps
    matrix = np.empty((rows, rows, lanes))
    scaled, inverses = np.empty((rows, lanes)), np.empty((rows, lanes))
    rest, determinant = np.empty(lanes), np.empty(lanes)
    for window in range(start, stop):
        for first in range(0, len(metrics), _TEXTURES_AT_ONCE):
            determinant[:] = 1.0
            for i in range(rows):
                for j in range(i + 1):
                    if i < size:
                        down = points[window, i, 0] - points[window, j, 0]
                        across = points[window, i, 1] - points[window, j, 1]
                        _covary(metrics, first, levels, down, across, noise[window, i, j], rest)
                    else:
                        rest[:] = sides[window, i - size, j] if j < size else 0.0
                    _eliminate(rest, scaled, matrix, j, min(j, size + 1))
                    for lane in range(lanes):
                        matrix[i, j, lane] = rest[lane]
                    if j < i and j <= size:
                        for lane in range(lanes):
                            scaled[j, lane] = rest[lane] * inverses[j, lane]
                if i <= size:
                    for lane in range(lanes):
                        inverses[i, lane] = 1 / rest[lane]
                        determinant[lane] *= abs(rest[lane])
            for lane in range(lanes):
                model = first * steps + lane
                misfit = -matrix[size + 1, size + 1, lane]
                out[0, window, model] = -0.5 * (misfit + np.log(determinant[lane]))
                for pattern in range(extra):
                    row = size + 2 + pattern
                    error = 1 / np.sqrt(max(-matrix[row, row, lane], 1e-30))
                    out[1 + pattern, window, model] = -matrix[row, size + 1, lane] * error
                    out[1 + extra + pattern, window, model] = error


@inner_kernel
def _covary(
    metrics: np.ndarray,
    first: int,
    levels: np.ndarray,
    down: float,
    across: float,
    noise: float,
    out: np.ndarray,
) -> None:
    """The covariance of two cores under the textures from `first` on, at every level."""
    for texture in range(_TEXTURES_AT_ONCE):
        at = first + texture
        spread = 1 + (metrics[at, 0] * down + metrics[at, 1] * across) * down
        spread += metrics[at, 2] * across * across
        share = metrics[at, 3] / (spread * spread) + (_GRAIN if spread == 1 else 0.0)
        for level in range(len(levels)):
            out[np.uint64(texture * len(levels) + level)] = noise + share * levels[level]


@inner_kernel
def _eliminate(
    rest: np.ndarray, scaled: np.ndarray, matrix: np.ndarray, row: int, count: int
) -> None:
    """Take the first `count` products of `scaled` and a `row` of `matrix` from `rest`."""
    j = np.uint64(row)
    for step in range(count // 4):
        a, b = np.uint64(4 * step), np.uint64(4 * step + 1)
        c, d = np.uint64(4 * step + 2), np.uint64(4 * step + 3)
        for lane in range(len(rest)):
            total = scaled[a, lane] * matrix[j, a, lane] + scaled[b, lane] * matrix[j, b, lane]
            total += scaled[c, lane] * matrix[j, c, lane] + scaled[d, lane] * matrix[j, d, lane]
            rest[lane] -= total
    for step in range(count - count % 4, count):
        k = np.uint64(step)
        for lane in range(len(rest)):
            rest[lane] -= scaled[k, lane] * matrix[j, k, lane]
