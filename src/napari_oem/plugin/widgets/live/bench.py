"""A session as the window sees it: started off the window's thread, and shown on it."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Points
from qtpy.QtCore import QObject, Qt, Signal

import napari_oem as oem
from napari_oem.errors import InputError
from napari_oem.plugin.forms.task import Task, explain
from napari_oem.plugin.layers.points import edited_calibration
from napari_oem.plugin.threads import sharing_the_interpreter
from napari_oem.plugin.widgets.live.display import Display, camera_placement
from napari_oem.plugin.widgets.live.feed import LayerFeed

if TYPE_CHECKING:
    from napari_oem.live.recorder import Recorder
    from napari_oem.live.session import Session
    from napari_oem.live.sweep import MosaicPreview, Sweep
    from napari_oem.live.views import View


class Bench(QObject):
    """The session, its recording and its mosaic. Nothing here waits.

    Attributes
    ----------
    delays : deque of float
        For recent restored frames, the seconds from arriving to being in the layer.
    """

    changed = Signal()
    failed = Signal(str)
    _viewed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer, self.display = viewer, Display(viewer)
        self.session: Session | None = None
        self.recorder: Recorder | None = None
        self.sweep: Sweep | None = None
        self.shown: View | None = None
        self.delays: deque[float] = deque(maxlen=300)
        self._feed: LayerFeed | None = None
        self._starting: Task | None = None
        self._tasks: set[Task] = set()
        self._cores: tuple[Any, ...] | None = None
        self._preview: MosaicPreview | None = None
        self._while_running = ExitStack()
        self._is_announced = threading.Event()
        self._viewed.connect(self._show_newest, Qt.ConnectionType.QueuedConnection)

    @property
    def starting(self) -> bool:
        return self._starting is not None

    @property
    def running(self) -> bool:
        return self.session is not None and self.session.running

    @property
    def recording(self) -> bool:
        return self.recorder is not None and self.recorder.running

    @property
    def sweeping(self) -> bool:
        return self.sweep is not None and self.sweep.running

    def start(self, open_camera: Callable[[], Any], layer: Image | None) -> None:
        """Start on the camera that `open_camera` makes, into which `layer`, if any, is pushed."""
        if layer in (*self.display.restored, *self.display.mosaic):
            raise InputError("That layer is Live's own result. Choose the camera's raw layer.")
        earlier = self.session

        def job(_: object) -> "Session":
            from napari_oem.live import sweep  # noqa: F401  Its button must not wait for this.

            camera_placement()
            if earlier is not None:
                earlier.join()  # A camera cannot be opened twice.
            return oem.live.Session(open_camera(), on_view=self._announce)

        def begin(session: "Session") -> None:
            self.session, self.recorder, self.shown, self._cores = session, None, None, None
            self.display.followed = layer
            self._while_running.enter_context(sharing_the_interpreter())
            session.start()
            if layer is not None:
                self._feed = LayerFeed(layer, self._viewer, session.camera)  # type: ignore[arg-type]

        self._starting = self._in_background(job, begin)

    def stop(self) -> None:
        if self._starting is not None:
            self._starting.cancel()
        if self._feed is not None:
            self._feed.close()
        self._starting = self._feed = None
        self._while_running.close()
        if self.session is not None:
            self.session.stop(wait=False)

    def use_cores(self, layer: Points | None) -> None:
        """Restore with the calibration that `layer` carries, and again whenever it is edited."""
        session, before = self.session, self._cores
        metadata = {} if layer is None else dict(layer.metadata)
        positions = np.empty((0, 2)) if layer is None else layer.data
        parts = metadata.get("calibration"), metadata.get("coupling")
        is_same = before is not None and before[0] is parts[0] and before[1] is parts[1]
        if session is None or (is_same and before and np.array_equal(before[2], positions)):
            return
        asked = self._cores = (*parts, np.array(positions))

        def apply(calibration: Any) -> None:
            if self._cores is asked:
                session.calibration = calibration

        self._in_background(lambda _: parts[0] and edited_calibration(metadata, asked[2]), apply)

    def toggle_recording(self, folder: Path) -> None:
        if self.recorder is not None and self.recording:
            self.recorder.end()
            return
        stem = f"recording_{datetime.now():%Y-%m-%d_%H-%M-%S}"
        if earlier := len(list(folder.glob(f"{stem}*.tif"))):
            stem += f"_{earlier + 1}"
        self.recorder = self.require_session().record(folder / f"{stem}.tif")

    def toggle_mosaic(self) -> None:
        if self.sweep is not None and self.sweeping:
            self.sweep.stop()
            return
        from napari_oem.live.sweep import Sweep

        self.display.set_mosaic_aside()
        self.sweep = Sweep(self.require_session())

    def require_session(self) -> "Session":
        if self.session is None or not self.running:
            raise InputError("No frames are coming. Press Start first.")
        return self.session

    def look_after(self) -> None:
        """What need not be done for every frame."""
        if self._feed is not None and self._feed.layer not in self._viewer.layers:
            self.failed.emit(f"'{self._feed.layer.name}' was removed. Choose a layer and Start.")
            self.stop()
        if not (self.running or self.starting):
            self.stop()  # It may have ended by itself.
        preview = None if self.sweep is None else self.sweep.preview
        if preview is not None and preview is not self._preview:
            self._preview = preview
            self.display.show_mosaic(preview)

    def notices(self) -> list[str]:
        """What is wrong just now."""
        notices = [] if self.session is None else self.session.notices
        if self._feed is not None:
            notices.append(self._feed.problem)
        if self.sweep is not None:
            notices.append(self.sweep.status if self.sweeping and self.sweep.lost else "")
            notices.append(self.sweep.failure)
        return [notice for notice in notices if notice]

    def status(self) -> str:
        """What is going on, a line for each thing."""
        lines = ["Starting." if self.starting else ""]
        if self.session is not None and self.running:
            lines.append(f"{self.session.frame_rate:.1f} frames a second, {self._restoring()}.")
        if (recorder := self.recorder) is not None and (recorder.written or self.recording):
            verb = "Recording" if self.recording else "Recorded"
            lines.append(f"{verb} {recorder.written:,} frames to {recorder.path}")
            if self.display.followed is not None:
                lines.append("Frames that the camera took but the layer skipped are not in it.")
        if self.sweep is not None and self.sweeping and not self.sweep.lost:
            lines.append(f"Mosaic: {self.sweep.status}")
        return "\n".join(filter(None, lines))

    def _restoring(self) -> str:
        if self.shown is not None and self.shown.restoration is not None and self.delays:
            return f"restored within {1000 * np.median(list(self.delays)[-30:]):.0f} ms"
        if self.session is None or self.session.calibration is None:
            return "not calibrated"
        return "not yet restored"

    def _in_background(self, job: Callable[[Any], Any], then: Callable[[Any], None]) -> Task:
        task = Task(job)

        def conclude() -> None:
            self._tasks.discard(task)
            if self._starting is task:
                self._starting = None
            if task.error is not None and not task.cancelled:
                self.failed.emit(explain(task.error))
            elif not task.cancelled:
                then(task.result)
            self.changed.emit()

        self._tasks.add(task)
        task.finished.connect(conclude)
        task.start()
        return task

    def _announce(self, _: "View") -> None:
        """On the session's thread. One signal at a time, so that a busy window has no backlog."""
        if not self._is_announced.is_set():
            self._is_announced.set()
            self._viewed.emit()

    def _show_newest(self) -> None:
        self._is_announced.clear()
        view = self.session.view if self.session is not None and self.running else None
        if view is None or view is self.shown:
            return
        is_first, self.shown = self.shown is None, view
        self.display.show(view)
        if view.restoration is not None:
            self.delays.append(time.perf_counter() - view.frame.arrival)
        if is_first:
            self.changed.emit()
