"""A running camera, with the threads that restore and record its frames."""

import atexit
import logging
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from numbers import Integral
from typing import Self

import numpy as np

from napari_oem import defaults
from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import InputError
from napari_oem.live.arrivals import Arrivals
from napari_oem.live.frames import PATIENCE, Frame, FrameSource
from napari_oem.live.newest import Newest
from napari_oem.live.recorder import Recorder
from napari_oem.live.upkeep import Upkeep
from napari_oem.live.views import View, ViewMaker
from napari_oem.progress import Progress, report
from napari_oem.restoration.frame import check_calibration

_SECONDS_TO_STOP = 5.0


class Session:
    """Restores a camera's newest frame, and records every frame, in the background.

    It runs once, from `start` to `stop`, or through a ``with`` block.

    Parameters
    ----------
    camera : SimulatedCamera, MicroManagerCamera or PushedFrames
    calibration : Calibration, optional
        It may be set later. Until then, frames stay raw.
    adaptive : bool
        As for `Restorer`. It may be set later.
    realign : bool
        Whether to move the calibration when the bundle moves. It may be set later.
    on_view : callable, optional
        Called with each new view, on one of the session's threads.

    Attributes
    ----------
    received, restored : int
        Frames so far.
    failure : str
        Why the session stopped by itself, if it did.

    Examples
    --------
    >>> import napari_oem as oem
    >>> camera = oem.live.SimulatedCamera((96, 96))
    >>> with oem.live.Session(camera, oem.calibrate(camera.probe.flat())) as session:
    ...     next(view for view in session if view.restoration).restoration.image.shape
    (96, 96)
    """

    def __init__(
        self,
        camera: FrameSource,
        calibration: Calibration | None = None,
        *,
        adaptive: bool = defaults.LIVE_ADAPTIVE,
        realign: bool = True,
        on_view: Callable[[View], object] | None = None,
    ) -> None:
        if not callable(getattr(camera, "frames", None)):
            raise InputError(
                f"This {type(camera).__name__} is no camera. Give a SimulatedCamera, a "
                "MicroManagerCamera or PushedFrames."
            )
        self.camera, self._on_view = camera, on_view
        self.received, self.restored, self.failure = 0, 0, ""
        self._upkeep = Upkeep(None, adaptive, realign)
        self._view_maker = ViewMaker(self._upkeep)
        self.calibration = calibration
        self._frames: Newest[Frame] = Newest()
        self._views: Newest[View] = Newest()
        self._seen: View | None = None
        self._arrivals = Arrivals()
        self._takers: tuple[Callable[[Frame], object], ...] = ()
        self._recorder: Recorder | None = None
        self._stopped_at = math.inf
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __iter__(self) -> Iterator[View]:
        """The newest view each time round, until the session stops. Raises its `failure`."""
        yield from self._views
        if self.failure:
            raise InputError(self.failure)

    @property
    def calibration(self) -> Calibration | None:
        """The one in use, which follows the bundle if it moves."""
        return self._upkeep.calibration

    @calibration.setter
    def calibration(self, calibration: Calibration | None) -> None:
        if calibration is not None:
            check_calibration(calibration)
        self._upkeep.ask(calibration=calibration)
        self._view_maker.layout = None

    @property
    def adaptive(self) -> bool:
        return self._upkeep.wanted.adaptive

    @adaptive.setter
    def adaptive(self, adaptive: bool) -> None:
        self._upkeep.ask(adaptive=adaptive)

    @property
    def realign(self) -> bool:
        return self._upkeep.realign

    @realign.setter
    def realign(self, realign: bool) -> None:
        self._upkeep.realign = realign

    @property
    def running(self) -> bool:
        return bool(self._threads) and not self._stopping.is_set()

    @property
    def view(self) -> View | None:
        """The newest view: its ``frame.pixels``, ``frame.time`` and ``restoration``."""
        return self._views.item

    @property
    def frame_rate(self) -> float:
        """Frames a second that have arrived of late."""
        return self._arrivals.rate

    @property
    def notices(self) -> list[str]:
        """What the user should know just now, each with its cure."""
        notices = [self.failure, self._recorder.trouble if self._recorder else ""]
        if self.running:
            maker = self._view_maker
            notices += [self._arrivals.notice, maker.mismatch, maker.saturation]
            notices.append(self._upkeep.notice)
        return [notice for notice in notices if notice]

    def start(self) -> Self:
        """Start the camera, without waiting for it."""
        if self._threads or self._stopping.is_set():
            raise InputError("A session runs only once. Make a new one.")
        self._arrivals.expect()
        self._threads = [
            threading.Thread(target=self._guard, args=[job], name="napari-oem live", daemon=True)
            for job in (self._receive, self._restore, self._keep_up)
        ]
        atexit.register(self.stop)
        for thread in self._threads:
            thread.start()
        return self

    def stop(self, *, wait: bool = True) -> None:
        """Stop the camera and any recording. With `wait`, return once both are closed."""
        self._stopped_at = min(self._stopped_at, time.perf_counter())
        self._stopping.set()
        if not self._threads:
            self._wind_up()
        if wait:
            self.join()
            if self._recorder is not None:
                self._recorder.wait()

    def join(self) -> None:
        """After `stop`, wait until the camera is released and the recording is closed."""
        deadline = time.monotonic() + _SECONDS_TO_STOP  # A driver may hang for good.
        for thread in self._threads:
            if thread is not threading.current_thread():
                thread.join(max(0.0, deadline - time.monotonic()))
        self._wind_up()
        if self._recorder is not None:
            self._recorder.join()
        atexit.unregister(self.stop)

    def next_view(self, timeout: float = 10.0) -> View:
        """The newest view that this method has not yet returned, waiting `timeout` seconds."""
        view = self._views.after(self._seen, timeout)
        if view is None:
            self._check_running()
            raise InputError(f"No frame came in {timeout:g} s. Check the camera and its trigger.")
        self._seen = view
        return view

    def acquire(
        self, count: int = defaults.LIVE_REPEATS, *, progress: Progress | None = None
    ) -> np.ndarray:
        """The next `count` frames, ``(count, H, W[, channels])``, as repeats for `calibrate`."""
        if not (isinstance(count, Integral) and 1 <= count <= defaults.MAX_REPEATS):
            raise InputError(f"Acquire from 1 to {defaults.MAX_REPEATS} frames, not {count!r}.")
        coming: queue.SimpleQueue[Frame] = queue.SimpleQueue()
        frames: list[Frame] = []
        take = coming.put
        self._takers += (take,)
        try:
            # The first may have been exposed before the call, so it is left out.
            while len(frames) <= count:
                report(progress, len(frames) / (count + 1), "Acquiring frames")
                try:
                    frames.append(coming.get(timeout=PATIENCE))
                except queue.Empty:
                    self._check_running()
        finally:
            self._takers = tuple(each for each in self._takers if each is not take)
        if len(layouts := dict.fromkeys(frame.layout for frame in frames[1:])) > 1:
            raise InputError(f"The frames changed from {' to '.join(layouts)}. Acquire them again.")
        return np.stack([frame.pixels for frame in frames[1:]])

    def relearn(self) -> None:
        """Learn the prior again from the scene in view, as after moving to another tissue."""
        self._upkeep.ask()

    def record(self, path: str | os.PathLike[str], *, frames: int | None = None) -> Recorder:
        """Record raw frames to a new ``.tif``, with their times and the calibration beside it.

        It ends after so many `frames`, on its own ``stop()``, or with the session. Call it before
        `start` to have the camera's first frame too.
        """
        if self._stopping.is_set():
            self._check_running()
        if self._recorder is not None and self._recorder.running:
            raise InputError(f"{self._recorder.path} is being recorded. Stop that first.")
        recorder = self._recorder = Recorder(path, frames, self._arrivals.catch_up)
        if self._stopping.is_set():
            recorder.end()
        return recorder

    def _check_running(self) -> None:
        if not self.running:
            raise InputError(self.failure or "The camera is not running. Start it first.")

    def _guard(self, job: Callable[[], None]) -> None:
        """Whatever ends one thread ends the session, with a reason."""
        try:
            job()
        except Exception as error:
            reason = str(error)
            if not isinstance(error, InputError):
                logging.getLogger(__name__).error("A live session failed", exc_info=error)
                reason = f"The session stopped on an error ({type(error).__name__}: {error})."
            self.failure = self.failure or reason
            self.stop(wait=False)
            self._wind_up()

    def _wind_up(self) -> None:
        if self._recorder is not None:
            early = f"{self._recorder.path.name} ends early, where the frames stopped."
            self._recorder.end(early if self.failure and self.received else "")
        self._frames.close()
        self._views.close()

    def _receive(self) -> None:
        with closing(self.camera.frames()) as frames:
            for frame in frames:
                if frame is not None and frame.arrival <= self._stopped_at:
                    if self._recorder is not None:
                        self._recorder.add(frame, self.calibration)
                    for take in self._takers:
                        take(frame)
                    self.received += 1
                    self._frames.put(frame)
                self._arrivals.note(frame)
                if self._arrivals.has_read(self._stopped_at):
                    break
        self._stopping.set()
        self._wind_up()

    def _restore(self) -> None:
        for frame in self._frames:
            view = self._view_maker(frame)
            self.restored += view.restoration is not None
            self._views.put(view)
            if self._on_view is not None:
                self._on_view(view)

    def _keep_up(self) -> None:
        for frame in self._frames:
            if not self._stopping.is_set():
                self._upkeep.tend(frame.pixels, self._stopping)
