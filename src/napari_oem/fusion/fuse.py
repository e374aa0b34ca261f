"""Several frames of one place to one picture that is finer than the cores."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import InputError
from napari_oem.fusion.clip import Clip, as_frames
from napari_oem.fusion.grid import covered_part, frame_grid
from napari_oem.fusion.result import name_frames, notes_on, warn_of
from napari_oem.fusion.safeguard import merge_or_keep_one
from napari_oem.fusion.tracking.register import BLANK, Registration, check_motion, register
from napari_oem.progress import Progress, report, span
from napari_oem.registration.motion import Motion

_LOOKING_BACK = 7


def fuse(
    frames: Any,
    calibration: Calibration,
    *,
    shifts: ArrayLike | None = None,
    transforms: ArrayLike | None = None,
    motion: str = defaults.MOTION,
    adaptive: bool = defaults.ADAPTIVE,
    upsample: int = defaults.UPSAMPLE,
    window: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Merge frames of a moving probe into one sharper picture, on the first frame's grid.

    Each frame samples the scene between the cores of the others. A still probe gives a less
    noisy picture instead. Where the scene changes, the picture shows what the first frame saw.

    Parameters
    ----------
    frames : (T, H, W[, channels]) array
        Raw frames. May be lazy, as from `read_frames`.
    calibration : Calibration
    shifts : (T, 2) array, optional
        (row, column) in pixels: in frame t the core at p sees what the first frame has at
        ``p + shifts[t]``. The first row is subtracted from all, and NaN leaves a frame out.
        By default they are found.
    transforms : (T, 3, 3) array, optional
        In place of `shifts`, for a probe that turns: affine maps as in the result. Either is
        used as it is, whatever `motion` says.
    motion : {"auto", "shift", "affine"}
        What is looked for: shifts alone, or turns and stretches too. "auto" takes a turn, and
        then a stretch, only if the frames clearly show one.
    adaptive : bool
        Let the prior follow the scene. False is the paper's model.
    upsample : int
        Makes the picture's pixels this many times finer than the camera's, over the same area.
    window : int, optional
        Fuse each frame with its neighbours instead, this many frames in all.
    progress : callable, optional
        Called as ``progress(fraction, stage)``. Return False to cancel.

    Returns
    -------
    Fusion or FusedStack
        With ``image``, ``uncertainty``, ``mask``, ``transforms``, ``shifts``, ``used`` and
        ``notes``. With a `window`, ``image`` and ``uncertainty`` are lazy stacks, and
        ``frame(t)`` is a `Fusion`.

    Warns
    -----
    OEMWarning
        If frames were left out because they are blurred, dark or deformed, or match no other.
        If their motion could not be followed. If fusing would be worse than one frame, which is
        then shown alone.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((128, 128))
    >>> frames = probe.frame(oem.simulation.tissue((128, 128), alveolus=40), [(0, 0), (2, -3)])
    >>> fused = oem.fuse(frames, oem.calibrate(probe.flat(), background=probe.background()))
    >>> fused.shifts[1].round().tolist()
    [2.0, -3.0]
    """
    frames = as_frames(frames, calibration)
    grid = frame_grid(calibration, upsample)
    check_motion(motion)
    known = given_motions(shifts, transforms, frames.shape[0])
    if window is not None:
        if not (isinstance(window, Integral) and 1 <= window <= defaults.MAX_WINDOW):
            raise InputError(
                f"window must be a number of frames from 1 to {defaults.MAX_WINDOW}, "
                f"not {window!r}."
            )
        # dask is slow to import, and one picture does without it.
        from napari_oem.fusion.sliding import FusedStack

        clip = Clip.of(frames, calibration, progress)
        return FusedStack(clip, known, int(window), grid, motion=motion, adaptive=adaptive)

    clip = Clip.of(frames, calibration, span(progress, 0.0, 0.25))
    found, rows, first, notes = place_frames(clip, known, motion, span(progress, 0.25, 0.5))
    grid = covered_part(grid, found.motions_to(first)[rows])
    if not grid.mask.any():
        raise InputError("No usable frame overlaps the first. Check the shifts, or use mosaic.")
    options: Any = {"model": int(rows[0]), "adaptive": bool(adaptive)}
    fused = merge_or_keep_one(
        clip, found, rows, first, grid, progress=span(progress, 0.5, 1.0), **options
    )
    notes += fused.notes
    report(progress, 1.0, "Fused")
    warn_of(notes)
    return replace(fused, notes=tuple(notes))


def place_frames(
    clip: Clip, known: Motion | None, motion: str, progress: Progress | None
) -> tuple[Registration, np.ndarray, int, list[str]]:
    """Where a burst's frames lie, which of them to merge, which is the reference, and notes."""
    everything, notes = range(len(clip)), []
    if known is None:
        clip.discount_fixed_pattern(everything, span(progress, 0.0, 0.2))
    matching = span(progress, 0.2, 1.0)
    found = register(clip, everything, _LOOKING_BACK, motion=motion, known=known, progress=matching)
    blank = [row for row, fault in found.faults.items() if fault == BLANK]
    if len(blank) > len(clip) / 2:
        notes.append("The frames show too little to find shifts by: the probe was taken as still.")
        still = Motion.shift(np.zeros((len(clip), 2)))
        found = register(clip, everything, _LOOKING_BACK, known=still)

    piece, faults = _main_piece(found)
    rows = np.flatnonzero(piece & found.usable)
    first = int(np.flatnonzero(found.is_placed_on(rows[0]))[0])
    notes += [*notes_on(faults), *found.notes]
    if first:
        notes.append(f"The picture and the shifts refer to {name_frames([first])}.")
    return found, rows, first, notes


def _main_piece(found: Registration) -> tuple[np.ndarray, dict[int, str]]:
    """The frames that are connected with the first to match any other, and why the rest are out."""
    usable = found.usable
    if not usable.any():
        raise InputError(f"No frame can be used. {' '.join(notes_on(found.faults))}")
    sizes = np.bincount(found.pieces[usable], minlength=len(usable))[found.pieces] * usable
    piece = found.pieces == found.pieces[np.argmax(sizes >= min(sizes.max(), 2))]
    strays = dict.fromkeys(np.flatnonzero(~piece).tolist(), "no match with the others")
    return piece, strays | found.faults


def given_motions(
    shifts: ArrayLike | None, transforms: ArrayLike | None, count: int
) -> Motion | None:
    """The checked motions of `count` frames, if any were given."""
    if shifts is not None and transforms is not None:
        raise InputError("Give shifts or transforms, not both.")
    if shifts is not None:
        if (checked := _numbers(shifts, (count, 2))) is None:
            raise InputError(
                f"shifts must hold a (row, column) in pixels for each of the {count} frames: "
                f"({count}, 2) numbers. Give None to have them found."
            )
        return Motion.shift(checked)
    if transforms is None:
        return None
    if (checked := _numbers(transforms, (count, 3, 3))) is not None:
        whole = checked[np.isfinite(checked).all(axis=(1, 2))]
        zooms = np.abs(np.log2(np.linalg.svdvals(whole[:, :2, :2]) + 1e-9))
        if np.allclose(whole[:, 2], (0, 0, 1)) and (zooms <= 1).all():
            return Motion(checked)
    raise InputError(
        f"transforms must hold an affine map for each of the {count} frames: ({count}, 3, 3) "
        "numbers, with (0, 0, 1) as each last row, that stretch by no more than twice. "
        "Give None to have them found."
    )


def _numbers(given: ArrayLike, shape: tuple[int, ...]) -> np.ndarray | None:
    """`given` as floats, if it has this `shape` and holds pixels or NaN."""
    try:
        checked = np.array(given, dtype=float)
    except (TypeError, ValueError):
        return None
    fits = checked.shape == shape and not (np.abs(checked) > defaults.MAX_PIXELS).any()
    return checked if fits else None
