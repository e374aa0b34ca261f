"""Each cell's own Gaussian process on its 20 nearest cores, blended with those of its neighbours.

In a window, the scene has the mean m(p) and the covariance::

    a(p) a(q) / (1 + |u(p) − u(q)|²)  +  b² / (1 + |v(p) − v(q)|²)

The maps u and v stretch and bend the plane, which sets a length and a direction, and a sets the
variance. Each of m, a, u and v is a sum of the same seven `TERMS`, with coefficients that the
network chooses: the six of a quadratic in p, and the stationary picture at p.
"""

import numpy as np

from napari_oem.interpolation.adaptive.evidence import (
    CONTRAST,
    FAR_STEP,
    LEVEL,
    NEAR_STEP,
    NOISE,
    WINDOW_CORES,
    Evidence,
    Survey,
)
from napari_oem.interpolation.adaptive.grid import SAMPLES, sample_places
from napari_oem.interpolation.adaptive.network import FEATURES, dense, weights
from napari_oem.numerics.compiled import in_parallel, inner_kernel, lean_kernel, with_scratch
from napari_oem.numerics.vectors import WIDTH, at_least, gather, load, repeat, root, store

SIDE = 2 * SAMPLES - 1  # A window reaches to the centres of the cells beside it.
POINTS = WINDOW_CORES + SIDE**2
TERMS = 7
LARGEST_TERM = 12
JITTER = 2e-4

# What the network chooses: six functions of `TERMS` coefficients each, five numbers, and then the
# terms of the picture's variance.
U_DOWN, U_ACROSS, AMPLITUDE, V_DOWN, V_ACROSS, MEAN = range(FUNCTIONS := 6)
B, NUGGET, UNSMOOTHING, TO_NEAR, TO_FAR, SPREAD = range(FUNCTIONS * TERMS, FUNCTIONS * TERMS + 6)
AT_CORES, OF_NOISE, CHOICES = range(SPREAD + TERMS, SPREAD + TERMS + 3)

# Where one window's working lies in its scratch array, in vectors.
BASIS = CHOICES
VALUES = BASIS + POINTS * TERMS
DATA = VALUES + POINTS * FUNCTIONS
FACTOR = DATA + 3 * WINDOW_CORES
RESIDUALS = FACTOR + WINDOW_CORES**2
PREDICTIONS = RESIDUALS + WINDOW_CORES
SCRATCH = PREDICTIONS + SIDE**2


def blend(features: np.ndarray, evidence: Evidence, survey: Survey) -> np.ndarray:
    """The picture and its standard deviation, ``(rows, 9, columns)`` in the evidence's unit."""
    out = np.zeros((2, *evidence.stationary.shape), np.float32)
    rows, columns = survey.grid.shape
    places = sample_places(SIDE, SAMPLES**2, columns)
    windows = survey.members, survey.offsets, evidence.cores, evidence.cells, evidence.stationary
    arguments = survey.grid.spans, features, weights()["last"], *windows, places, evidence.variance
    loop = with_scratch(_blend, WIDTH * FEATURES, WIDTH * SCRATCH)
    # Windows overlap those of the next row, so no two threads may work on neighbouring rows.
    for first in (0, 1):
        in_parallel(loop, (rows + 1 - first) // 2, first, *arguments, *out)
    return out


@inner_kernel
def fill(
    row: int,
    column: int,
    members: np.ndarray,
    offsets: np.ndarray,
    cores: np.ndarray,
    cells: np.ndarray,
    stationary: np.ndarray,
    places: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Put the terms of 16 windows' points, and their cores' data, in `scratch`."""
    columns = cells.shape[2]
    cell = row * cells.shape[1] * columns + column
    level, gain = load(cells, cell + LEVEL * columns), 1 / load(cells, cell + CONTRAST * columns)
    values, smoothed_away, noises = cores[0], cores[1], cores[2]
    for point in range(POINTS):
        if point < WINDOW_CORES:
            at = (row * WINDOW_CORES + point) * columns + column
            value = (gather(values, members, at) - level) * gain
            data = WIDTH * (DATA + 3 * point)
            store(scratch, data, value)
            store(scratch, data + WIDTH, gather(smoothed_away, members, at) * gain)
            store(scratch, data + 2 * WIDTH, gather(noises, members, at) * gain * gain)
            at = 2 * at - column
            down, across = 0.5 * load(offsets, at), 0.5 * load(offsets, at + columns)
        else:
            sample = point - WINDOW_CORES
            at = row * SAMPLES**2 * columns + column + places[sample]
            value = (load(stationary, at) - level) * gain
            down = repeat(0.5 / SAMPLES * (sample // SIDE - SIDE // 2))
            across = repeat(0.5 / SAMPLES * (sample % SIDE - SIDE // 2))
        at = WIDTH * (BASIS + TERMS * point)
        store(scratch, at, repeat(1))
        store(scratch, at + WIDTH, down)
        store(scratch, at + 2 * WIDTH, across)
        store(scratch, at + 3 * WIDTH, down * down)
        store(scratch, at + 4 * WIDTH, down * across)
        store(scratch, at + 5 * WIDTH, across * across)
        value = 0 - at_least(0 - at_least(value, -LARGEST_TERM), -LARGEST_TERM)
        store(scratch, at + 6 * WIDTH, value)


@inner_kernel
def predict(scratch: np.ndarray) -> None:
    """The posterior mean at each window's samples, given the choices and what `fill` put there.

    A Cholesky factor L is built row by row, with its diagonal stored as reciprocals.
    """
    for point in range(POINTS):
        for function in range(FUNCTIONS):
            total = repeat(0)
            for term in range(TERMS):
                choice = load(scratch, WIDTH * (TERMS * function + term))
                total += choice * load(scratch, WIDTH * (BASIS + TERMS * point + term))
            store(scratch, WIDTH * (VALUES + FUNCTIONS * point + function), total)
    b, nugget = load(scratch, WIDTH * B), load(scratch, WIDTH * NUGGET)
    b *= b
    for i in range(POINTS):
        if i == WINDOW_CORES:
            back_substitute(scratch, RESIDUALS)
        own = WIDTH * (VALUES + FUNCTIONS * i)
        a, mean = load(scratch, own + WIDTH * AMPLITUDE), load(scratch, own + WIDTH * MEAN)
        u, uu = load(scratch, own + WIDTH * U_DOWN), load(scratch, own + WIDTH * U_ACROSS)
        v, vv = load(scratch, own + WIDTH * V_DOWN), load(scratch, own + WIDTH * V_ACROSS)
        line, left = WIDTH * (FACTOR + WINDOW_CORES * i), a * a + b
        for j in range(i if i < WINDOW_CORES else WINDOW_CORES):
            other = WIDTH * (VALUES + FUNCTIONS * j)
            down = u - load(scratch, other + WIDTH * U_DOWN)
            across = uu - load(scratch, other + WIDTH * U_ACROSS)
            first = 1 + down * down + across * across
            down = v - load(scratch, other + WIDTH * V_DOWN)
            across = vv - load(scratch, other + WIDTH * V_ACROSS)
            second = 1 + down * down + across * across
            entry = a * load(scratch, other + WIDTH * AMPLITUDE) * second + b * first
            entry /= first * second
            if i < WINDOW_CORES:
                earlier = WIDTH * (FACTOR + WINDOW_CORES * j)
                for k in range(j):
                    entry -= load(scratch, line + WIDTH * k) * load(scratch, earlier + WIDTH * k)
                entry *= load(scratch, earlier + WIDTH * j)
                store(scratch, line + WIDTH * j, entry)
                left -= entry * entry
            mean += entry * load(scratch, WIDTH * (RESIDUALS + j))
        if i < WINDOW_CORES:
            data = WIDTH * (DATA + 3 * i)
            noise = JITTER * (a * a + b + 0.01) + nugget * nugget * load(scratch, data + 2 * WIDTH)
            reciprocal = 1 / root(at_least(left, 0) + noise)
            value = load(scratch, WIDTH * UNSMOOTHING) * load(scratch, data + WIDTH)
            value += load(scratch, data)
            store(scratch, line + WIDTH * i, reciprocal)
            store(scratch, WIDTH * (RESIDUALS + i), (value - mean) * reciprocal)
        else:
            store(scratch, WIDTH * (PREDICTIONS + i - WINDOW_CORES), mean)


@inner_kernel
def back_substitute(scratch: np.ndarray, side: int) -> None:
    """Turn the vectors from `side` on into L⁻ᵀ times themselves."""
    for step in range(WINDOW_CORES):
        i = WINDOW_CORES - 1 - step
        line = WIDTH * (FACTOR + WINDOW_CORES * i)
        value = load(scratch, WIDTH * (side + i)) * load(scratch, line + WIDTH * i)
        store(scratch, WIDTH * (side + i), value)
        for j in range(i):
            at = WIDTH * (side + j)
            store(scratch, at, load(scratch, at) - value * load(scratch, line + WIDTH * j))


@lean_kernel
def _blend(
    start: int,
    stop: int,
    first: int,
    spans: np.ndarray,
    features: np.ndarray,
    layer: np.ndarray,
    members: np.ndarray,
    offsets: np.ndarray,
    cores: np.ndarray,
    cells: np.ndarray,
    stationary: np.ndarray,
    places: np.ndarray,
    variance: np.ndarray,
    picture: np.ndarray,
    std: np.ndarray,
    own: np.ndarray,
    scratch: np.ndarray,
) -> None:
    columns = cells.shape[2]
    for row in range(2 * start + first, 2 * stop + first, 2):
        for column in range(spans[row, 0], spans[row, 1], WIDTH):
            for k in range(FEATURES):
                store(own, WIDTH * k, load(features, (row * FEATURES + k) * columns + column))
            dense(layer, own, scratch)
            cell = row * cells.shape[1] * columns + column
            mean = load(scratch, WIDTH * TERMS * MEAN)
            mean += load(scratch, WIDTH * TO_NEAR) * load(cells, cell + NEAR_STEP * columns)
            mean += load(scratch, WIDTH * TO_FAR) * load(cells, cell + FAR_STEP * columns)
            store(scratch, WIDTH * TERMS * MEAN, mean)
            fill(row, column, members, offsets, cores, cells, stationary, places, scratch)
            predict(scratch)

            level = load(cells, cell + LEVEL * columns)
            contrast = load(cells, cell + CONTRAST * columns)
            noise = load(scratch, WIDTH * OF_NOISE) * load(cells, cell + NOISE * columns)
            at_cores = load(scratch, WIDTH * AT_CORES)
            for sample in range(SIDE**2):
                down, across = sample // SIDE + 1, sample % SIDE + 1
                share = down if down < SAMPLES else 2 * SAMPLES - down
                share *= across if across < SAMPLES else 2 * SAMPLES - across
                weight = repeat(share / SAMPLES**2)
                at = row * SAMPLES**2 * columns + column + places[sample]
                mean = level + contrast * load(scratch, WIDTH * (PREDICTIONS + sample))
                store(picture, at, load(picture, at) + weight * mean)

                spread, terms = repeat(0), WIDTH * (BASIS + TERMS * (WINDOW_CORES + sample))
                for k in range(TERMS):
                    spread += load(scratch, WIDTH * (SPREAD + k)) * load(scratch, terms + WIDTH * k)
                spread += root(1 + spread * spread)  # Positive, like an exponential.
                spread *= spread * contrast
                between = 1 - 1 / (1 + load(variance, at)) + at_cores * at_cores
                spread = root(spread * spread * between + noise * noise)
                store(std, at, load(std, at) + weight * spread)
