"""Reading a shift off the correlation of two pictures."""

import numpy as np


def highest(surface: np.ndarray) -> np.ndarray:
    """The (row, column) of a `surface`'s highest cell."""
    return np.array(np.unravel_index(surface.argmax(), surface.shape))


def summit(surface: np.ndarray, cell: np.ndarray, *, circular: bool) -> np.ndarray:
    """The top of the parabolas through a `cell` and its neighbours."""
    place = cell.astype(float)
    for axis, line in enumerate((surface[:, cell[1]], surface[cell[0]])):
        around = cell[axis] + np.arange(-1, 2)
        before, here, after = line.take(around, mode="wrap" if circular else "clip")
        place[axis] += np.clip((after - before) / max(2 * (2 * here - before - after), 1e-9), -1, 1)
    return place


def rival(scores: np.ndarray, cell: np.ndarray, lobe: int, *, circular: bool) -> float:
    """The highest score more than `lobe` cells from a peak's `cell`, or 0. Erases the peak."""
    near = cell[:, None] + np.arange(-lobe, lobe + 1)
    sides = np.array(scores.shape)[:, None]
    scores[np.ix_(*(near % sides if circular else near.clip(0, sides - 1)))] = 0
    return float(scores.max())


def as_lag(place: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The shift that a `place` in a circular correlation stands for: the far half is negative."""
    half = np.array(shape) // 2
    return (place + half) % shape - half
