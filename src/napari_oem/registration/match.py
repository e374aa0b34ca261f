"""How two frames lie on each other, and how sure that is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_oem.registration.motion import Motion

# A small change of motion is six numbers: the rows of the (2, 3) matrix that takes a place
# (row, column, 1), in radii from the window's centre, to its displacement in pixels.
SHIFT, LINEAR = [2, 5], [0, 1, 3, 4]
RIGID = np.array([[0, 0, 1, 0, 0, 0], [0, 0, 0, 0, 0, 1], [0, -1, 0, 1, 0, 0]])  # Shifts, turn.
STRETCH = np.array([[1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0], [0, 0.5, 0, 0.5, 0, 0]])

_CLEAR, _LEANING = 6.0, 4.0  # Standard deviations.
_SLIGHT = 0.1  # Cells at the rim.
_LONE = 3.5  # Cells: texture that spreads no further is one feature.


@dataclass(frozen=True, eq=False)
class Match:
    """The second frame's core at p sees what the first frame has at ``motion(p)``."""

    shift: np.ndarray  # The best motion that is only a shift, in pixels.
    information: np.ndarray  # (2, 2): proportional to the shift's precision.
    motion: Motion  # The best affine one, which may owe its turn and stretch to noise.
    precision: np.ndarray  # (6, 6), of a small change after `motion`.
    rigid: Motion  # The best one with no stretch.
    turn_std: float  # Of `rigid`, in degrees.
    is_vague: bool  # Too little shows to tell the turn by. A blob or two match at any turn.
    is_turned: bool  # The turn or the stretch is clear: a shift will not do.
    is_stretched: bool  # A shift and a turn will not do.
    bend: float  # Pixels by which a quarter of the scene strays from `motion`.
    likeness: float  # The correlation, as a share of what noise allows.
    misfit: float  # About 1, or less, if only noise and aliasing part the two.
    means: np.ndarray  # (2, C): each frame's brightness where they overlap.
    contrasts: np.ndarray  # (2, C)
    sharpness: np.ndarray  # (2,)

    @property
    def supported(self) -> Motion:
        """The simplest motion that will do."""
        return self.unstretched if self.is_turned else Motion.shift(self.shift)

    @property
    def unstretched(self) -> Motion:
        """`motion`, less a stretch that is not clear."""
        return self.motion if self.is_stretched else self.rigid


def show_turning(matches: Sequence[Match]) -> bool:
    """Whether shifts will not do for frames that match so, each with an earlier one."""
    if sum(match.is_turned for match in matches) >= max(1, min(2, len(matches) - 1)):
        return True
    # A turn that is lost in the noise of any one match shows in all of them leaning one way.
    scores = np.array([match.rigid.turn / match.turn_std for match in matches]).clip(-3, 3)
    return bool(abs(scores.sum()) > max(_LEANING * np.sqrt(len(scores)), len(scores) / 2))


def stretch_of(linear: np.ndarray) -> np.ndarray:
    """The three terms of `STRETCH`, as shares, in a ``(..., 2, 2)`` map. A turn has none."""
    strain = (linear @ linear.swapaxes(-1, -2) - np.eye(2)) / 2
    return strain[..., [0, 1, 0], [0, 1, 1]]


def believable(
    curvature: np.ndarray, pull: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Normal equations of the six numbers, less what one feature's shape says of turn and stretch.

    The cores sample a shape too coarsely for that. How features lie to each other can be trusted.
    """
    # Where two pictures are not yet alike, the curvature may come out too low, or negative.
    sizes, ways = np.linalg.eigh(curvature)
    curvature = (ways * np.maximum(np.abs(sizes), 1e-6 * np.abs(sizes).max() + 1e-20)) @ ways.T
    sliding, linear = curvature[np.ix_(SHIFT, SHIFT)], np.ix_(LINEAR, LINEAR)
    coupled = curvature[np.ix_(SHIFT, LINEAR)]
    by_shift = np.linalg.solve(sliding, coupled).T
    sizes, ways = np.linalg.eigh(curvature[linear] - by_shift @ coupled)
    squared_spreads = sizes * radius**2 / (np.trace(sliding) / 2)
    doubts = 1 / (1 + (squared_spreads / min(_LONE, radius / 5) ** 2) ** 2)
    curvature[linear] -= (ways * doubts * sizes) @ ways.T
    pull = pull.astype(float)
    pull[LINEAR] -= (ways * doubts) @ ways.T @ (pull[LINEAR] - by_shift @ pull[SHIFT])
    return curvature, pull


def clarity(terms: np.ndarray, picker: np.ndarray, precision: np.ndarray) -> float:
    """Above 1 if `terms`, which `picker` takes from the six, in cells, are sure and matter."""
    covariance = picker @ np.linalg.solve(precision, picker.T)
    score = np.sqrt(abs(terms @ np.linalg.solve(covariance, terms)))
    return float(min(score / _CLEAR, np.abs(terms).max() / _SLIGHT))
