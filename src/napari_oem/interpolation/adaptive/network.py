"""The small network that reads the evidence about each cell. `windows` applies its last layer.

``scripts/training`` holds the same network in PyTorch, and trains it on scenes that it draws.
"""

import functools
from pathlib import Path

import numpy as np

from napari_oem.interpolation.adaptive.evidence import (
    CONTRAST,
    FIRST_HINT,
    HINTS,
    LEVEL,
    Evidence,
)
from napari_oem.interpolation.adaptive.grid import SAMPLES, CellGrid, sample_places
from napari_oem.numerics.compiled import in_parallel, inner_kernel, lean_kernel, with_scratch
from napari_oem.numerics.vectors import WIDTH, at_least, load, repeat, root, store

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
FEATURES = 32
STATIONARY_SIDE, SURPRISE_SIDE = 7, 5  # The samples that the first layer reads about a cell.
INPUTS = STATIONARY_SIDE**2 + SURPRISE_SIDE**2 + SAMPLES**2 + HINTS
DILATIONS = (1, 1, 2, 1, 3, 1)  # Of each block's 3 × 3 filter, in cells.
CONTEXT_BLOCKS = (2, 4)  # These blocks are also told what the whole frame is like.


@functools.cache
def weights() -> dict[str, np.ndarray]:
    """Each dense layer as ``(inputs + 1, outputs)``, with its bias last."""
    with np.load(WEIGHTS_FILE) as stored:
        return {name: np.ascontiguousarray(stored[name], np.float32) for name in stored.files}


def features(evidence: Evidence, grid: CellGrid) -> np.ndarray:
    """``(rows, FEATURES, columns)``; 0 in cells that are not in use."""
    layers, (rows, columns) = weights(), grid.shape
    in_use = grid.spans, grid.in_use.astype(np.float32)
    current, following = np.zeros((2, rows, FEATURES, columns), np.float32)
    places = (sample_places(side, SAMPLES**2, columns) for side in (STATIONARY_SIDE, SURPRISE_SIDE))
    pictures = evidence.stationary, evidence.surprise, evidence.variance, evidence.cells
    first_layer = with_scratch(_first_layer, WIDTH * INPUTS, WIDTH * FEATURES)
    next_block = with_scratch(_block, WIDTH * FEATURES, 2 * WIDTH * FEATURES)
    in_parallel(first_layer, rows, *in_use, *pictures, *places, layers["first"], current)
    for block, dilation in enumerate(DILATIONS):
        narrow = layers["narrow"][block]
        if block in CONTEXT_BLOCKS:
            narrow, context = narrow.copy(), layers["context"][CONTEXT_BLOCKS.index(block)]
            narrow[-1] += _context(current, int(grid.in_use.sum()), context)
        own = layers["filter"][block], layers["widen"][block], narrow
        in_parallel(next_block, rows, *in_use, dilation, *own, current, following)
        current, following = following, current
    return current


def _context(features: np.ndarray, count: int, layers: np.ndarray) -> np.ndarray:
    """How sharp and how grainy the scene is shows better in the whole frame than in one place."""
    squares = np.einsum("rfc,rfc->rf", features, features).sum(axis=0)
    summary = np.log(squares / count + 0.01)
    first, second = layers
    return np.tanh(summary @ first[:-1] + first[-1]) @ second[:-1] + second[-1]


@inner_kernel
def dense(layer: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> None:
    """Apply `layer` to vectors, four outputs at a time."""
    count = layer.shape[0] - 1
    for step in range(layer.shape[1] // 4):
        k = np.uint64(4 * step)
        second, third, fourth = k + np.uint64(1), k + np.uint64(2), k + np.uint64(3)
        a, b = repeat(layer[count, k]), repeat(layer[count, second])
        c, d = repeat(layer[count, third]), repeat(layer[count, fourth])
        for i in range(count):
            value = load(inputs, WIDTH * i)
            a += value * layer[i, k]
            b += value * layer[i, second]
            c += value * layer[i, third]
            d += value * layer[i, fourth]
        store(outputs, WIDTH * (4 * step), a)
        store(outputs, WIDTH * (4 * step + 1), b)
        store(outputs, WIDTH * (4 * step + 2), c)
        store(outputs, WIDTH * (4 * step + 3), d)


@lean_kernel
def _first_layer(
    start: int,
    stop: int,
    spans: np.ndarray,
    in_use: np.ndarray,
    stationary: np.ndarray,
    surprise: np.ndarray,
    variance: np.ndarray,
    cells: np.ndarray,
    stationary_places: np.ndarray,
    surprise_places: np.ndarray,
    layer: np.ndarray,
    out: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """Read the samples about each cell, relative to its level and its contrast."""
    columns = in_use.shape[1]
    for row in range(start, stop):
        for column in range(spans[row, 0], spans[row, 1], WIDTH):
            cell = row * cells.shape[1] * columns + column
            sample = row * SAMPLES**2 * columns + column
            level = load(cells, cell + LEVEL * columns)
            gain = 1 / load(cells, cell + CONTRAST * columns)
            at = 0
            for k in range(STATIONARY_SIDE**2):
                store(inputs, at, (load(stationary, sample + stationary_places[k]) - level) * gain)
                at += WIDTH
            for k in range(SURPRISE_SIDE**2):
                store(inputs, at, load(surprise, sample + surprise_places[k]) * gain)
                at += WIDTH
            for k in range(SAMPLES**2):
                store(inputs, at, 3 - 4 / (1 + load(variance, sample + k * columns)))
                at += WIDTH
            for k in range(HINTS):
                store(inputs, at + WIDTH * k, load(cells, cell + (FIRST_HINT + k) * columns))
            dense(layer, inputs, outputs)
            kept = load(in_use, row * columns + column)
            for k in range(FEATURES):
                store(out, (row * FEATURES + k) * columns + column, kept * load(outputs, WIDTH * k))


@lean_kernel
def _block(
    start: int,
    stop: int,
    spans: np.ndarray,
    in_use: np.ndarray,
    dilation: int,
    filters: np.ndarray,
    widen: np.ndarray,
    narrow: np.ndarray,
    features: np.ndarray,
    out: np.ndarray,
    few: np.ndarray,
    many: np.ndarray,
) -> None:
    """Filter each feature, normalise, pass through a gated layer, and add that to the features."""
    columns = in_use.shape[1]
    down = dilation * FEATURES * columns
    for row in range(start, stop):
        for column in range(spans[row, 0], spans[row, 1], WIDTH):
            cell = row * FEATURES * columns + column
            power = repeat(FEATURES / 4)
            for k in range(FEATURES):
                total = repeat(0)
                for i in range(3):
                    for j in range(3):
                        at = cell + k * columns + (i - 1) * down + (j - 1) * dilation
                        total += load(features, at) * filters[k, i, j]
                store(few, WIDTH * k, total)
                power += total * total
            gain = root(FEATURES / power)
            for k in range(FEATURES):
                store(few, WIDTH * k, gain * load(few, WIDTH * k))
            dense(widen, few, many)
            for k in range(FEATURES):
                gate = at_least(load(many, WIDTH * k), 0)
                store(few, WIDTH * k, gate * load(many, WIDTH * (FEATURES + k)))
            dense(narrow, few, many)
            kept = load(in_use, row * columns + column)
            for k in range(FEATURES):
                at = cell + k * columns
                store(out, at, kept * (load(features, at) + load(many, WIDTH * k)))
