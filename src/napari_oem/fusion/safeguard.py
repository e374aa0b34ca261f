"""Merging the frames of one place, and showing one alone where merging is clearly worse."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_oem.fusion.clip import Clip
from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.merge import merge_frames
from napari_oem.fusion.result import Fusion
from napari_oem.fusion.tracking.register import Registration
from napari_oem.model.geometry import FEWEST_CORES
from napari_oem.progress import Progress
from napari_oem.registration.motion import Motion
from napari_oem.registration.resampling import resampled
from napari_oem.restoration.result import Restoration

# One adaptive frame understates its error where detail is finer than the cores. So the surer the
# fused picture is, the further it may depart: each limit goes with a doubt.
_MOST_DEPARTURES, _DOUBTS = (4.0, 1.5), (0.5, 1.4)
# A share of the brightness. A blank frame is known far better than anyone could see.
_LEAST_ERROR = 1 / 256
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
    adaptive: bool,
    progress: Progress | None,
    **options: Any,
) -> Fusion:
    """As `merge_frames`. If that contradicts the `model` frame, that frame alone, with a note."""
    merge = partial(merge_frames, clip, found, first=first, grid=grid, model=model, **options)
    number, notes = int(found.frames[model]), []
    one = clip.restoration(number)
    if len(rows) > 1:
        fused = merge(rows=rows, adaptive=adaptive, progress=progress)
        departure, doubt = _against_one(clip, fused, one, number)
        if not departure > np.interp(doubt if adaptive else np.inf, _DOUBTS, _MOST_DEPARTURES):
            return fused
        progress = None
        notes.append(
            "The frames disagree too much, and fusing them would blur the picture: it shows frame "
            f"{number} alone. Fuse fewer frames, from a stretch in which the scene keeps its shape."
        )
    is_readable = (np.isfinite(clip.read(number)[0]).sum(axis=1) >= FEWEST_CORES).all()
    alone = merge(rows=np.array([model]), adaptive=adaptive and not is_readable, progress=progress)
    if adaptive and is_readable:
        alone = _showing(alone, one, number)
    return replace(alone, notes=tuple(notes))


def _showing(fused: Fusion, one: Restoration, number: int) -> Fusion:
    """`fused`, with the picture of frame `number`, which adapts best to its cores as they are."""
    to_frame = Motion(fused.transforms[number]).inverse()
    source = to_frame @ Motion.about((0, 0), fused.step * np.eye(2), fused.origin)
    # Pixels at the rim draw on those beyond it.
    nearest = ndimage.distance_transform_edt(~one.mask, return_distances=False, return_indices=True)

    def laid(picture: np.ndarray, outside: float) -> np.ndarray:
        planes = np.moveaxis(np.atleast_3d(picture[*nearest]), 2, 0)
        planes = resampled(planes, source, fused.mask.shape)
        planes[:, ~fused.mask] = outside
        return np.moveaxis(planes, 0, 2).reshape(fused.image.shape)

    std = np.exp(laid(np.log(one.uncertainty + 1e-30), np.nan))  # A cubic may dip below 0.
    return replace(fused, image=laid(one.image, 0.0), uncertainty=std, adaptive=True)


def _against_one(clip: Clip, fused: Fusion, one: Restoration, number: int) -> np.ndarray:
    """How far `fused` lies from `one`, which is frame `number`, and its own expected error.

    Both are mean squares, over that frame's expected error. A better picture can only mend that
    frame's error, and gives 1 at most.
    """
    inside = ndimage.minimum_filter(one.mask, 2 * round(_RIM * clip.pitch) + 1, mode="constant")
    pixels = np.argwhere(inside)[:: 1 + inside.sum() // _MOST_PIXELS]
    places = (Motion(fused.transforms[number])(pixels) - fused.origin).T / fused.step
    nearest = KDTree(clip.cores).query(pixels)[1]
    covered = ndimage.map_coordinates(fused.mask, places, order=0)
    sums = np.zeros(3)
    for channel, gains in enumerate(fused.core_gains.reshape(len(clip.cores), -1).T):
        # Dirt that fusing has taken out is no departure.
        judged = covered & (np.abs(gains - 1) < _CLEAN)[nearest]
        shown, doubt = (
            ndimage.map_coordinates(np.atleast_3d(each)[..., channel], places, order=order)
            for each, order in ((fused.image, 1), (fused.uncertainty, 0))
        )
        own, std = (
            np.atleast_3d(each)[*pixels.T, channel] for each in (one.image, one.uncertainty)
        )
        std = np.maximum(std, _LEAST_ERROR * np.abs(own))
        errors = np.array([gains[nearest] * shown - own, doubt, std], float)
        sums += np.sum(errors[:, judged] ** 2, axis=1)
    return sums[:2] / (sums[2] or np.inf)
