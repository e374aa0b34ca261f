"""From a raw frame to what is shown, and what is amiss with it."""

import time
from dataclasses import dataclass

from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import InputError
from napari_oem.live.frames import Frame
from napari_oem.live.saturation import saturation_notice
from napari_oem.live.upkeep import Upkeep
from napari_oem.restoration.result import Restoration

_SECONDS_BETWEEN_SATURATION_CHECKS = 0.25


@dataclass(frozen=True, eq=False)
class View:
    """A raw `frame`, and its `restoration` by `calibration`: both None until one is learnt."""

    frame: Frame
    restoration: Restoration | None = None
    calibration: Calibration | None = None


class ViewMaker:
    """Restores frames with whatever `upkeep` has learnt so far."""

    def __init__(self, upkeep: Upkeep) -> None:
        self._upkeep = upkeep
        self.layout: str | None = None  # Of the first frame since the calibration was set.
        self.mismatch = self.saturation = ""
        self._due = 0.0

    def __call__(self, frame: Frame) -> View:
        calibration, learnt = self._upkeep.calibration, self._upkeep.learnt
        before = self.layout = self.layout or frame.layout
        view, mismatch = View(frame), ""
        if frame.layout != before:
            mismatch = (
                f"The frames changed from {before} to {frame.layout}. Put the camera's settings "
                "back, or take the flat and the background again and calibrate."
            )
        if calibration is not None and frame.pixels.shape[:2] != calibration.shape:
            mismatch = mismatch or (
                "The frames are {} × {} pixels, but the calibration is for {} × {}. Put the "
                "camera's region and binning back, or calibrate again."
            ).format(*frame.pixels.shape[:2], *calibration.shape)
        elif learnt is not None:
            try:
                view = View(frame, learnt.restorer(frame.pixels), learnt.calibration)
            except InputError as error:
                mismatch = mismatch or str(error)
        self.mismatch = mismatch
        if time.monotonic() > self._due:
            self._due = time.monotonic() + _SECONDS_BETWEEN_SATURATION_CHECKS
            self.saturation = saturation_notice(frame.pixels, view.calibration)
        return view
