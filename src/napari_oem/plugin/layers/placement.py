"""Where a layer's pixels lie in the viewer, so that results can be laid over their input."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from napari.layers import Layer
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Placement:
    """A copy of a layer's transform that is safe to use off the window's thread."""

    scale: np.ndarray
    translate: np.ndarray
    affine: np.ndarray  # Applied after scale and translation. Holds any rotation and shear too.
    units: tuple[Any, ...]

    @classmethod
    def of(cls, layer: Layer) -> Self:
        scale, translate = np.array(layer.scale, float), np.array(layer.translate, float)
        origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        to_world = np.eye(layer.ndim + 1)
        to_world[:-1, -1] = origin
        for axis, step in enumerate(np.eye(layer.ndim)):
            to_world[:-1, axis] = layer.data_to_world(step) - origin
        affine = to_world @ np.linalg.inv(_stretch(scale, translate))
        if np.allclose(affine, np.eye(len(affine))):
            affine = np.eye(len(affine))
        return cls(scale, translate, affine, tuple(layer.units))

    @property
    def is_identity(self) -> bool:
        return bool(np.allclose(self._to_world, np.eye(len(self.affine))))

    @property
    def _to_world(self) -> np.ndarray:
        return self.affine @ _stretch(self.scale, self.translate)

    def take(self, axes: slice) -> Self:
        """The placement of some of the axes."""
        kept = [*range(len(self.scale))[axes], len(self.scale)]
        return type(self)(
            self.scale[axes],
            self.translate[axes],
            self.affine[np.ix_(kept, kept)],
            self.units[axes],
        )

    def plane(self) -> Self:
        """The placement of rows and columns alone."""
        return self.take(slice(-2, None))

    def regrid(self, origin: ArrayLike = 0.0, step: ArrayLike = 1.0) -> Self:
        """The placement of a grid that starts at pixel `origin` and has pixels `step` wide."""
        translate = self.translate + self.scale * np.asarray(origin)
        return replace(self, scale=self.scale * np.asarray(step), translate=translate)

    def map_positions(self, positions: np.ndarray, target: "Placement") -> np.ndarray:
        """``(N, 2)`` positions on this grid, as positions on the `target` grid."""
        to_target = np.linalg.solve(target._to_world, self._to_world)
        if np.allclose(to_target, np.eye(len(to_target))):
            return positions
        return positions @ to_target[:-1, :-1].T + to_target[:-1, -1]

    def keywords(self) -> dict[str, Any]:
        """The keywords that give a new layer this placement."""
        return {
            "scale": tuple(self.scale),
            "translate": tuple(self.translate),
            "affine": self.affine,
            "units": self.units,
        }


def pixel_size_of(placed: Layer | Placement) -> float | None:
    """In µm, if the pixels are square and have a unit of length."""
    height, width = np.abs(placed.scale[-2:]) * (micrometres_in(placed.units) or np.nan)
    return float(width) if np.isclose(height, width) else None


def micrometres_in(units: tuple[Any, ...]) -> float | None:
    """The µm in the unit of rows and columns. None if that is no length."""
    rows, columns = units[-2:]
    if rows != columns or not columns.is_compatible_with("m"):
        return None
    return float((1.0 * columns).to("µm").magnitude)


def _stretch(scale: np.ndarray, translate: np.ndarray) -> np.ndarray:
    matrix = np.diag([*scale, 1.0])
    matrix[:-1, -1] = translate
    return matrix
