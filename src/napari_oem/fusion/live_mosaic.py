"""A mosaic that grows while the probe sweeps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial import KDTree

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import InputError
from napari_oem.fusion.clip import Clip, core_values
from napari_oem.fusion.grid import frame_grid, outline_of
from napari_oem.fusion.merging.blend import Blend
from napari_oem.fusion.mosaic import join
from napari_oem.fusion.result import Fusion, Mosaic, warn_of
from napari_oem.fusion.tracking.follower import Follower
from napari_oem.fusion.tracking.previewer import CELLS_A_PITCH, Previewer
from napari_oem.fusion.tracking.register import check_motion
from napari_oem.progress import Progress, span
from napari_oem.registration.matching import Matcher
from napari_oem.registration.motion import Motion
from napari_oem.restoration.frame import check_calibration
from napari_oem.restoration.restorer import Restorer

_PREVIEW_CELLS = 12_000  # At most, so that a large bundle is followed as quickly as a small one.
_FADE = 0.4  # Of the bundle's radius: the rim over which a frame gives way to others.
_MOST_KEPT, _MOST_KEPT_VALUES = 600, 50_000_000  # Frames, and core values, for `finish`.
_ALWAYS_KEPT = 8
_SPACING = 0.02  # Bundle widths between the frames that are kept.


class LiveMosaic:
    """Places each frame of a sweep as it comes, at video rate, and blends it into one picture.

    It follows shifts, turns and stretches. When a frame matches nothing, tracking is lost until
    the probe is back over ground already seen. Call `add` from one thread at a time.

    Parameters
    ----------
    calibration : Calibration

    Attributes
    ----------
    lost : bool
        Whether the last frame could not be placed, though an earlier one was.
    status : str
        A sentence on the last frame, with what to do if it was not placed.

    Notes
    -----
    Memory is bounded: pixels double in size when the picture would pass 32 million values, and
    `finish` uses at most 600 well-spread frames. Record the raw frames and run `mosaic` to use all.

    Examples
    --------
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((128, 128))
    >>> scene = oem.simulation.tissue((128, 192), alveolus=40)
    >>> live = oem.LiveMosaic(oem.calibrate(probe.flat(), background=probe.background()))
    >>> [live.add(probe.frame(scene, (0, column))) for column in (0, 20, 40)]
    [True, True, True]
    >>> live.finish().image.shape
    (128, 168)
    """

    def __init__(self, calibration: Calibration) -> None:
        check_calibration(calibration)
        self.lost, self.status = False, "Waiting for a frame."
        self._calibration, self._outline = calibration, outline_of(calibration)
        self._centre = calibration.cores.mean(axis=0)
        self._mask = frame_grid(calibration, 1).mask
        self._blend = Blend(_fading(self._mask), len(calibration.couplings))
        self._matrices: list[np.ndarray] = []
        self._kept: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._example: np.ndarray | None = None
        self._previewer: Previewer | None = None
        self._follower: Follower | None = None
        self._restorer: tuple[Calibration, Restorer] | None = None

    def add(
        self,
        frame: ArrayLike,
        *,
        picture: ArrayLike | None = None,
        calibration: Calibration | None = None,
    ) -> bool:
        """Place one raw frame, and say whether that could be done.

        The first frame that shows a scene takes as long as making a `Restorer`.

        Parameters
        ----------
        frame : (H, W[, channels]) array
        picture : array, optional
            The frame's restored image, if you have it: it is then not restored again.
        calibration : Calibration, optional
            To read this frame with, if the bundle was realigned since the mosaic began.
        """
        frame, reader = np.asarray(frame), calibration or self._calibration
        if reader.cores.shape != self._calibration.cores.shape:
            raise InputError("This calibration has other cores. Start a new mosaic with it.")
        values, noise_levels = core_values(frame, reader)
        if picture is not None:
            picture = self._checked(picture)
        previewer = self._previewer = self._previewer or self._new_previewer(frame)
        preview, motion = previewer(values, noise_levels), None
        if not preview.fault:
            if self._follower is None:
                self._example, self._previewer = frame.copy(), self._new_previewer(frame)
                preview = self._previewer(values, noise_levels)
                self._follower = Follower(Matcher(self._previewer.window, spectra=_MOST_KEPT))
            motion = self._follower.place(len(self._matrices), preview)
        self._matrices.append(np.full((3, 3), np.nan) if motion is None else motion.matrix)
        self.lost = motion is None and self._follower is not None
        self.status = _status(self.lost, preview.fault)
        if motion is None:
            return False
        self._keep(values, noise_levels)
        self._show(frame, motion, picture, reader)
        return True

    @property
    def image(self) -> np.ndarray:
        """The mosaic so far, float32 and 0 where nothing was seen. A view that `add` changes."""
        picture = self._blend.picture
        return picture if self._calibration.channels else picture[..., 0]

    @property
    def mask(self) -> np.ndarray:
        """``(H, W)`` bool: the pixels of `image` that were seen."""
        return self._blend.mask

    @property
    def origin(self) -> np.ndarray:
        """Pixel (i, j) of `image` lies at ``origin + step * (i, j)`` in the first placed frame."""
        return self._blend.origin

    @property
    def step(self) -> float:
        """1 at first. It doubles whenever the mosaic would outgrow its memory."""
        return float(self._blend.step)

    @property
    def pixel_size(self) -> float | None:
        """Micrometres a pixel of `image`, if the calibration has a pixel size."""
        size = self._calibration.pixel_size
        return None if size is None else size * self.step

    @property
    def transforms(self) -> np.ndarray:
        """``(T, 3, 3)``, as in `Fusion`, for every frame added. NaN where it was not placed."""
        return np.array(self._matrices).reshape(-1, 3, 3)

    @property
    def outline(self) -> np.ndarray:
        """``(K, 2)`` corners of the bundle where it was last placed, in the axes of `origin`."""
        return (self._follower.last if self._follower else Motion.shift())(self._outline)

    def finish(
        self,
        *,
        motion: str = defaults.MOTION,
        adaptive: bool = defaults.ADAPTIVE,
        upsample: int = defaults.UPSAMPLE,
        progress: Progress | None = None,
    ) -> Mosaic:
        """Adjust all positions together, and make the picture and uncertainty as `mosaic` does.

        It works from the core values of well-spread frames, which were kept on the way. Those
        are the result's `used`; its `transforms` cover all. More frames may be added afterwards.
        """
        check_motion(motion)
        if self._example is None:
            raise InputError("No frame has been placed yet. Add frames that show a scene.")
        grid, kept, live = (
            frame_grid(self._calibration, upsample),
            dict(self._kept),
            self.transforms,
        )
        numbers = np.array(list(kept))
        clip = Clip(kept, len(live), self._example, self._calibration, span(progress, 0.0, 0.05))
        options: Any = {"motion": motion, "adaptive": adaptive, "rough": Motion(live[numbers])}
        joined = join(clip, numbers.tolist(), grid, progress=span(progress, 0.05, 1.0), **options)
        pieces = tuple(self._with_the_rest(piece, live, numbers) for piece in joined.pieces)
        warn_of(joined.notes)
        return Mosaic(**vars(replace(pieces[0], notes=joined.notes)), pieces=pieces)

    def __repr__(self) -> str:
        return f"<LiveMosaic of {len(self._matrices)} frames, shape {self.image.shape}>"

    def _with_the_rest(self, piece: Fusion, live: np.ndarray, numbers: np.ndarray) -> Fusion:
        """`piece`, with each frame that was not kept moved as the last kept one before it was."""
        before = numbers[np.maximum(np.searchsorted(numbers, np.arange(len(live)), "right") - 1, 0)]
        motions = Motion(piece.transforms[before]) @ Motion(live[before]).inverse() @ Motion(live)
        return replace(piece, transforms=motions.matrix, shifts=motions.displacement(self._centre))

    def _new_previewer(self, frame: np.ndarray) -> Previewer:
        pitches = self._mask.sum() / self._calibration.pitch**2
        cells_a_pitch = min(CELLS_A_PITCH, math.sqrt(_PREVIEW_CELLS / pitches))
        return Previewer(self._calibration, frame, cells_a_pitch)

    def _checked(self, picture: ArrayLike) -> np.ndarray:
        given, channels = np.asarray(picture), self._calibration.channels
        if given.shape != (shape := self._mask.shape + (channels,) * bool(channels)):
            raise InputError(f"picture must be the restored frame, {shape}, not {given.shape}.")
        return given

    def _show(self, frame: np.ndarray, motion: Motion, picture: Any, reader: Calibration) -> None:
        if picture is None:
            if self._restorer is None or self._restorer[0] is not reader:
                self._restorer = reader, Restorer(reader, frame)
            picture = self._restorer[1](frame).image
        if reader is not self._calibration:
            # The picture shows the cores where they now lie, and the motion is for where they lay.
            motion = motion @ Motion.fitted(reader.cores[::20], self._calibration.cores[::20])
        self._blend.add(np.atleast_3d(picture), motion)

    def _keep(self, values: np.ndarray, noise_levels: np.ndarray) -> None:
        """Keep the last frame if it adds a view. With no room, the most crowded one makes way."""
        assert self._follower is not None
        number, keys = len(self._matrices) - 1, self._follower.keys
        if len(self._kept) >= _ALWAYS_KEPT and number not in keys:
            before, now = (
                Motion(self._matrices[at]) for at in (next(reversed(self._kept)), number)
            )
            travel = np.hypot(*(now(self._outline) - before(self._outline)).T).max()
            if travel < _SPACING * np.ptp(self._outline, axis=0).min():
                return
        self._kept[number] = values.astype(np.float32), noise_levels
        if len(self._kept) > min(_MOST_KEPT, _MOST_KEPT_VALUES // values.size):
            numbers = list(self._kept)
            motions = Motion(np.array([self._matrices[at] for at in numbers]))
            tree = KDTree(motions.displacement(self._centre))
            gaps = tree.query(tree.data[1:-1], k=2)[0][:, 1]
            is_key = np.isin(numbers[1:-1], list(keys))
            crowded = numbers[1 + np.lexsort((gaps, is_key))[0]]
            del self._kept[crowded]
            keys.pop(crowded, None)


def _fading(mask: np.ndarray) -> np.ndarray:
    """Weights that rise from the rim of a `mask`, and are 0 beside any pixel outside it."""
    depth = np.maximum(ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1] - 1.5, 0)
    return np.minimum(depth / (_FADE * depth.max()), 1) ** 2


def _status(lost: bool, fault: str) -> str:
    if lost:
        cause = f"the frame is {fault}" if fault else "the frame matches nothing seen so far"
        return f"Tracking is lost: {cause}. Move the probe back over the mosaic, slowly."
    return f"Waiting for a scene: the frame is {fault}." if fault else "Tracking."
