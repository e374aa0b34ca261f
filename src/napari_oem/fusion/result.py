"""What fusing and mosaicking return."""

import itertools
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_oem.errors import OEMWarning
from napari_oem.registration.motion import Motion

_MOST_NAMED = 8


@dataclass(frozen=True, eq=False, repr=False)
class Fusion:
    """One picture from several frames.

    Attributes
    ----------
    image, uncertainty : (H, W) or (H, W, channels) float32 arrays
        Outside `mask` they are 0 and NaN. The uncertainty is a standard deviation.
    mask : (H, W) bool array
    transforms : (T, 3, 3) array
        In frame t, the core at (row, column) sees what the `reference` frame has at
        ``transforms[t] @ (row, column, 1)``, in the camera's pixels. NaN for a frame that could
        not be placed.
    shifts : (T, 2) array
        How far each transform moves the bundle's centre. If the probe only slid, the core at p
        sees what the reference frame has at ``p + shifts[t]``.
    used : (T,) bool array
        The frames that went into the picture.
    reference : int
        The frame that shifts are measured from: the first, unless that could not be placed.
    origin : (2,) array
    step : float
        The picture's pixel (i, j) lies at ``origin + step * (i, j)`` in the reference frame.
    pixel_size : float or None
        Micrometres a pixel of the picture, if the calibration has a pixel size.
    adaptive : bool
        Whether the prior followed the scene.
    core_gains : (N,) or (N, channels) array
        What each core's value was divided by, beyond the flat: dirt and uneven light that stood
        still while the scene moved. All 1 if it moved too little to tell.
    prior : Prior, or a tuple with one for each channel
        As learnt from the merged cores.
    notes : tuple of str
        Which frames were left out and why, where tracking was lost, and what motion could not be
        followed.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((128, 128))
    >>> frames = probe.frame(oem.simulation.tissue((160, 160), alveolus=40), turn=[0, 2, 4])
    >>> fused = oem.fuse(frames, oem.calibrate(probe.flat(), background=probe.background()))
    >>> fused.transforms.shape, fused.used.tolist()
    ((3, 3, 3), [True, True, True])
    """

    image: np.ndarray
    uncertainty: np.ndarray
    mask: np.ndarray
    shifts: np.ndarray
    used: np.ndarray
    reference: int
    origin: np.ndarray
    step: float
    core_gains: np.ndarray
    prior: Any
    notes: tuple[str, ...]
    transforms: np.ndarray
    pixel_size: float | None
    adaptive: bool

    def summary(self) -> str:
        """A line on the frames used and how far they moved."""
        extent = np.ptp(self.shifts[self.used], axis=0)
        motions, turn = Motion(self.transforms[self.used]), ""
        if motions.distortion.any():
            turn = f" and {np.ptp(np.unwrap(motions.turn, period=360)):.1f}°"
        return (
            f"{self.used.sum()} of {len(self.used)} frames, spread over {extent[1]:.1f} × "
            f"{extent[0]:.1f} px{turn}, make a picture of "
            f"{self.mask.shape[1]} × {self.mask.shape[0]}."
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.summary()}>"


@dataclass(frozen=True, eq=False, repr=False)
class Mosaic(Fusion):
    """A sweep as one wide picture. Its fields, as in `Fusion`, are those of its first piece.

    Attributes
    ----------
    pieces : tuple of Fusion
        One for each stretch of the sweep that could be followed, in order.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((128, 128))
    >>> frames = probe.frame(oem.simulation.tissue((160, 160), alveolus=40), [(20, 0), (0, 0)])
    >>> wide = oem.mosaic(frames, oem.calibrate(probe.flat(), background=probe.background()))
    >>> len(wide.pieces), wide.origin.tolist()
    (1, [-20.0, 0.0])
    """

    pieces: tuple[Fusion, ...]


def notes_on(faults: Mapping[int, str]) -> list[str]:
    """A sentence for each kind of fault, naming the frames that have it."""
    return [
        f"Left out {name_frames(frame for frame in faults if faults[frame] == fault)}: {fault}."
        for fault in dict.fromkeys(faults[frame] for frame in sorted(faults))
    ]


def name_frames(frames: Iterable[int]) -> str:
    """Such as "frames 2, 5–9". They are counted from 0, as on napari's slider."""
    numbers = sorted(frames)
    groups = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in group] for _, group in groups]
    names = [f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_MOST_NAMED]]
    rest = sum(map(len, runs[_MOST_NAMED:]))
    return f"frame{'s' * (len(numbers) > 1)} {', '.join(names)}" + f" and {rest} more" * (rest > 0)


def warn_of(notes: Iterable[str]) -> None:
    """Raise the `notes`, if there are any, as one warning to the public function's caller."""
    if text := " ".join(notes):
        warnings.warn(text, OEMWarning, stacklevel=3)
