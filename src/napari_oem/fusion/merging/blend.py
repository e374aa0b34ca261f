"""A picture that grows as restored frames are blended into it, quickly and in bounded memory."""

import numpy as np

from napari_oem.numerics.compiled import in_parallel, kernel
from napari_oem.registration.motion import Motion
from napari_oem.registration.resampling import corners, landing_box

_MOST_VALUES = 32_000_000  # Pixels times planes. Beyond, the pixels are made twice as wide.
_SPARE = 0.3  # Of the picture's size: room that is added on a side that has run out.
_MEMORY = 4.0  # Frames. A newcomer always counts for a fair share, so the picture stays fresh.


class Blend:
    """A running mean of frames, each of whose pixels counts as `weights` says.

    Attributes
    ----------
    step : int
        A pixel's width, in the frames' pixels.
    """

    def __init__(self, weights: np.ndarray, channels: int) -> None:
        self.step = 1
        filled = np.argwhere(weights > 0)
        self._first = filled.min(axis=0)
        self._part = tuple(map(slice, self._first, filled.max(axis=0) + 1))
        self._weights = np.ascontiguousarray(weights[self._part], np.float32)
        self._values = np.zeros((0, 0, channels), np.float32)
        self._totals = np.zeros((0, 0), np.float32)
        self._corner = np.zeros(2, int)  # Of the arrays, in the scene.
        self._seen = np.array([(0, 0), weights.shape])  # The box that frames have covered.
        self._make_room(self._seen)

    @property
    def origin(self) -> np.ndarray:
        """Where pixel (0, 0) of `picture` lies in the scene."""
        return (self._corner + self.step * self._cells()[0]).astype(float)

    @property
    def picture(self) -> np.ndarray:
        """``(H, W, C)``: a view, 0 where no frame was."""
        return self._values[*map(slice, *self._cells())]

    @property
    def mask(self) -> np.ndarray:
        """``(H, W)`` bool: where a frame was."""
        return self._totals[*map(slice, *self._cells())] > 0

    def add(self, frame: np.ndarray, motion: Motion) -> None:
        """Blend in an ``(H, W, C)`` frame that `motion` takes to the scene."""
        motion = motion @ Motion.shift(self._first)
        ends = motion(corners(self._weights.shape))
        lowest = np.minimum(self._seen[0], np.floor(ends.min(axis=0)))
        highest = np.maximum(self._seen[1], np.ceil(ends.max(axis=0)) + 1)
        self._make_room(np.array([lowest, highest], int))
        to_scene = Motion.about((0, 0), self.step * np.eye(2), self._corner)
        start, stop = landing_box(
            self._weights.shape, to_scene.inverse() @ motion, self._totals.shape
        )
        source = (motion.inverse() @ to_scene).matrix
        part = np.ascontiguousarray(frame[self._part], np.float32)
        arrays = part, self._weights, self._values, self._totals
        in_parallel(_blend, stop[0] - start[0], *start, stop[1], source, *arrays)

    def _cells(self) -> np.ndarray:
        return ((self._seen - self._corner) // self.step).clip(0, self._totals.shape)

    def _make_room(self, box: np.ndarray) -> None:
        held = self._corner + self.step * np.array([(0, 0), self._totals.shape])
        short = np.array([box[0] < held[0], box[1] > held[1]])
        if short.any():
            spare = _SPARE * (box[1] - box[0]) * np.array([[-1], [1]])
            wanted, step = np.where(short, box + spare, held), self.step
            while np.prod((wanted[1] - wanted[0]) / step) * self._values.shape[2] > _MOST_VALUES:
                step *= 2
            before = np.ceil((held[0] - wanted[0]) / step).astype(int)
            corner = held[0] - step * before
            shape = np.ceil((wanted[1] - corner) / step).astype(int)
            values, totals = (
                _laid_out(old[:: step // self.step, :: step // self.step], before, shape)
                for old in (self._values, self._totals)
            )
            self._values, self._totals, self._corner, self.step = values, totals, corner, step
        self._seen = box


def _laid_out(old: np.ndarray, start: np.ndarray, shape: np.ndarray) -> np.ndarray:
    new = np.zeros((*shape, *old.shape[2:]), old.dtype)
    new[*map(slice, start, start + old.shape[:2])] = old
    return new


@kernel
def _blend(
    start: int,
    stop: int,
    top: int,
    left: int,
    right: int,
    source: np.ndarray,
    frame: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    totals: np.ndarray,
) -> None:
    last_row, last_column, one = weights.shape[0] - 1, weights.shape[1] - 1, np.uint64(1)
    for row in range(np.uint64(top + start), np.uint64(top + stop)):
        for column in range(np.uint64(left), np.uint64(right)):
            down = source[0, 0] * row + source[0, 1] * column + source[0, 2]
            across = source[1, 0] * row + source[1, 1] * column + source[1, 2]
            if not (0 <= down < last_row and 0 <= across < last_column):
                continue
            i, j = np.uint64(np.int32(down)), np.uint64(np.int32(across))
            weight = weights[i, j]
            if weight == 0:
                continue
            lower, further = (
                np.float32(down - np.int32(down)),
                np.float32(across - np.int32(across)),
            )
            total = totals[row, column] + weight
            totals[row, column] = min(total, np.float32(_MEMORY))
            for plane in range(frame.shape[2]):
                above, below = frame[i, j, plane], frame[i + one, j, plane]
                above += further * (frame[i, j + one, plane] - above)
                below += further * (frame[i + one, j + one, plane] - below)
                value, old = above + lower * (below - above), values[row, column, plane]
                values[row, column, plane] = old + weight / total * (value - old)
