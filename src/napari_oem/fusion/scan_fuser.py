"""Fusing group after group of frames from a scanner that repeats the same few shifts."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.deconvolution.result import join_channels
from napari_oem.errors import InputError, OEMWarning
from napari_oem.fusion.burst import given_motions, place_frames
from napari_oem.fusion.clip import Clip, as_frames
from napari_oem.fusion.grid import covered_part, frame_grid
from napari_oem.fusion.merging.agreement import Agreement
from napari_oem.fusion.merging.fixed_weights import FixedFilter, FixedWeights
from napari_oem.fusion.merging.gather import Levelled, Reading, gather, weighted_samples
from napari_oem.fusion.result import warn_of
from napari_oem.fusion.tracking.register import check_motion
from napari_oem.numerics.compiled import in_parallel
from napari_oem.progress import Progress, report, span
from napari_oem.restoration.result import Restoration


class ScanFuser:
    """Learns a scanner's shifts once, then fuses each group of its frames at video rate.

    Each place in the scan also keeps the brightness that it had in the example, and a frame left
    out of that, such as a dark marker, is left out of every scan. As in a `Restorer` by default,
    one prior covers the frame; it is learnt on the example too.

    Parameters
    ----------
    calibration : Calibration
    example_frames : (T, H, W[, channels]) array
        One whole scan of a still scene, with detail all over if the shifts are to be found.
    shifts, transforms, motion, upsample, progress
        As in `fuse`. Give another fuser's `transforms` to keep them and learn a new kind of scene.

    Attributes
    ----------
    transforms, shifts, used, mask, origin, step, pixel_size, notes
        As in `Fusion`, for every group.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((128, 128))
    >>> scan = [(0, 0), (0, 2.5), (2.5, 0), (2.5, 2.5)]
    >>> first, later = (oem.simulation.tissue((160, 160), alveolus=40, seed=n) for n in (0, 1))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> fuser = oem.ScanFuser(calibration, probe.frame(first, scan))
    >>> fuser(probe.frame(later, scan)).image.shape
    (128, 128)
    """

    def __init__(
        self,
        calibration: Calibration,
        example_frames: Any,
        *,
        shifts: ArrayLike | None = None,
        transforms: ArrayLike | None = None,
        motion: str = defaults.MOTION,
        upsample: int = defaults.UPSAMPLE,
        progress: Progress | None = None,
    ) -> None:
        frames, grid = as_frames(example_frames, calibration), frame_grid(calibration, upsample)
        check_motion(motion)
        if frames.shape[0] > defaults.MAX_WINDOW:
            raise InputError(
                f"A scan may have up to {defaults.MAX_WINDOW} frames, not {frames.shape[0]}. "
                "Give the frames of one scan as the example."
            )
        known = given_motions(shifts, transforms, frames.shape[0])
        self._clip = clip = Clip.of(np.array(frames), calibration, span(progress, 0.0, 0.25))
        found, rows, first, notes = place_frames(clip, known, motion, span(progress, 0.25, 0.5))
        moves = found.motions_to(first)
        self._grid = grid = covered_part(grid, moves[rows])
        self.transforms, self.shifts = moves.matrix, moves.displacement(clip.cores.mean(axis=0))
        self.used, self.notes = np.isin(np.arange(len(clip)), rows), tuple(notes)
        self.mask, self.origin, self.step = grid.mask, grid.origin, grid.step
        self.pixel_size = grid.pixel_size
        self.mask.flags.writeable = False

        self._levelled = levelled = Levelled(clip, found, rows, moves, int(rows[0]))
        samples = list(weighted_samples(levelled, levelled.read, None, span(progress, 0.5, 0.6)))
        places = np.concatenate([each.positions for each in samples])
        variances = np.hstack([each.variances for each in samples])
        variances[:, np.tile(calibration.dead, len(rows))] = np.inf
        shares = np.linspace(0.6, 1.0, clip.channels + 1)
        self._weights = [
            FixedWeights(
                gathered, places, variances[at], grid, span(progress, *shares[at : at + 2])
            )
            for at, gathered in enumerate(gather(samples, grid, clip.pitch))
        ]
        rings = KDTree(clip.cores).query(clip.cores, k=range(2, 8))[1]
        example = levelled.deconvolve(levelled.read(rows[0]))
        self._filters = [FixedFilter(solved, rings) for solved in example]
        self._scales = (1 / levelled.core_gains).astype(np.float32)
        values = np.stack([each.values for each in samples], axis=1)
        self._agreement = Agreement(places, clip.pitch, values, levelled.read(rows[0])[1])
        report(progress, 1.0, "Ready")
        warn_of(notes)

    def __len__(self) -> int:
        """Frames in a group."""
        return len(self.used)

    def __call__(self, frames: Any) -> Restoration:
        """Fuse one group, in the example's order. The uncertainty is worked out when first read.

        The result's ``fit`` is that of the group's first frame. If the frames do not lie at the
        learnt shifts, as after a dropped frame, an `OEMWarning` says so.
        """
        clip, levelled, rows = self._clip, self._levelled, self._levelled.rows
        if not hasattr(frames, "__getitem__") or len(frames) != len(self):
            raise InputError(f"Give the {len(self)} frames of one scan, in the example's order.")
        restored, read = self._restore([frames[row] for row in rows.tolist()])
        noise_levels = read[rows[0]][1]
        if not self._agreement.holds(restored, noise_levels):
            warnings.warn(
                "These frames do not lie at the scan's shifts, so their picture is blurred. Check "
                "that no frame was dropped and that the scene is still, or learn the scan again.",
                OEMWarning,
                stacklevel=2,
            )

        def uncertainty() -> np.ndarray:
            samples = weighted_samples(levelled, read.__getitem__, None, None)
            pairs = zip(self._weights, gather(samples, self._grid, clip.pitch), strict=True)
            return self._joined([weights.uncertainty(gathered) for weights, gathered in pairs])

        def fit() -> Any:
            fits = [solved.fit() for solved in clip.deconvolve(*read[rows[0]], 1.0)]
            return join_channels(fits) if clip.calibration.channels else fits[0]

        pairs = zip(self._weights, restored, strict=True)
        image = self._joined([weights.picture(values.ravel()) for weights, values in pairs])
        return Restoration(image, self.mask, uncertainty, fit, False, self.pixel_size)

    def __repr__(self) -> str:
        return f"<ScanFuser for groups of {len(self)} frames>"

    def _restore(self, frames: list[Any]) -> tuple[np.ndarray, dict[int, Reading]]:
        """``(C, T, N)`` restored values of the `frames` that are used, and each row's reading."""
        clip, rows, pictures = self._clip, self._levelled.rows, list(map(np.asarray, frames))
        noise_levels, read = clip.calibration.noise_level(pictures[0]), {}
        restored = np.empty((clip.channels, len(rows), len(clip.cores)), np.float32)

        def restore(start: int, stop: int) -> None:
            for at in range(start, stop):
                values = clip.calibration.sample(pictures[at]).reshape(len(clip.cores), -1).T
                read[rows[at]] = values, noise_levels
                restored[:, at] = self._deconvolve(read[rows[at]])
                self._levelled.level(rows[at], restored[:, at])

        in_parallel(restore, len(rows))
        return restored, read

    def _deconvolve(self, reading: Reading) -> list[np.ndarray]:
        values = reading[0].astype(np.float32) * self._scales
        quick = [undo(each) for undo, each in zip(self._filters, values, strict=True)]
        if len(restored := [each for each in quick if each is not None]) == len(quick):
            return restored
        return [each.mean + each.deviations for each in self._levelled.deconvolve(reading)]

    def _joined(self, planes: list[np.ndarray]) -> np.ndarray:
        return np.stack(planes, axis=-1) if self._clip.calibration.channels else planes[0]
