"""Weighted sums over a small window of pixels about each core: the per-frame hot loop."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_oem.numerics.compiled import in_parallel, lean_kernel

LANES = 8
_WORTH_THREADS = 10_000  # Windows.


def on_sensor(cores: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Which cores have their centre in a frame of this shape."""
    rows, columns = cores.T
    inside = (rows >= -0.5) & (rows <= shape[0] - 0.5)
    return inside & (columns >= -0.5) & (columns <= shape[1] - 0.5)


def window_corners(cores: np.ndarray, side: int, shape: tuple[int, int]) -> np.ndarray:
    """The first (row, column) of a square window about each core, kept inside the frame."""
    corners = np.clip(np.floor(cores - side / 2 + 1), 0, np.subtract(shape, side))
    return corners.astype(np.int64, order="C")


def window_pixels(corners: np.ndarray, side: int, width: int) -> np.ndarray:
    """Indices into the flattened frame of every window's pixels, ``(N, side * side)``."""
    steps = (np.arange(side)[:, None] * width + np.arange(side)).ravel()
    return (corners[:, 0] * width + corners[:, 1])[:, None] + steps


class Windows:
    """Fixed weights on square windows, laid out in rows of eight for vector instructions.

    Parameters
    ----------
    corners : (N, 2) int array
        From `window_corners`.
    weights : (N, side, side) array
    shape : (int, int)
        The frames' height and width.
    """

    def __init__(self, corners: np.ndarray, weights: np.ndarray, shape: tuple[int, int]) -> None:
        count, side, _ = weights.shape
        padded = -(-side // LANES) * LANES
        self._steps = (np.arange(side)[:, None] * shape[1] + np.arange(0, padded, LANES)).ravel()
        self._size = shape[0] * shape[1]
        wanted = corners[:, 0] * shape[1] + corners[:, 1]
        # Padding may run on into the next row, but never past the frame's last pixel.
        self._starts = np.minimum(wanted, self._size - self._steps[-1] - LANES)
        if self._starts.min() < 0:
            raise ValueError("The windows are larger than the frame.")
        laid_out = np.zeros((count, side, padded), np.float32)
        laid_out[:, :, :side] = weights
        for core in np.flatnonzero(wanted != self._starts):
            laid_out[core] = np.roll(laid_out[core], wanted[core] - self._starts[core], axis=1)
        self._weights = laid_out.reshape(count, -1)

    def read(self, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each window's weighted sum, and its brightest pixel among those of positive weight."""
        pixels = plane.reshape(self._size).view()
        pixels.flags.writeable = False  # One compiled version then serves every array.
        sums, peaks = np.empty((2, len(self._starts)), np.float32)
        arrays = pixels, self._starts, self._steps, self._weights, sums, peaks
        if len(sums) < _WORTH_THREADS:
            _read_windows(0, len(sums), *arrays)
        else:
            in_parallel(_read_windows, len(sums), *arrays)
        return sums, peaks

    def spelt_out(self, which: Any) -> tuple[np.ndarray, np.ndarray]:
        """Pixel indices and weights of some windows, both ``(n, P)``."""
        steps = (self._steps[:, None] + np.arange(LANES)).ravel()
        return self._starts[which, None] + steps, self._weights[which]

    def reweighted(self, change: Callable[[np.ndarray], np.ndarray]) -> "Windows":
        """The same windows, with `change` applied to their ``(N, P)`` weights."""
        other = copy.copy(self)
        other._weights = change(self._weights).astype(np.float32, copy=False)
        return other


@intrinsic
def _sum_and_peak(_: Any, pixels: Any, start: Any, steps: Any, weights: Any, core: Any) -> Any:
    """One window, eight pixels at a time. LLVM leaves loops this short scalar, 4 times slower."""
    floats = ir.VectorType(ir.FloatType(), LANES)
    lanes = ir.VectorType(ir.IntType(32), LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        frame, offsets, table = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2, 3)
        )
        stored = ir.VectorType(context.get_data_type(pixels.dtype), LANES)
        zero = floats([0.0] * LANES)
        total = cgutils.alloca_once(builder, floats)
        peak = cgutils.alloca_once(builder, floats)
        builder.store(zero, total)
        builder.store(floats([-np.inf] * LANES), peak)

        def load(array: Any, index: Any, vector: Any) -> Any:
            address = builder.gep(array.data, [index])
            return builder.load(builder.bitcast(address, vector.as_pointer()), align=1)

        def larger(first: Any, second: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", first, second), first, second)

        def across_lanes(vector: Any, combine: Any) -> Any:
            for distance in (4, 2, 1):
                partners = lanes([lane ^ distance for lane in range(LANES)])
                vector = combine(vector, builder.shuffle_vector(vector, vector, partners))
            return builder.extract_element(vector, ir.IntType(32)(0))

        first_row = builder.mul(arguments[4], offsets.nitems)
        with cgutils.for_range(builder, offsets.nitems) as row:
            step = builder.load(builder.gep(offsets.data, [row.index]))
            light = load(frame, builder.add(arguments[1], step), stored)
            if stored != floats:
                light = builder.uitofp(light, floats)
            place = builder.mul(builder.add(first_row, row.index), row.index.type(LANES))
            weight = load(table, place, floats)
            builder.store(builder.fadd(builder.load(total), builder.fmul(weight, light)), total)
            own = builder.select(
                builder.fcmp_ordered(">", weight, zero), light, floats([-np.inf] * LANES)
            )
            builder.store(larger(own, builder.load(peak)), peak)
        results = [
            across_lanes(builder.load(total), builder.fadd),
            across_lanes(builder.load(peak), larger),
        ]
        return context.make_tuple(builder, signature.return_type, results)

    returns = types.UniTuple(types.float32, 2)
    return returns(pixels, types.intp, steps, weights, types.intp), generate


@lean_kernel
def _read_windows(
    start: int,
    stop: int,
    pixels: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    peaks: np.ndarray,
) -> None:
    for core in range(start, stop):
        sums[core], peaks[core] = _sum_and_peak(pixels, starts[core], steps, weights, core)  # type: ignore[call-arg]
