"""Several frames of one place to one picture that is finer than the cores."""

from dataclasses import replace
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import InputError
from napari_oem.fusion.burst import given_motions, place_frames
from napari_oem.fusion.clip import Clip, as_frames
from napari_oem.fusion.grid import covered_part, frame_grid
from napari_oem.fusion.result import notes_on, warn_of
from napari_oem.fusion.safeguard import merge_or_keep_one
from napari_oem.fusion.scan_fuser import ScanFuser
from napari_oem.fusion.tracking.register import check_motion
from napari_oem.progress import Progress, report, span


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
    group: int | None = None,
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
    group : int, optional
        For a scanner that repeats the same shifts every so many frames: give a picture for each
        scan instead, by a `ScanFuser` that learns on the first. Its prior does not adapt, and
        `shifts` or `transforms` are for one scan.
    progress : callable, optional
        Called as ``progress(fraction, stage)``. Return False to cancel.

    Returns
    -------
    Fusion, FusedStack or ScannedStack
        With ``image``, ``uncertainty``, ``mask``, ``transforms``, ``shifts``, ``used`` and
        ``notes``. With a `window`, ``image`` and ``uncertainty`` are lazy stacks, and
        ``frame(t)`` is a `Fusion`. So too with a `group`, where ``frame(t)`` is a `Restoration`.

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
    for name, count in (("window", window), ("group", group)):
        if not (
            count is None or (isinstance(count, Integral) and 1 <= count <= defaults.MAX_WINDOW)
        ):
            raise InputError(
                f"{name} must be a number of frames from 1 to {defaults.MAX_WINDOW}, not {count!r}."
            )
    if group is not None:
        if window is not None:
            raise InputError("Give a window or a group, not both.")
        given = {"shifts": shifts, "transforms": transforms, "motion": motion, "upsample": upsample}
        return _fuse_groups(frames, calibration, int(group), progress=progress, **given)
    known = given_motions(shifts, transforms, frames.shape[0])
    if window is not None:
        # dask is slow to import, and one picture does without it.
        from napari_oem.fusion.sliding import FusedStack

        clip = Clip.of(frames, calibration, progress, adaptive)
        return FusedStack(clip, known, int(window), grid, motion=motion, adaptive=adaptive)

    clip = Clip.of(frames, calibration, span(progress, 0.0, 0.25), adaptive)
    found, rows, first, notes = place_frames(clip, known, motion, span(progress, 0.25, 0.5))
    grid = covered_part(grid, found.motions_to(first)[rows])
    options: Any = {"model": int(rows[0]), "adaptive": bool(adaptive)}
    fused = merge_or_keep_one(
        clip, found, rows, first, grid, progress=span(progress, 0.5, 1.0), **options
    )
    notes += fused.notes
    report(progress, 1.0, "Fused")
    warn_of(notes)
    return replace(fused, notes=tuple(notes))


def _fuse_groups(frames: Any, calibration: Calibration, size: int, **options: Any) -> Any:
    from napari_oem.fusion.scanned_stack import ScannedStack

    count = frames.shape[0]
    if count < size:
        raise InputError(f"{count} frames make no group of {size}. Give at least one whole scan.")
    fuser = ScanFuser(calibration, [frames[index] for index in range(size)], **options)
    warn_of(notes_on(dict.fromkeys(range(count - count % size, count), "no whole scan")))
    return ScannedStack(frames, fuser, calibration.channels)
