"""Precomputed local weights, applied 16 outputs at a time.

Deconvolving and interpolating a video frame are both this: a block of 16 outputs is a weighted
sum of a few shared inputs. The cost is reading the weights, so they are kept as 16-bit integers.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_oem.numerics.compiled import in_parallel, lean_kernel

SIDE = 4
LANES = SIDE * SIDE
_READ_AHEAD = 96  # Rows of weights. Asking for them early saves a fifth of the time.


@dataclass(frozen=True)
class Stencil:
    """Output `lane` of block b is ``scales[b] * Σ weights[b, k, lane] * values[inputs[b, k]]``."""

    inputs: np.ndarray  # (blocks, K) uint32
    weights: np.ndarray  # (blocks, K, 16) int16
    scales: np.ndarray  # (blocks,) float32
    lanes: np.ndarray  # (blocks,) uint16: a bit for each output in use. The others are 0.
    layout: np.ndarray  # The block at each 4 × 4 tile of the result, or -1 for zeros.

    @classmethod
    def blank(cls, inputs: np.ndarray, in_use: np.ndarray, layout: np.ndarray) -> "Stencil":
        """A stencil whose weights are yet to be stored. `in_use` is ``(blocks, 16)`` bool."""
        return cls(
            inputs=np.ascontiguousarray(inputs, dtype=np.uint32),
            weights=np.zeros((*inputs.shape, LANES), np.int16),
            scales=np.zeros(len(inputs), np.float32),
            lanes=(in_use << np.arange(LANES, dtype=np.uint16)).sum(axis=1, dtype=np.uint16),
            layout=np.ascontiguousarray(layout, dtype=np.int32),
        )

    def apply(self, deviations: np.ndarray, offset: float) -> np.ndarray:
        """`offset` plus the weighted float32 `deviations`, with a 4 × 4 tile for each block."""
        rows, columns = self.layout.shape
        out = np.empty((rows * SIDE, columns * SIDE), np.float32)
        arrays = self.inputs, self.weights, self.scales, self.lanes, self.layout
        in_parallel(_apply, rows, *arrays, deviations, np.float32(offset), out)
        return out


@lean_kernel
def store(exact: np.ndarray, weights: np.ndarray, scales: np.ndarray) -> None:
    """Round the ``(blocks, K, 16)`` weights `exact` into those blocks of a stencil's arrays."""
    blocks, count = exact.shape[0], exact.shape[1]
    for block in range(blocks):
        largest = 1e-30
        for lane in range(LANES):
            most = 0.0
            for k in range(count):
                size = math.fabs(exact[block, k, lane])
                most = size if size > most else most
            largest = most if most > largest else largest
        scales[block] = largest / 32767
        steps = 32767 / largest
        for k in range(count):
            for lane in range(LANES):
                # Truncation rounds down only above zero.
                weights[block, k, lane] = np.int32(exact[block, k, lane] * steps + 32768.5) - 32768


@intrinsic
def _mix_tile(
    _context: Any,
    inputs: Any,
    weights: Any,
    values: Any,
    out: Any,
    block: Any,
    count: Any,
    lanes: Any,
    scale: Any,
    offset: Any,
    corner: Any,
) -> Any:
    """One tile, as explicit vector code: numba does not vectorise across 16 running sums."""
    whole, real = types.intp, types.float32
    signature = types.void(
        inputs, weights, values, out, whole, whole, types.uint16, real, real, whole
    )

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        inputs, weights, values, out = (
            context.make_array(kind)(context, builder, argument)
            for kind, argument in zip(signature.args[:4], arguments, strict=False)
        )
        block, count, lanes, scale, offset, corner = arguments[4:]
        index = ir.IntType(32)
        floats, shorts = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(16), LANES)
        zeros = ir.Constant(floats, None)

        def pick(vector: Any, which: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(index, len(which)), which)
            return builder.shuffle_vector(vector, vector, mask)

        def repeated(scalar: Any) -> Any:
            empty = ir.Constant(ir.VectorType(scalar.type, LANES), None)
            return pick(builder.insert_element(empty, scalar, index(0)), [0] * LANES)

        def multiply_add(vector: Any, scalar: Any, addend: Any) -> Any:
            product = builder.fmul(vector, repeated(scalar), flags=["contract"])
            return builder.fadd(product, addend, flags=["contract"])

        byte = ir.IntType(8).as_pointer()
        prefetch_type = ir.FunctionType(ir.VoidType(), [byte, index, index, index])
        prefetch = cgutils.get_or_insert_function(builder.module, prefetch_type, "llvm.prefetch.p0")
        total = cgutils.alloca_once_value(builder, zeros)
        first = builder.mul(block, builder.extract_value(inputs.shape, 1))
        all_weights = builder.bitcast(weights.data, shorts.as_pointer())
        with cgutils.for_range(builder, count) as loop:
            at = builder.add(first, loop.index)
            source = builder.zext(builder.load(builder.gep(inputs.data, [at])), ir.IntType(64))
            value = builder.load(builder.gep(values.data, [source]))
            ahead = builder.gep(all_weights, [builder.add(at, at.type(_READ_AHEAD))])
            builder.call(prefetch, [builder.bitcast(ahead, byte), index(0), index(3), index(1)])
            weight = builder.sitofp(builder.load(builder.gep(all_weights, [at]), align=2), floats)
            builder.store(multiply_add(weight, value, builder.load(total)), total)

        bits = builder.and_(repeated(lanes), ir.Constant(shorts, [1 << n for n in range(LANES)]))
        in_use = builder.icmp_unsigned("!=", bits, ir.Constant(shorts, None))
        result = multiply_add(builder.load(total), scale, repeated(offset))
        result = builder.select(in_use, result, zeros)
        for row in range(SIDE):
            part = pick(result, list(range(row * SIDE, (row + 1) * SIDE)))
            pointer = builder.bitcast(builder.gep(out.data, [corner]), part.type.as_pointer())
            builder.store(part, pointer, align=4)
            corner = builder.add(corner, builder.extract_value(out.shape, 1))

    return signature, generate


@lean_kernel
def _apply(
    start: int,
    stop: int,
    inputs: np.ndarray,
    weights: np.ndarray,
    scales: np.ndarray,
    lanes: np.ndarray,
    layout: np.ndarray,
    values: np.ndarray,
    offset: float,
    out: np.ndarray,
) -> None:
    mix = _mix_tile
    for row in range(start, stop):
        for column in range(layout.shape[1]):
            block = layout[row, column]
            corner = SIDE * (row * out.shape[1] + column)
            count, used, scale = 0, np.uint16(0), np.float32(0)
            if block >= 0:
                count, used, scale = inputs.shape[1], lanes[block], scales[block]
            mix(inputs, weights, values, out, block, count, used, scale, offset, corner)  # type: ignore[call-arg]
