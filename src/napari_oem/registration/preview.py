"""A small picture of a frame with no honeycomb, for telling where the frame lies."""

import math
from dataclasses import dataclass

import numpy as np

from napari_oem.registration.motion import Motion
from napari_oem.registration.pictures import box_blur

_SHADING = 14  # Cells. What is coarser is as likely the lamp's as the scene's.


@dataclass(frozen=True, eq=False)
class Preview:
    """One frame on a grid of cells."""

    shades: np.ndarray  # (C, h, w): each channel's brightness.
    grey: np.ndarray  # (h, w): their blend, less what stands still.
    band: np.ndarray  # Its texture, toned down where that is loudest: what searches go by.
    detail: np.ndarray  # Energy that is finer than `grey`.
    noise: float  # The part of the texture's energy that noise explains.
    fault: str  # Why it cannot be matched, if so.


class Window:
    """The part of a preview that counts, and where it lies in the frame.

    Attributes
    ----------
    weights : (h, w) array
        1 inside the bundle, falling to 0 at its rim.
    step : float
        A cell's width, in pixels.
    corner, middle : (2,) arrays
        Where cell (0, 0) and the `centre` lie in the frame, in pixels.
    centre : (2,) array
    radius : float
        Of a disc with the same area. Both are in cells.
    """

    def __init__(self, weights: np.ndarray, step: float, corner: np.ndarray) -> None:
        self.weights, self.step, self.corner = weights, step, corner
        self.centre = np.argwhere(weights > 0).mean(axis=0)
        self.radius = math.sqrt((weights > 0).sum() / math.pi)
        self.middle = corner + step * self.centre

    def in_cells(self, motion: Motion) -> Motion:
        """A `motion` of the frame's pixels as one of cells."""
        return motion.on_grid(self.corner, self.step)

    def in_pixels(self, motion: Motion) -> Motion:
        """The reverse of `in_cells`."""
        return Motion.about(
            self.middle, motion.linear, motion.displacement(self.centre) * self.step
        )


def coarse(picture: np.ndarray) -> np.ndarray:
    """What is too coarse to count as texture."""
    return box_blur(picture, _SHADING, mode="constant")
