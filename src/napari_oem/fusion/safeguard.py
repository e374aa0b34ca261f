"""Merging the frames of one place so that the picture is never worse than one of them."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from napari_oem.fusion.clip import Clip
from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.merge import merge_frames
from napari_oem.fusion.merging.residual_gains import trust_in
from napari_oem.fusion.result import Fusion
from napari_oem.fusion.tracking.register import Registration
from napari_oem.progress import Progress
from napari_oem.registration.motion import Motion

# Of one frame's squared error. The frame has a say in the picture, so the true share is higher.
_MOST_ERROR = 0.7
_RIM = 2.0  # Pitches.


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
    if len(rows) == 1 or not error_share(clip, fused, number) > _MOST_ERROR:
        return fused
    alone = np.array([model])
    fused = merge_frames(clip, found, alone, first, grid, model=model, progress=None, **options)
    note = (
        "The frames disagree too much, and fusing them would blur the picture: it shows frame "
        f"{number} alone. Fuse fewer frames, from a stretch in which the scene keeps its shape."
    )
    return replace(fused, notes=(note,))


def error_share(clip: Clip, fused: Fusion, number: int) -> float:
    """The `fused` picture's squared error over that expected of frame `number` on its own.

    A frame knows the scene well at its cores, so there it can judge the picture.
    """
    one, cores = clip.restoration(number), clip.cores
    places = (Motion(fused.transforms[number])(cores) - fused.origin).T / fused.step
    inside = ndimage.minimum_filter(one.mask, 2 * round(_RIM * clip.pitch) + 1, mode="constant")
    judged = ndimage.map_coordinates(inside, cores.T, order=0)
    judged &= ndimage.map_coordinates(fused.mask, places, order=0)
    error = expected = 0.0
    for fit, picture, uncertainty, gains in zip(
        one.fit.channels,
        np.moveaxis(np.atleast_3d(fused.image), 2, 0),
        np.moveaxis(np.atleast_3d(one.uncertainty), 2, 0),
        fused.core_gains.reshape(len(cores), -1).T,
        strict=True,
    ):
        if (seen := judged & np.isfinite(fit.observed) & (trust_in(gains) > 0.9)).any():
            shown = gains * ndimage.map_coordinates(picture, places, order=1)
            error += np.mean(((shown - fit.intensity) ** 2 - fit.std**2)[seen])
            expected += np.median(uncertainty[inside]) ** 2
    return error / expected if expected else 0.0
