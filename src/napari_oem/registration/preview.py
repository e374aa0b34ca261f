"""A small picture of a frame with no honeycomb, for telling where the frame lies."""

from dataclasses import dataclass

import numpy as np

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


def coarse(picture: np.ndarray) -> np.ndarray:
    """What is too coarse to count as texture."""
    return box_blur(picture, _SHADING, mode="constant")
