"""Laying one picture on another's grid."""

import numpy as np
from scipy import ndimage

from napari_oem.numerics.compiled import kernel
from napari_oem.registration.motion import Motion


def halved(picture: np.ndarray) -> np.ndarray:
    """``(..., h, w)`` with cells twice as wide. Cell q lies where 2q did."""
    for axis in (-2, -1):
        picture = ndimage.correlate1d(picture, np.array([1, 4, 6, 4, 1]) / 16, axis)
        picture = picture.take(np.arange(0, picture.shape[axis], 2), axis)
    return picture


def resampled(picture: np.ndarray, source: Motion, shape: tuple[int, ...]) -> np.ndarray:
    """A float32 picture of `shape` whose cell q shows `picture` at ``source(q)``, cubically.

    Leading axes are kept. Beyond its edges, `picture` goes on as it ends.
    """
    planes = np.ascontiguousarray(picture, np.float32).reshape(-1, *picture.shape[-2:])
    out = np.empty((len(planes), *shape), np.float32)
    _resample(planes, np.ascontiguousarray(source.matrix), out)
    return out.reshape(*picture.shape[:-2], *shape)


def landing_box(
    shape: tuple[int, ...], motion: Motion, within: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Start and stop of the cells of `within` that a picture of `shape` covers after `motion`."""
    ends = motion(corners(shape))
    start, stop = np.floor(ends.min(axis=0)), np.ceil(ends.max(axis=0)) + 1
    return start.clip(0, within).astype(int), stop.clip(0, within).astype(int)


def corners(shape: tuple[int, ...]) -> np.ndarray:
    """``(4, 2)``: the corner cells of a picture."""
    return np.array([(0, 0), (0, 1), (1, 0), (1, 1)]) * np.subtract(shape[:2], 1)


def stamp(target: np.ndarray, picture: np.ndarray, motions: Motion) -> None:
    """Raise `target` to `picture`, laid on it by each of `motions` to the nearest cell.

    The picture is taken as 0 beyond its edges.
    """
    matrices = motions.matrix.copy()
    matrices[:, :2, 2] = np.rint(matrices[:, :2, 2])
    for motion in map(Motion, np.unique(matrices, axis=0)):
        start, stop = landing_box(picture.shape, motion, target.shape)
        part = target[start[0] : stop[0], start[1] : stop[1]]
        source = motion.inverse() @ Motion.shift(start)
        if motion.distortion:
            laid = ndimage.affine_transform(picture, source.matrix, 0, part.shape, order=0)
        else:
            top, left = source.matrix[:2, 2].astype(int)
            laid = picture[top:, left:][: part.shape[0], : part.shape[1]]
        if part.size:
            np.maximum(part, laid, out=part)


@kernel
def _resample(planes: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    taps, cells = np.empty((2, 4), np.float32), np.empty((2, 4), np.uint64)
    for row in range(out.shape[1]):
        for column in range(out.shape[2]):
            for axis in range(2):
                place = matrix[axis, 0] * row + matrix[axis, 1] * column + matrix[axis, 2]
                whole = np.floor(place)
                t = place - whole
                # Keys's kernel.
                taps[axis, 0] = ((1 - 0.5 * t) * t - 0.5) * t
                taps[axis, 1] = (1.5 * t - 2.5) * t * t + 1
                taps[axis, 2] = ((2 - 1.5 * t) * t + 0.5) * t
                taps[axis, 3] = 0.5 * (t - 1) * t * t
                for tap in range(4):
                    cells[axis, tap] = min(max(int(whole) + tap - 1, 0), planes.shape[axis + 1] - 1)
            for plane in range(len(planes)):
                total = np.float32(0)
                for i in range(4):
                    line = np.float32(0)
                    for j in range(4):
                        line += taps[1, j] * planes[plane, cells[0, i], cells[1, j]]
                    total += taps[0, i] * line
                out[plane, row, column] = total
