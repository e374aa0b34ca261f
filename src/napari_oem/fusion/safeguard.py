"""Merging the frames of one place so that the picture is never worse than one of them."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_oem.fusion.clip import Clip
from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.merge import merge_frames
from napari_oem.fusion.result import Fusion
from napari_oem.fusion.tracking.register import Registration
from napari_oem.progress import Progress
from napari_oem.registration.motion import Motion

_MOST_DEPARTURE = 1.5
_RIM = 2.0  # Pitches.
_MOST_PIXELS = 50_000
_CLEAN = 0.1


def merge_or_keep_one(
    clip: Clip,
    found: Registration,
    rows: np.ndarray,
    first: int,
    grid: Grid,
    *,
    model: int,
    progress: Progress | None,
    **options: Any,
) -> Fusion:
    """As `merge_frames`. If that contradicts the `model` frame, that frame alone, with a note."""
    fused = merge_frames(clip, found, rows, first, grid, model=model, progress=progress, **options)
    number = int(found.frames[model])
    if len(rows) == 1 or not departure(clip, fused, number) > _MOST_DEPARTURE:
        return fused
    alone = np.array([model])
    fused = merge_frames(clip, found, alone, first, grid, model=model, progress=None, **options)
    note = (
        "The frames disagree too much, and fusing them would blur the picture: it shows frame "
        f"{number} alone. Fuse fewer frames, from a stretch in which the scene keeps its shape."
    )
    return replace(fused, notes=(note,))


def departure(clip: Clip, fused: Fusion, number: int) -> float:
    """How far `fused` lies from frame `number` on its own, over that frame's expected error.

    Both are mean squares. A better picture can only mend that frame's error, and gives 1 at most.
    """
    one = clip.restoration(number)
    inside = ndimage.minimum_filter(one.mask, 2 * round(_RIM * clip.pitch) + 1, mode="constant")
    pixels = np.argwhere(inside)[:: 1 + inside.sum() // _MOST_PIXELS]
    places = (Motion(fused.transforms[number])(pixels) - fused.origin).T / fused.step
    nearest = KDTree(clip.cores).query(pixels)[1]
    covered = ndimage.map_coordinates(fused.mask, places, order=0)
    found = expected = 0.0
    for channel, gains in enumerate(fused.core_gains.reshape(len(clip.cores), -1).T):
        # Dirt that fusing has taken out is no departure.
        judged = covered & (np.abs(gains - 1) < _CLEAN)[nearest]
        shown = ndimage.map_coordinates(np.atleast_3d(fused.image)[..., channel], places, order=1)
        own, std = (
            np.atleast_3d(each)[*pixels.T, channel] for each in (one.image, one.uncertainty)
        )
        found += np.sum((gains[nearest] * shown - own)[judged] ** 2, dtype=float)
        expected += np.sum(std[judged] ** 2, dtype=float)
    return found / expected if expected else 0.0
