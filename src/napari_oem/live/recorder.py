"""Recording on a thread of its own, so that a slow disk never holds up the camera."""

import os
import queue
import threading
import warnings
from collections.abc import Callable
from numbers import Integral
from pathlib import Path

from napari_oem.bundle.calibration import Calibration
from napari_oem.errors import InputError, OEMWarning
from napari_oem.live.frames import MOST_BYTES_WAITING, Frame
from napari_oem.live.recording_files import RecordingFiles


class Recorder:
    """A recording under way, or ended. Made by `Session.record`.

    Attributes
    ----------
    path : pathlib.Path
    written : int
        Frames in the file so far.
    lost : int
        Frames that the camera took, but that it or the disk could not keep up with.
    failure : str
        Why the recording ended early, if it did.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        limit: int | None = None,
        catch_up: Callable[[], None] = lambda: None,
    ) -> None:
        if limit is not None and not (isinstance(limit, Integral) and limit > 0):
            raise InputError(f"Record a whole number of frames above 0, not {limit!r}.")
        self.path = Path(path).expanduser().absolute()
        self.lost, self.failure = 0, ""
        self._files = RecordingFiles(self.path)
        self._limit, self._accepted, self._catch_up = limit, 0, catch_up
        self._previous: Frame | None = None
        self._waiting: queue.SimpleQueue[tuple[Frame, Calibration | None] | None]
        self._waiting = queue.SimpleQueue()
        self._lock, self._is_open = threading.RLock(), True
        self._closed = threading.Event()
        threading.Thread(target=self._write, name="napari-oem recorder", daemon=True).start()

    @property
    def written(self) -> int:
        return len(self._files)

    @property
    def running(self) -> bool:
        """Whether frames are still being taken or written."""
        return not self._closed.is_set()

    @property
    def trouble(self) -> str:
        """What is missing from the recording, in words. Empty if nothing is."""
        sentences = [self.failure] if self.failure else []
        if self.lost:
            sentences.append(
                f"{self.path.name} lacks {self.lost:,} of the camera's frames: the gaps show in "
                "its table of times. Lower the frame rate, crop the frames or use a faster disk."
            )
        return " ".join(sentences)

    def stop(self) -> None:
        """Take the frames that have arrived and no more, and `wait`."""
        if self._is_open:
            self._catch_up()
        self.end()
        self.wait()

    def wait(self) -> None:
        """Return once the recording has ended and its files are closed. Warns of any `trouble`."""
        self.join()
        if self.trouble:
            warnings.warn(self.trouble, OEMWarning, stacklevel=2)

    def join(self) -> None:
        """As `wait`, without the warning."""
        while not self._closed.wait(0.1):  # In steps, or Windows would not hear Ctrl+C.
            pass

    def end(self, failure: str = "") -> None:
        """Take no more frames, without waiting for those that are still to be written."""
        with self._lock:
            if self._is_open:
                self._is_open, self.failure = False, failure
                self._waiting.put(None)

    def add(self, frame: Frame, calibration: Calibration | None) -> None:
        """Queue a frame, or count it as lost. It never waits."""
        with self._lock:
            if not self._is_open:
                return
            previous, self._previous = self._previous, frame
            if previous is not None and frame.layout != previous.layout:
                self.end(
                    f"{self.path.name} ends early, because the frames changed from "
                    f"{previous.layout} to {frame.layout}. Start a new recording."
                )
                return
            if previous is not None:
                self.lost += frame.number - previous.number - 1
            if self._waiting.qsize() * frame.pixels.nbytes > MOST_BYTES_WAITING:
                self.lost += 1
                return
            self._waiting.put((frame, calibration))
            self._accepted += 1
            if self._accepted == self._limit:
                self.end()

    def _write(self) -> None:
        try:
            while (waiting := self._waiting.get()) is not None:
                self._files.append(*waiting)
            self._files.finish(self.lost)
        except Exception as error:
            self.end()
            self._waiting = queue.SimpleQueue()
            cause = getattr(error, "strerror", None) or str(error).rstrip(".")
            kept = f"Its first {self.written:,} frames are safe. " if self.written else ""
            self.failure = (
                f"{self.path.name} could not be written to the end ({cause}). "
                f"{kept}Check that the disk is there and has room."
            )
        finally:
            try:
                self._files.close()
            finally:
                self._closed.set()
