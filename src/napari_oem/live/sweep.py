"""Growing a mosaic from a session's frames, on a thread of its own."""

import math
import threading
import time
from dataclasses import dataclass

import numpy as np

from napari_oem.bundle.alignment.check import frame_offset
from napari_oem.errors import InputError
from napari_oem.fusion.live_mosaic import LiveMosaic
from napari_oem.fusion.result import Mosaic
from napari_oem.live.session import Session
from napari_oem.live.views import View
from napari_oem.progress import Progress

_SECONDS_BETWEEN_PREVIEWS = 0.2
_ABRUPT = 0.1  # A change in brightness, in standard deviations of the picture.
_MOST_PREVIEW_PIXELS = 4_000_000


@dataclass(frozen=True, eq=False)
class MosaicPreview:
    """A copy of the mosaic so far. The fields are those of `LiveMosaic`."""

    image: np.ndarray
    origin: np.ndarray
    step: float
    outline: np.ndarray
    lost: bool


class Sweep:
    """Adds the newest restored frame to a `LiveMosaic`, until it or the session is stopped."""

    def __init__(self, session: Session) -> None:
        self.preview: MosaicPreview | None = None
        self.failure = ""
        self._session = session
        self._mosaic: LiveMosaic | None = None
        self._brightness, self._jump, self._is_misaligned = 0.0, 0.0, False
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="napari-oem mosaic", daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return self._session.running and not self._stopping.is_set()

    @property
    def lost(self) -> bool:
        return self._mosaic is not None and self._mosaic.lost

    @property
    def status(self) -> str:
        if self._is_misaligned:
            return "Paused until the calibration fits the bundle again."
        return "Waiting for a restored frame." if self._mosaic is None else self._mosaic.status

    def stop(self) -> None:
        """Add no more frames. It does not wait."""
        self._stopping.set()

    def finish(self, progress: Progress | None = None) -> Mosaic:
        """Stop, and adjust all the positions together."""
        self.stop()
        self._thread.join()
        if self._mosaic is None:
            raise InputError("The mosaic is empty. Calibrate, then sweep over a scene.")
        return self._mosaic.finish(progress=progress)

    def _follow(self) -> None:
        due = 0.0
        try:
            for view in self._session._views.until(self._stopping):
                self._add(view)
                if time.monotonic() > due:
                    due = time.monotonic() + _SECONDS_BETWEEN_PREVIEWS
                    self._take_preview()
            self._take_preview()
        except (InputError, MemoryError) as error:
            self.failure = f"The mosaic has ended. {str(error) or 'The memory is full.'}"
        finally:
            self.stop()

    def _add(self, view: View) -> None:
        if view.restoration is None or view.calibration is None:
            return
        # A knock spoils the pictures at once, and the session needs a moment to notice it.
        some = view.restoration.image[::8, ::8][view.restoration.mask[::8, ::8]]
        is_abrupt = not abs(some.mean() - self._brightness) < self._jump
        self._is_misaligned = is_abrupt and bool(frame_offset(view.calibration, view.frame.pixels))
        if self._is_misaligned:
            return
        self._brightness, self._jump = float(some.mean()), _ABRUPT * float(some.std())
        if self._mosaic is None:
            self._mosaic = LiveMosaic(view.calibration)
        self._mosaic.add(
            view.frame.pixels, picture=view.restoration.image, calibration=view.calibration
        )

    def _take_preview(self) -> None:
        mosaic = self._mosaic
        if mosaic is not None and (image := mosaic.image).size:
            skip = math.ceil(math.sqrt(image.shape[0] * image.shape[1] / _MOST_PREVIEW_PIXELS))
            self.preview = MosaicPreview(
                image[::skip, ::skip].copy(),
                np.array(mosaic.origin),
                mosaic.step * skip,
                mosaic.outline,
                mosaic.lost,
            )
