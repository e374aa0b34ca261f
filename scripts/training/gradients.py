"""The package's windows as a PyTorch function of the network's choices."""

import numpy as np
import torch

from napari_oem.interpolation.adaptive.evidence import WINDOW_CORES
from napari_oem.interpolation.adaptive.grid import SAMPLES, sample_places
from napari_oem.interpolation.adaptive.windows import (
    AMPLITUDE,
    BASIS,
    DATA,
    FACTOR,
    FUNCTIONS,
    JITTER,
    MEAN,
    NUGGET,
    POINTS,
    PREDICTIONS,
    RESIDUALS,
    SCRATCH,
    SIDE,
    TERMS,
    U_DOWN,
    UNSMOOTHING,
    V_DOWN,
    VALUES,
    B,
    back_substitute,
    fill,
    predict,
)
from napari_oem.numerics.compiled import in_parallel, kernel
from napari_oem.numerics.vectors import WIDTH, load, repeat, store

USED = UNSMOOTHING + 1
# After the forward pass's working: K⁻¹ times the weights' gradient, and that of the six functions.
ADJOINT = SCRATCH
SLOPES = ADJOINT + WINDOW_CORES
END = SLOPES + POINTS * FUNCTIONS


class Windows(torch.autograd.Function):
    """``(rows, USED, columns)`` choices to ``(rows, 25, columns)`` predictions."""

    @staticmethod
    def forward(context, choices, spans, windows):
        rows, _, columns = choices.shape
        places = sample_places(SIDE, SAMPLES**2, columns)
        context.arguments = spans, choices.detach().contiguous().numpy(), *windows, places
        out = np.zeros((rows, SIDE**2, columns), np.float32)
        in_parallel(_run, rows, *context.arguments, False, out, out)
        return torch.from_numpy(out)

    @staticmethod
    def backward(context, gradient):
        out = np.zeros_like(context.arguments[1])
        in_parallel(_run, len(out), *context.arguments, True, gradient.contiguous().numpy(), out)
        return torch.from_numpy(out), None, None


@kernel
def _run(
    start,
    stop,
    spans,
    choices,
    members,
    offsets,
    cores,
    cells,
    stationary,
    places,
    back,
    given,
    out,
):
    columns = cells.shape[2]
    scratch = np.empty(WIDTH * END, np.float32)
    for row in range(start, stop):
        for column in range(spans[row, 0], spans[row, 1], WIDTH):
            for k in range(USED):
                store(scratch, WIDTH * k, load(choices, (row * USED + k) * columns + column))
            fill(row, column, members, offsets, cores, cells, stationary, places, scratch)
            predict(scratch)
            if back:
                for k in range(SIDE**2):
                    gradient = load(given, (row * SIDE**2 + k) * columns + column)
                    store(scratch, WIDTH * (PREDICTIONS + k), gradient)
                _differentiate(scratch)
            for k in range(out.shape[1]):
                result = load(scratch, WIDTH * (k if back else PREDICTIONS + k))
                store(out, (row * out.shape[1] + k) * columns + column, result)


@kernel
def _add(scratch, place, vector):
    store(scratch, WIDTH * place, load(scratch, WIDTH * place) + vector)


@kernel
def _through_covariance(scratch, i, j, weight, b):
    """Add `weight` times the covariance's slopes. Returns it, and its slope in b²."""
    one, other = FUNCTIONS * i, FUNCTIONS * j
    a = load(scratch, WIDTH * (VALUES + one + AMPLITUDE))
    other_a = load(scratch, WIDTH * (VALUES + other + AMPLITUDE))
    entry, shape = repeat(0), repeat(0)
    for axis in (U_DOWN, V_DOWN):
        here, there = WIDTH * (VALUES + one + axis), WIDTH * (VALUES + other + axis)
        down = load(scratch, here) - load(scratch, there)
        across = load(scratch, here + WIDTH) - load(scratch, there + WIDTH)
        shape = 1 / (1 + down * down + across * across)
        part = shape * (a * other_a if axis == U_DOWN else b)
        entry += part
        slope = 2 * weight * part * shape
        _add(scratch, SLOPES + one + axis, 0 - slope * down)
        _add(scratch, SLOPES + other + axis, slope * down)
        _add(scratch, SLOPES + one + axis + 1, 0 - slope * across)
        _add(scratch, SLOPES + other + axis + 1, slope * across)
        if axis == U_DOWN:
            _add(scratch, SLOPES + one + AMPLITUDE, weight * shape * other_a)
            _add(scratch, SLOPES + other + AMPLITUDE, weight * shape * a)
    return entry, weight * shape


@kernel
def _differentiate(scratch):
    """Replace the choices by their gradient, given that of the predictions in their place."""
    for k in range(WIDTH * ADJOINT, WIDTH * END):
        scratch[k] = 0
    b, nugget = load(scratch, WIDTH * B), load(scratch, WIDTH * NUGGET)
    of_b, of_nugget, of_unsmoothing = repeat(0), repeat(0), repeat(0)
    for i in range(WINDOW_CORES, POINTS):
        gradient = load(scratch, WIDTH * (PREDICTIONS + i - WINDOW_CORES))
        _add(scratch, SLOPES + FUNCTIONS * i + MEAN, gradient)
        for j in range(WINDOW_CORES):
            weight = gradient * load(scratch, WIDTH * (RESIDUALS + j))
            entry, slope = _through_covariance(scratch, i, j, weight, b * b)
            of_b += slope
            _add(scratch, ADJOINT + j, gradient * entry)
    for i in range(WINDOW_CORES):
        line, rest = WIDTH * (FACTOR + WINDOW_CORES * i), load(scratch, WIDTH * (ADJOINT + i))
        for j in range(i):
            rest -= load(scratch, line + WIDTH * j) * load(scratch, WIDTH * (ADJOINT + j))
        store(scratch, WIDTH * (ADJOINT + i), rest * load(scratch, line + WIDTH * i))
    back_substitute(scratch, ADJOINT)
    for i in range(WINDOW_CORES):
        adjoint, own = load(scratch, WIDTH * (ADJOINT + i)), load(scratch, WIDTH * (RESIDUALS + i))
        _add(scratch, SLOPES + FUNCTIONS * i + MEAN, 0 - adjoint)
        of_unsmoothing += adjoint * load(scratch, WIDTH * (DATA + 3 * i + 1))
        of_nugget -= adjoint * own * load(scratch, WIDTH * (DATA + 3 * i + 2))
        for j in range(i + 1):
            weight = 0 - adjoint * load(scratch, WIDTH * (RESIDUALS + j))
            if j < i:
                weight -= own * load(scratch, WIDTH * (ADJOINT + j))
            else:
                weight *= 1 + JITTER
            of_b += _through_covariance(scratch, i, j, weight, b * b)[1]
    store(scratch, WIDTH * B, 2 * b * of_b)
    store(scratch, WIDTH * NUGGET, 2 * nugget * of_nugget)
    store(scratch, WIDTH * UNSMOOTHING, of_unsmoothing)
    for function in range(FUNCTIONS):
        for term in range(TERMS):
            total = repeat(0)
            for point in range(POINTS):
                slope = load(scratch, WIDTH * (SLOPES + FUNCTIONS * point + function))
                total += slope * load(scratch, WIDTH * (BASIS + TERMS * point + term))
            store(scratch, WIDTH * (TERMS * function + term), total)
