"""A sweep to one picture that is wider than the bundle."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import InputError
from napari_oem.fusion.clip import Clip, as_frames
from napari_oem.fusion.grid import Grid, frame_grid, outline_of, swept_grid
from napari_oem.fusion.merging.merge import merge_frames
from napari_oem.fusion.result import Mosaic, name_frames, notes_on, warn_of
from napari_oem.fusion.tracking.register import Registration, check_motion, register
from napari_oem.progress import Progress, report, span
from napari_oem.registration.motion import Motion

_LOOKING_BACK = 3


def mosaic(
    frames: Any,
    calibration: Calibration,
    *,
    motion: str = defaults.MOTION,
    adaptive: bool = defaults.ADAPTIVE,
    upsample: int = defaults.UPSAMPLE,
    progress: Progress | None = None,
) -> Mosaic:
    """Join the frames of a sweep into one wide picture, with its uncertainty.

    Positions are adjusted together, so that a loop closes. The clip is read twice and never
    held: memory follows the area swept.

    Parameters
    ----------
    frames : (T, H, W[, channels]) array
        Raw frames, each sharing about a third of its area or more with the one before. May be
        lazy, as from `read_frames`.
    calibration : Calibration
    motion : {"auto", "shift", "affine"}
        What is looked for: shifts alone, or turns and stretches too. "auto" takes a turn, and
        then a stretch, only if the frames clearly show one.
    adaptive : bool
        Let the prior follow the scene. False is the paper's model.
    upsample : int
        Makes the picture's pixels this many times finer than the camera's.
    progress : callable, optional
        Called as ``progress(fraction, stage)``. Return False to cancel.

    Returns
    -------
    Mosaic
        With the fields of `fuse`'s result. ``shifts`` is the probe's path, and ``origin`` is
        where the picture's pixel (0, 0) lies in the first frame. If tracking was lost, these
        describe the first piece, and ``pieces`` holds them all.

    Warns
    -----
    OEMWarning
        If tracking was lost, frames were left out, or their motion could not be followed.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((128, 128))
    >>> scene = oem.simulation.tissue((128, 192), alveolus=40)
    >>> frames = probe.frame(scene, [(0, 0), (0, 20), (0, 40)])
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> oem.mosaic(frames, calibration).image.shape
    (128, 168)
    """
    frames = as_frames(frames, calibration)
    frame = frame_grid(calibration, upsample)
    check_motion(motion)
    learning = min(0.15, 5 / frames.shape[0])
    clip = Clip.of(frames, calibration, span(progress, 0.0, learning))
    joining = span(progress, learning, 1.0)
    joined = join(clip, range(len(clip)), frame, motion=motion, adaptive=adaptive, progress=joining)
    warn_of(joined.notes)
    return joined


def join(
    clip: Clip,
    numbers: Sequence[int],
    frame: Grid,
    *,
    motion: str,
    adaptive: bool,
    rough: Motion | None = None,
    progress: Progress | None,
) -> Mosaic:
    """The mosaic of the frames with these `numbers`, which may be known to lie about at `rough`."""
    looking = min(0.15, 5 / len(numbers))
    clip.discount_fixed_pattern(numbers, span(progress, 0.0, looking))
    matching = span(progress, looking, 0.6)
    found = register(clip, numbers, _LOOKING_BACK, motion=motion, rough=rough, progress=matching)
    groups, faults = _pieces(found)

    pieces = []
    shares = 0.6 + 0.4 * np.cumsum([0, *map(len, groups)]) / sum(map(len, groups))
    for number, rows in enumerate(groups):
        first = int(found.pieces[rows[0]])
        grid = swept_grid(frame, outline_of(clip.calibration), found.motions_to(first)[rows])
        share = span(progress, *shares[number : number + 2])
        pieces.append(
            merge_frames(
                clip, found, rows, first, grid, model=None, adaptive=bool(adaptive), progress=share
            )
        )
    left_out = notes_on({numbers[row]: fault for row, fault in faults.items()})
    notes = (*_breaks([found.frames[rows] for rows in groups]), *left_out, *found.notes)
    if found.vague:
        frames = name_frames(numbers[row] for row in found.vague)
        notes += (f"Too little shows in {frames} to tell the turn by: the mosaic may bend there.",)
    report(progress, 1.0, "Joined")
    return Mosaic(**vars(replace(pieces[0], notes=notes)), pieces=tuple(pieces))


def _pieces(found: Registration) -> tuple[list[np.ndarray], dict[int, str]]:
    """The usable frames of each piece, and why the others are out. One frame is no piece."""
    usable = np.flatnonzero(found.usable)
    if not len(usable):
        raise InputError(
            f"No frame shows enough to follow the probe by. {' '.join(notes_on(found.faults))}"
        )
    groups = [usable[found.pieces[usable] == piece] for piece in np.unique(found.pieces[usable])]
    kept = [rows for rows in groups if len(rows) > 1] or groups[:1]
    lone = np.setdiff1d(usable, np.concatenate(kept)).tolist()
    return kept, found.faults | dict.fromkeys(lone, "tracking was lost, as no other frame matches")


def _breaks(groups: list[np.ndarray]) -> list[str]:
    """A sentence for each piece after the first."""
    used = np.sort(np.concatenate(groups))
    return [
        f"Tracking was lost after frame {used[max(np.searchsorted(used, rows[0]) - 1, 0)]}: "
        f"piece {number} starts at frame {rows[0]}."
        for number, rows in enumerate(groups[1:], start=1)
    ]
