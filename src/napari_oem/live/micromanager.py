"""Any camera that Micro-Manager can drive, through pymmcore-plus."""

import logging
import math
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_oem.errors import InputError
from napari_oem.live.frames import PATIENCE, Frame, Frames

_POLL_SECONDS = 0.001
_CHECK_CAMERA = "Check its cable and power, and that no other program is using it."


class MicroManagerCamera:
    """The camera of a Micro-Manager configuration, as a source for `Session`.

    Needs pymmcore-plus: ``pip install "napari-oem[camera]"``.

    Parameters
    ----------
    configuration : path or pymmcore_plus.CMMCorePlus
        A ``.cfg`` file, whose devices are loaded when the session starts and released when it
        stops. Or a core that you have set up, which stays yours.
    exposure : float, optional
        In milliseconds. By default, the camera's own. It may be set while the camera runs.

    Examples
    --------
    With the demo camera of the package mm-test-adapters in place of your own:

    >>> import mm_test_adapters
    >>> import napari_oem as oem
    >>> configuration = f"{mm_test_adapters.device_adapter_path()}/MMConfig_demo.cfg"
    >>> with oem.live.Session(oem.live.MicroManagerCamera(configuration, exposure=20)) as session:
    ...     session.acquire(2).shape
    (2, 512, 512)
    """

    def __init__(self, configuration: Any, *, exposure: float | None = None) -> None:
        self.exposure = exposure
        self._core, self._path = configuration, None
        if isinstance(configuration, str | os.PathLike):
            self._path = Path(configuration).expanduser().absolute()
            self._core = _new_core(self._path)
        elif not hasattr(configuration, "popNextImageAndMD"):
            raise InputError(
                "Give a Micro-Manager configuration file or a CMMCorePlus, "
                f"not this {type(configuration).__name__}."
            )

    @property
    def exposure(self) -> float | None:
        return self._exposure

    @exposure.setter
    def exposure(self, exposure: float | None) -> None:
        if exposure is not None and not 0 < exposure < math.inf:
            raise InputError(f"The exposure must be above 0 milliseconds, not {exposure!r}.")
        self._exposure = exposure

    def frames(self) -> Frames:
        """Every frame of a continuous acquisition."""
        core, stamps = self._core, _Stamps()
        with self._loaded():
            while True:  # Many cameras take a new exposure only while they are stopped.
                exposure = self.exposure
                with _blaming("The camera cannot be started", _CHECK_CAMERA):
                    self._start(exposure)
                    stamps.restart(core.getBufferTotalCapacity())
                try:
                    with _blaming("The camera failed", _CHECK_CAMERA):
                        yield from self._drain(stamps, exposure)
                finally:
                    with suppress(Exception):  # An unplugged camera cannot be told to stop.
                        core.stopSequenceAcquisition()

    @contextmanager
    def _loaded(self) -> Iterator[None]:
        if self._path is None:
            yield
            return
        cure = "Check that its devices are on and free, and that Micro-Manager itself loads it."
        try:
            with _blaming(f"{self._path} cannot be loaded", cure):
                self._core.loadSystemConfiguration(self._path)
            yield
        finally:
            with suppress(Exception):
                self._core.unloadAllDevices()

    def _start(self, exposure: float | None) -> None:
        core = self._core
        if not core.getCameraDevice():
            raise InputError(
                f"{self._path or 'This core'} names no camera. Choose a default camera in "
                "Micro-Manager's Hardware Configuration Wizard."
            )
        if core.isSequenceRunning():
            raise InputError("The camera is running already. Stop its other live view first.")
        if core.getNumberOfCameraChannels() > 1:
            raise InputError(
                "The default camera is several cameras in one, whose frames would be mixed up. "
                "Make the one that sees the bundle the default."
            )
        if exposure is not None:
            core.setExposure(float(exposure))
        core.startContinuousSequenceAcquisition(0)

    def _drain(self, stamps: "_Stamps", exposure: float | None) -> Frames:
        """The frames of one acquisition, which ends when another exposure is asked for."""
        core, looked_up, is_ending = self._core, time.perf_counter(), False
        while True:
            if self.exposure != exposure and not is_ending:
                core.stopSequenceAcquisition()
                is_ending = True
            # Asked first, so that the last frames of a camera that has stopped are still read.
            is_running = core.isSequenceRunning()
            if core.getRemainingImageCount():
                try:
                    pixels, tags = core.popNextImageAndMD()
                except (IndexError, RuntimeError):
                    if core.getRemainingImageCount():
                        raise
                    continue  # An overflow emptied the buffer just now.
                # A camera written in Python lends its buffer, and will write to it again.
                yield stamps.frame(np.array(pixels, order="C"), tags)
            elif is_ending:
                return
            elif not is_running:
                raise InputError(f"The camera has stopped sending frames. {_CHECK_CAMERA}")
            elif time.perf_counter() - looked_up > PATIENCE:
                looked_up = time.perf_counter()
                yield None
            else:
                time.sleep(_POLL_SECONDS)


class _Stamps:
    """Numbers and times that only run forward. Some cores restart both when a buffer overflows."""

    def __init__(self) -> None:
        self._last: Frame | None = None
        self._capacity, self._first_number, self._first_time = 0, 0, 0.0

    def restart(self, capacity: int) -> None:
        """A new acquisition begins, into a buffer of so many frames."""
        self._capacity, self._first_time = capacity, -math.inf if self._last else 0.0
        self._first_number = self._last.number + 1 if self._last else 0

    def frame(self, pixels: np.ndarray, tags: Mapping[str, Any]) -> Frame:
        arrival, last = time.perf_counter(), self._last
        count = _tag(tags, "ImageNumber", last.number + 1 - self._first_number if last else 0)
        seconds = _tag(tags, "ElapsedTime-ms", 1000 * arrival) / 1000
        if last is not None and self._first_number + count <= last.number:
            self._first_number = last.number + 1 + self._capacity
        if last is not None and self._first_time + seconds < last.time:
            self._first_time = last.time + arrival - last.arrival - seconds
        number = self._first_number + int(count)
        self._last = Frame(pixels, number, self._first_time + seconds, arrival)
        return self._last


def _tag(tags: Mapping[str, Any], name: str, otherwise: float) -> float:
    try:
        value = float(tags[name])
    except (KeyError, ValueError):
        return otherwise
    return value if math.isfinite(value) else otherwise


def _new_core(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Choose a Micro-Manager configuration (.cfg).")
    # Importing it turns on every library's debug log, and numba's slows compiling.
    root = logging.getLogger()
    level = root.level
    try:
        import pymmcore_plus
    except ImportError as error:
        raise InputError(
            f"Driving a camera needs pymmcore-plus ({error}). "
            'Install it with: pip install "napari-oem[camera]"'
        ) from error
    finally:
        root.setLevel(level)
    if b"#py " in path.read_bytes():  # It has devices that are written in Python.
        from pymmcore_plus.experimental.unicore import UniMMCore

        return UniMMCore()
    if not pymmcore_plus.find_micromanager():
        raise InputError(
            "Micro-Manager's device adapters were not found. Run 'mmcore install', or set "
            "MICROMANAGER_PATH to the folder of your Micro-Manager."
        )
    return pymmcore_plus.CMMCorePlus()


@contextmanager
def _blaming(failure: str, cure: str) -> Iterator[None]:
    """Drivers raise errors of any kind, over several lines."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise InputError(f"{failure}: {cause}. {cure}") from error
