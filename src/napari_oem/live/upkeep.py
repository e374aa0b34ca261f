"""Keeping a restorer true to the bundle and the scene while frames stream past."""

import threading
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_oem.bundle.alignment.check import frame_offset
from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import Cancelled, InputError
from napari_oem.restoration.restorer import Restorer

_SECONDS_BETWEEN_CHECKS = 1.0
_SECONDS_AFTER_FAILURE = 5.0
_SECONDS_SHOWN = 5.0
# A scene with this many times the contrast of the one that was learnt on is learnt afresh.
_RICHER = 3.0


@dataclass(frozen=True, eq=False)
class _Wanted:
    """What the user asked for. Work for an earlier one is dropped."""

    calibration: Calibration | None
    adaptive: bool


@dataclass(frozen=True, eq=False)
class Learnt:
    """A restorer, with the calibration that it reads frames by."""

    restorer: Restorer
    calibration: Calibration
    contrast: float
    wanted: _Wanted


class Upkeep:
    """Learns a `Restorer`, and again when the bundle moves or a richer scene comes into view.

    `tend` takes seconds, so it has a thread to itself, and `learnt` serves meanwhile.
    """

    def __init__(self, calibration: Calibration | None, adaptive: bool, realign: bool) -> None:
        self.wanted, self.realign = _Wanted(calibration, adaptive), realign
        self.calibration = calibration  # As realigned.
        self.learnt: Learnt | None = None
        self._activity, self._problem = "", ""
        self._lock = threading.Lock()
        self._tended: _Wanted | None = None
        self._due = self._news_until = 0.0

    @property
    def notice(self) -> str:
        news = "The bundle moved, and was realigned." * (time.monotonic() < self._news_until)
        return self._activity or self._problem or news

    def ask(self, **changes: Any) -> None:
        """Change what is `wanted`, and learn again."""
        with self._lock:
            self.wanted = replace(self.wanted, **changes)
            if "calibration" in changes:
                self.calibration, self.learnt = self.wanted.calibration, None
                self._problem = ""

    def tend(self, pixels: np.ndarray, stopping: threading.Event) -> None:
        """Do whatever this frame shows to be due."""
        with self._lock:
            wanted, calibration, learnt = self.wanted, self.calibration, self.learnt
        if calibration is None or (wanted is self._tended and time.monotonic() < self._due):
            return
        self._tended, self._due = wanted, time.monotonic() + _SECONDS_BETWEEN_CHECKS
        if pixels.shape[:2] != calibration.shape:
            return
        try:
            aligned = self._aligned(pixels, calibration, wanted)
            contrast = _contrast(pixels, aligned)
            if not (
                learnt is None
                or learnt.wanted is not wanted
                or learnt.calibration is not aligned
                or contrast > _RICHER * learnt.contrast
            ):
                return
            restorer = Restorer(
                aligned,
                pixels,
                adaptive=wanted.adaptive,
                progress=lambda *_: self.wanted is wanted and not stopping.is_set(),
            )
            with self._lock:
                if self.wanted is wanted:
                    self.calibration = aligned
                    self.learnt = Learnt(restorer, aligned, contrast, wanted)
                    if aligned is not calibration:
                        self._news_until = time.monotonic() + _SECONDS_SHOWN
        except Cancelled:
            pass
        except InputError as error:
            self._fail(str(error))
        finally:
            self._activity = ""

    def _aligned(
        self, pixels: np.ndarray, calibration: Calibration, wanted: _Wanted
    ) -> Calibration:
        """`calibration`, or one that fits the frame better."""
        if not frame_offset(calibration, pixels):
            self._problem = ""
            return calibration
        if not self.realign:
            self._problem = "The bundle has moved, so the picture is wrong. Realign or calibrate."
            return calibration
        self._activity = "The bundle has moved. Realigning."
        try:
            # From the one that was given, since each move blurs the flat a little.
            aligned = (wanted.calibration or calibration).align(pixels)
        except InputError as error:
            self._fail(f"The calibration no longer fits. {error}")
        else:
            if not frame_offset(aligned, pixels):
                self._problem = ""
                return aligned
            self._fail("The calibration does not fit, even realigned. Take a new flat.")
        self._activity = ""
        return calibration

    def _fail(self, problem: str) -> None:
        self._problem, self._due = problem, time.monotonic() + _SECONDS_AFTER_FAILURE


def _contrast(pixels: np.ndarray, calibration: Calibration) -> float:
    """The spread of the cores' values over their noise: about 1 for a flat, or in the dark."""
    values = calibration.sample(pixels).reshape(len(calibration.dead), -1)
    spreads = np.ma.masked_invalid(values).std(axis=0).filled(0)
    return max(1.0, float(np.max(spreads / calibration.noise_level(pixels))))
