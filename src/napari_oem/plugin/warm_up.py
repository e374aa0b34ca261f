"""Importing the numerics and compiling their loops while the user is still choosing."""

import logging
import threading
from importlib import import_module
from typing import Any

import numpy as np
from qtpy.QtCore import QCoreApplication, QTimer

from napari_oem.errors import Cancelled
from napari_oem.plugin.threads import sharing_the_interpreter

_SHAPE = (80, 80)
_SPOT = slice(34, 46)
_EXTRA_BITS = 4  # The simulated camera has 12.
_DELAY_MS = 100  # Lets the window draw what has just been opened.

_thread: threading.Thread | None = None


def warm_up() -> None:
    """Restore a tiny simulated clip in the background, once, if there is a window."""
    if QCoreApplication.instance() is not None:
        QTimer.singleShot(_DELAY_MS, _start)


def _start() -> None:
    global _thread
    if _thread is None:
        _thread = threading.Thread(target=_work, name="napari-oem warm-up")
        _thread.start()


def is_warming_up() -> bool:
    return _thread is not None and _thread.is_alive()


def rehearse() -> None:
    """Go through what Restore does, so that each loop is compiled or loaded from the cache."""
    from napari_oem.bundle.calibrate import calibrate
    from napari_oem.restoration.restore import restore
    from napari_oem.simulation import Probe, tissue

    def progress(fraction: float, stage: str) -> bool:
        return threading.main_thread().is_alive()  # Do not keep napari from quitting.

    probe = Probe(_SHAPE, seed=0)
    flat, frame = probe.flat(), probe.frame(tissue(_SHAPE, seed=0))
    calibration = calibrate(flat, background=probe.background(), progress=progress)
    restore(frame, calibration, progress=progress).fit.figure()
    # The loops that read a frame are compiled for each type of pixel.
    flat, frame = ((each >> _EXTRA_BITS).astype(np.uint8) for each in (flat, frame))
    calibration = calibrate(flat, progress=progress)
    frames = np.stack([frame, frame])
    frames[1, _SPOT, _SPOT] = 255  # Saturated cores have loops of their own.
    clip: Any = restore(frames, calibration, progress=progress)
    _ = clip.frame(1).uncertainty


def import_for_points() -> None:
    """napari would import pandas on the window's thread, for the first Points layer."""
    import_module("pandas")


def _work() -> None:
    try:
        with sharing_the_interpreter():
            rehearse()
            import_for_points()
    except Cancelled:
        pass
    except Exception:
        # The real run will meet the same fault, and tell the user.
        logging.getLogger(__name__).info("Could not warm up", exc_info=True)
