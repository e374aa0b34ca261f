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
from napari_oem.fusion.merging.merge import merge_frames
from napari_oem.fusion.result import name_frames, notes_on, warn_of
from napari_oem.fusion.tracking.register import BLANK, Registration, register
from napari_oem.progress import Progress, report, span

_LOOKING_BACK = 7


def fuse(
    frames: Any,
    calibration: Calibration,
    *,
    shifts: ArrayLike | None = None,
    upsample: int = defaults.UPSAMPLE,
    window: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """SampleGrid frames of a moving probe into one sharper picture, on the first frame's grid.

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
    upsample : int
        Makes the picture's pixels this many times finer than the camera's, over the same area.
    window : int, optional
        Fuse each frame with its neighbours instead, this many frames in all.
    progress : callable, optional
        Called as ``progress(fraction, stage)``. Return False to cancel.

    Returns
    -------
    Fusion or FusedStack
        With ``image``, ``uncertainty``, ``mask``, ``shifts``, ``used`` and ``notes``. With a
        `window`, ``image`` and ``uncertainty`` are lazy stacks, and ``frame(t)`` is a `Fusion`.

    Warns
    -----
    OEMWarning
        If frames were left out because they are blurred, dark or deformed, or match no other.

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
    known = None if shifts is None else _as_shifts(shifts, frames.shape[0])
    if window is not None:
        if not (isinstance(window, Integral) and 1 <= window <= defaults.MAX_WINDOW):
            raise InputError(
                f"window must be a number of frames from 1 to {defaults.MAX_WINDOW}, "
                f"not {window!r}."
            )
        # dask is slow to import, and one picture does without it.
        from napari_oem.fusion.sliding import FusedStack

        return FusedStack(Clip(frames, calibration, progress), known, int(window), grid)

    clip = Clip(frames, calibration, span(progress, 0.0, 0.25))
    everything, notes = range(len(clip)), []
    if known is None:
        clip.discount_fixed_pattern(span(progress, 0.25, 0.3))
    matching = span(progress, 0.3, 0.5)
    found = register(clip, everything, _LOOKING_BACK, shifts=known, progress=matching)
    blank = [row for row, fault in found.faults.items() if fault == BLANK]
    if len(blank) > len(clip) / 2:
        notes.append("The frames show too little to find shifts by: the probe was taken as still.")
        found = register(clip, everything, _LOOKING_BACK, shifts=np.zeros((len(clip), 2)))

    piece, faults = _main_piece(found)
    rows = np.flatnonzero(piece & found.usable)
    first = int(np.flatnonzero(piece & np.isfinite(found.positions).all(axis=1))[0])
    grid = covered_part(grid, found.shifts_from(first)[rows])
    if not grid.mask.any():
        raise InputError("No usable frame overlaps the first. Check the shifts, or use mosaic.")
    merging = span(progress, 0.5, 1.0)
    fused = merge_frames(clip, found, rows, first, grid, model=int(rows[0]), progress=merging)
    notes += notes_on(faults)
    if first:
        notes.append(f"The picture and the shifts refer to {name_frames([first])}.")
    report(progress, 1.0, "Fused")
    warn_of(notes)
    return replace(fused, notes=tuple(notes))


def _main_piece(found: Registration) -> tuple[np.ndarray, dict[int, str]]:
    """The frames that are connected with the first to match any other, and why the rest are out."""
    usable = found.usable
    if not usable.any():
        raise InputError(f"No frame can be used. {' '.join(notes_on(found.faults))}")
    sizes = np.bincount(found.pieces[usable], minlength=len(usable))[found.pieces] * usable
    piece = found.pieces == found.pieces[np.argmax(sizes >= min(sizes.max(), 2))]
    strays = dict.fromkeys(np.flatnonzero(~piece).tolist(), "no match with the others")
    return piece, strays | found.faults


def _as_shifts(shifts: ArrayLike, count: int) -> np.ndarray:
    try:
        checked = np.array(shifts, dtype=float)
    except (TypeError, ValueError):
        checked = np.empty(0)
    if checked.shape != (count, 2) or (np.abs(checked) > defaults.MAX_PIXELS).any():
        raise InputError(
            f"shifts must hold a (row, column) in pixels for each of the {count} frames: "
            f"({count}, 2) numbers. Give None to have them found."
        )
    checked[np.isnan(checked).any(axis=1)] = np.nan
    return checked
