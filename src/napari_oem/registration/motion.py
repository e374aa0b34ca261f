"""How a frame lies on another: an affine map of (row, column) positions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Motion:
    """Takes the position p to ``matrix @ (*p, 1)``. ``a @ b`` is b, and then a.

    `matrix` is ``(3, 3)``, or ``(T, 3, 3)`` for a motion a frame, which indexing picks from.

    Examples
    --------
    >>> motion = Motion.shift((1, 0)) @ Motion.about((5, 5), turning(90))
    >>> motion([(5, 7)]).round().tolist(), motion.inverse()([(4, 5)]).round().tolist()
    ([[4.0, 5.0]], [[5.0, 7.0]])
    """

    matrix: np.ndarray

    @classmethod
    def shift(cls, by: ArrayLike = (0.0, 0.0)) -> "Motion":
        """A shift by (rows, columns), or one for each row of ``(T, 2)``."""
        return cls.about((0.0, 0.0), np.eye(2), by)

    @classmethod
    def about(cls, centre: ArrayLike, linear: ArrayLike, shift: ArrayLike = (0.0, 0.0)) -> "Motion":
        """The ``(2, 2)`` map `linear`, which leaves `centre` where it is, and then a `shift`."""
        linear, centre = np.asarray(linear, float), np.asarray(centre, float)
        offset = np.asarray(shift, float) + (centre - linear @ centre)
        matrix = np.zeros((*offset.shape[:-1], 3, 3))
        matrix[..., :2, :2], matrix[..., :2, 2], matrix[..., 2, 2] = linear, offset, 1
        return cls(matrix)

    @classmethod
    def fitted(cls, before: np.ndarray, after: np.ndarray) -> "Motion":
        """The motion that takes ``(N, 2)`` positions `before` nearest to those `after`."""
        terms = np.linalg.lstsq(np.column_stack([before, np.ones(len(before))]), after)[0].T
        return cls.about((0.0, 0.0), terms[:, :2], terms[:, 2])

    def __call__(self, positions: ArrayLike) -> np.ndarray:
        """Where ``(N, 2)`` positions go: ``(N, 2)``, or ``(T, N, 2)``."""
        return np.asarray(positions) @ self.linear.swapaxes(-1, -2) + self.matrix[..., None, :2, 2]

    def __matmul__(self, first: "Motion") -> "Motion":
        return Motion(self.matrix @ first.matrix)

    def __getitem__(self, frames: Any) -> "Motion":
        return Motion(self.matrix[frames])

    def inverse(self) -> "Motion":
        """The way back. NaN stays NaN."""
        (a, b), (c, d) = np.moveaxis(self.linear, (-2, -1), (0, 1))
        linear = np.moveaxis(np.array([[d, -b], [-c, a]]) / (a * d - b * c), (0, 1), (-2, -1))
        return Motion.about((0, 0), linear, -(linear @ self.matrix[..., :2, 2:])[..., 0])

    def on_grid(self, origin: ArrayLike, step: float) -> "Motion":
        """The same motion, of cells that lie at ``origin + step * (i, j)``."""
        return Motion.about((0.0, 0.0), self.linear, self.displacement(origin) / step)

    def displacement(self, position: ArrayLike) -> np.ndarray:
        """How far one `position` moves: ``(2,)``, or ``(T, 2)``."""
        return (self.linear - np.eye(2)) @ np.asarray(position, float) + self.matrix[..., :2, 2]

    @property
    def linear(self) -> np.ndarray:
        """The turn and the stretch, without the shift."""
        return self.matrix[..., :2, :2]

    @property
    def turn(self) -> np.ndarray:
        """Degrees, anticlockwise on the screen."""
        (a, b), (c, d) = np.moveaxis(self.linear, (-2, -1), (0, 1))
        return np.degrees(np.arctan2(c - b, a + d))

    @property
    def distortion(self) -> np.ndarray:
        """The furthest that turn and stretch move a point at unit distance. 0 for a shift."""
        (a, b), (c, d) = np.moveaxis(self.linear - np.eye(2), (-2, -1), (0, 1))
        return (np.hypot(a + d, c - b) + np.hypot(a - d, c + b)) / 2


def turning(degrees: ArrayLike) -> np.ndarray:
    """The ``(..., 2, 2)`` linear map that turns anticlockwise on the screen."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.moveaxis(np.array([[cosine, -sine], [sine, cosine]]), (0, 1), (-2, -1))
