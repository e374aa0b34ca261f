"""How two frames lie on each other, and how sure that is."""

from dataclasses import dataclass

import numpy as np

from napari_oem.registration.motion import Motion

# A small change of motion is six numbers: the rows of the (2, 3) matrix that takes a place
# (row, column, 1), in radii from the window's centre, to its displacement in pixels.
SHIFT, LINEAR = [2, 5], [0, 1, 3, 4]
TURN = np.array([[0, -0.5, 0, 0.5, 0, 0]])
STRETCH = np.array([[1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0], [0, 0.5, 0, 0.5, 0, 0]])

_CLEAR = 6.0  # Standard deviations.
_SLIGHT = 0.1  # Cells at the rim.


@dataclass(frozen=True, eq=False)
class Match:
    """The second frame's core at p sees what the first frame has at ``motion(p)``."""

    shift: np.ndarray  # The best motion that is only a shift, in pixels.
    information: np.ndarray  # (2, 2): proportional to the shift's precision.
    motion: Motion  # The best affine one, which may owe its turn and stretch to noise.
    precision: np.ndarray  # (6, 6), of a small change after `motion`.
    is_turned: bool  # The turn or the stretch is clear: a shift will not do.
    is_stretched: bool  # A shift and a turn will not do.
    bend: float  # Pixels by which the scene typically strays from `motion`.
    likeness: float  # The correlation, as a share of what noise allows.
    misfit: float  # About 1, or less, if only noise and aliasing part the two.
    means: np.ndarray  # (2, C): each frame's brightness where they overlap.
    contrasts: np.ndarray  # (2, C)
    sharpness: np.ndarray  # (2,)

    @property
    def supported(self) -> Motion:
        """The simplest motion that will do."""
        return self.motion if self.is_turned else Motion.shift(self.shift)


def stretch_of(linear: np.ndarray) -> np.ndarray:
    """The three terms of `STRETCH`, as shares, in a ``(..., 2, 2)`` map. A turn has none."""
    strain = (linear @ linear.swapaxes(-1, -2) - np.eye(2)) / 2
    return strain[..., [0, 1, 0], [0, 1, 1]]


def is_clear(terms: np.ndarray, picker: np.ndarray, precision: np.ndarray) -> bool:
    """Whether `terms`, which `picker` takes from the six, in cells, are beyond doubt and matter."""
    covariance = picker @ np.linalg.solve(precision, picker.T)
    score = terms @ np.linalg.solve(covariance, terms)
    return bool(score > _CLEAR**2 and np.abs(terms).max() > _SLIGHT)
