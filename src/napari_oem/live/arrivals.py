"""How fast frames come, and whether they have stopped."""

import time
from collections import deque

import numpy as np

from napari_oem.live.frames import PATIENCE, Frame

_SECONDS_OF_SILENCE = 2.0
_SECONDS_TO_LOAD = 20.0
_SECONDS_TO_CATCH_UP = 2.0


class Arrivals:
    """Fed by the thread that reads the camera, and read by any."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=30)
        self._expected: float | None = None
        self._read_until = self._noted = 0.0

    def expect(self) -> None:
        """The camera is being started, which may take a while."""
        self._expected = time.perf_counter() + _SECONDS_TO_LOAD

    def note(self, frame: Frame | None) -> None:
        """The source has given a frame, now dealt with, or has said that it has none."""
        now = time.perf_counter()
        self._expected = min(self._expected or now, now)
        self._read_until, self._noted = self._noted if frame is None else frame.arrival, now
        if frame is not None:
            self._recent.append(frame.arrival)

    def has_read(self, moment: float) -> bool:
        """Whether no frame that arrived before `moment` is still waiting in the source."""
        return self._read_until >= moment

    def catch_up(self) -> None:
        """Wait briefly for the frames that have arrived to be read."""
        now = time.perf_counter()
        while not self.has_read(now) and time.perf_counter() - self._noted < _SECONDS_TO_CATCH_UP:
            time.sleep(PATIENCE / 10)

    @property
    def rate(self) -> float:
        """Frames a second, of late."""
        recent = tuple(self._recent)
        if len(recent) < 2 or self.notice:
            return 0.0
        return (len(recent) - 1) / max(recent[-1] - recent[0], 1e-9)

    @property
    def notice(self) -> str:
        """A sentence if a frame is long overdue."""
        recent, now = tuple(self._recent), time.perf_counter()
        seconds = now - (recent[-1] if recent else self._expected or now)
        usual = float(np.median(np.diff(recent))) if len(recent) > 1 else 0.0
        if seconds < max(_SECONDS_OF_SILENCE, 3 * usual):
            return ""
        return (
            f"No frame has come for {seconds:.0f} s. "
            "Check that the camera is running, plugged in and not waiting for a trigger."
        )
