"""Registered frames to one picture: the steps that fusing and mosaicking share."""

import math

import numpy as np

from napari_oem.fusion.clip import Clip
from napari_oem.fusion.grid import Grid
from napari_oem.fusion.merging.adapted import adapted
from napari_oem.fusion.merging.gather import Levelled, gather, weighted_samples
from napari_oem.fusion.merging.ghosts import LENIENT
from napari_oem.fusion.merging.picture import SceneModel
from napari_oem.fusion.result import Fusion
from napari_oem.fusion.tracking.register import Registration
from napari_oem.model.geometry import FEWEST_CORES
from napari_oem.model.prior import Prior, filled_in
from napari_oem.progress import Progress, span
from napari_oem.registration.motion import Motion


def merge_frames(
    clip: Clip,
    found: Registration,
    rows: np.ndarray,
    first: int,
    grid: Grid,
    *,
    model: int | None,
    adaptive: bool,
    ghost_limit: float = LENIENT,
    progress: Progress | None,
) -> Fusion:
    """One picture of the frames in `rows` of `found`, on a `grid` laid over the frame in `first`.

    With a `model` row, the picture has that frame's brightness, and what differs from it is
    dropped as `ghost_limit` says. The result has no notes.
    """
    moves = found.motions_to(first)
    frames = Levelled(clip, found, rows, moves, model)
    limit = None if model is None else ghost_limit
    samples = weighted_samples(frames, frames.read, limit, span(progress, 0.0, 0.4))
    channels = gather(samples, grid, clip.pitch)
    count, pictures, priors = len(channels), [], []
    for done in range(count):
        share = span(progress, 0.4 + 0.6 * done / count, 0.4 + 0.6 * (done + 1) / count)
        gathered, prior = channels.pop(0), clip.restorer.fit.channels[done].prior
        if gathered.count() < FEWEST_CORES:
            # Saturated all over: only what was learnt on another frame is known.
            outcome = (prior.mean, 0.0), (math.sqrt(prior.variance), np.nan)
            pictures.append(tuple(np.where(grid.mask, *each).astype("f4") for each in outcome))
        else:
            scene = SceneModel(gathered, span(share, 0.0, 0.3))
            split = 0.5 if adaptive else 1.0
            pictures.append(scene.picture(grid, span(share, 0.3, split)))
            if adaptive:
                image, std = pictures[-1]
                pictures[-1] = adapted(scene, grid, image, std, span(share, split, 1.0))
            prior = filled_in(Prior(), scene.field, clip.pitch)
        priors.append(prior)

    is_grey = not clip.calibration.channels
    image, uncertainty, core_gains = (
        planes[0] if is_grey else np.stack(planes, axis=-1)
        for planes in (*zip(*pictures, strict=True), list(frames.core_gains))
    )
    transforms = np.full((len(clip), 3, 3), np.nan)
    transforms[found.frames] = moves.matrix
    return Fusion(
        image=image,
        uncertainty=uncertainty,
        mask=grid.mask,
        shifts=Motion(transforms).displacement(clip.cores.mean(axis=0)),
        transforms=transforms,
        pixel_size=grid.pixel_size,
        adaptive=adaptive,
        used=np.isin(np.arange(len(clip)), found.frames[rows]),
        reference=int(found.frames[first]),
        origin=grid.origin,
        step=grid.step,
        core_gains=core_gains,
        prior=priors[0] if is_grey else tuple(priors),
        notes=(),
    )
