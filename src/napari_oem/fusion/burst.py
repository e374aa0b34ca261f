"""Placing the frames of a burst: frames of one place, which all overlap."""

import numpy as np
from numpy.typing import ArrayLike

from napari_oem import defaults
from napari_oem.errors import InputError
from napari_oem.fusion.clip import Clip
from napari_oem.fusion.result import name_frames, notes_on
from napari_oem.fusion.tracking.register import BLANK, Registration, register
from napari_oem.progress import Progress, span
from napari_oem.registration.motion import Motion

_LOOKING_BACK = 7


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
