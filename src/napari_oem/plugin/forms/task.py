"""One job on a worker thread, with progress, cancelling and its warnings collected."""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from qtpy.QtCore import QEventLoop, QObject, QThread, QTimer, Signal
from qtpy.QtWidgets import QApplication, QProgressDialog
from superqt.utils import create_worker

from napari_oem.errors import Cancelled, InputError, OEMWarning, overhearing
from napari_oem.plugin.forms.dock import Text
from napari_oem.plugin.threads import sharing_the_interpreter
from napari_oem.progress import Progress

_PATIENCE = 0.02  # Seconds. What ends sooner needs no event loop.
_POLL_MS = 10
_DIALOG_DELAY_MS = 700


class Task(QObject):
    """Runs ``job(progress)``. Read `result`, `error` and `warnings` after `finished`."""

    advanced = Signal(int, str)  # Per cent, and the stage.
    noted = Signal(str)  # Why there is a wait, such as compiling on first use.
    finished = Signal()

    def __init__(self, job: Callable[[Progress], Any]) -> None:
        super().__init__()
        self.result: Any = None
        self.error: Exception | None = None
        self.warnings: list[str] = []
        self._job = job
        self._last_step = (-1, "")
        self._worker = create_worker(self._work, _start_thread=False, _ignore_errors=True)
        self._worker.warned.connect(_log_unless_ours)
        self._worker.finished.connect(self.finished)

    @property
    def cancelled(self) -> bool:
        """Set by `cancel`, and by napari when it quits."""
        return self._worker.abort_requested

    def start(self) -> None:
        self._worker.start()

    def cancel(self) -> None:
        self._worker.quit()

    def _work(self) -> None:
        relay, logger = _Relay(self.noted.emit), logging.getLogger("napari_oem")
        logger.addHandler(relay)
        try:
            with sharing_the_interpreter(), overhearing(self._note_warning):
                self.result = self._job(self._progress)
        except Cancelled:
            pass
        except Exception as error:
            self.error = error
        finally:
            logger.removeHandler(relay)

    def _progress(self, fraction: float, stage: str) -> bool:
        step = (round(100 * fraction), stage)
        if step != self._last_step:
            self._last_step = step
            self.advanced.emit(*step)
        return not self.cancelled

    def _note_warning(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


def _log_unless_ours(shown: tuple[Any, ...]) -> None:
    message, category = shown[:2]
    if not issubclass(category, OEMWarning):
        logging.getLogger(__name__).info("%s: %s", category.__name__, message)


def run_and_wait(
    job: Callable[[Progress | None], Any], title: str, *, can_cancel: bool = True
) -> Any:
    """Return ``job(progress)``, with the window alive meanwhile and a dialog to cancel it.

    For callers that must have the outcome before they return, as napari's writers must.
    """
    application: Any = QApplication.instance()
    if not isinstance(application, QApplication) or QThread.currentThread() != application.thread():
        return job(None)
    done, is_cancelled = 0.0, False

    def progress(fraction: float, stage: str) -> bool:
        nonlocal done
        done = fraction
        return not is_cancelled

    def poll() -> None:
        nonlocal is_cancelled
        is_cancelled = is_cancelled or dialog.wasCanceled()
        if future.done():
            loop.quit()
        elif not is_cancelled:
            dialog.setValue(min(round(100 * done), 99))

    dialog, loop, timer = QProgressDialog(), QEventLoop(), QTimer()
    dialog.setLabel(Text(title))
    if not can_cancel:
        dialog.setCancelButton(None)
    dialog.setWindowTitle("napari-oem")
    dialog.setMinimumDuration(_DIALOG_DELAY_MS)
    if (window := QApplication.activeWindow()) is not None:
        dialog.setStyleSheet(window.styleSheet())
    timer.timeout.connect(poll)
    # If napari quits, the loop ends early, and leaving this block waits for the job.
    with sharing_the_interpreter(), ThreadPoolExecutor(1) as executor:
        future = executor.submit(job, progress)
        if wait([future], _PATIENCE).not_done:
            timer.start(_POLL_MS)
            loop.exec()
            timer.stop()
    dialog.reset()
    dialog.deleteLater()
    return future.result()


class _Relay(logging.Handler):
    def __init__(self, show: Callable[[str], object]) -> None:
        super().__init__(logging.WARNING)
        self._show = show

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info is None:
            self._show(record.getMessage())


def explain(error: Exception) -> str:
    """An error in plain words. The traceback of one that we did not foresee goes to the log."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, Cancelled):
        return "Cancelled."
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Close other layers, or crop the frames."
    if isinstance(error, OSError):
        return f"A file could not be read or written: {error}"
    logging.getLogger(__name__).error("A widget failed", exc_info=error)
    return (
        f"Something unforeseen went wrong ({type(error).__name__}: {error}). "
        "Please report it, with the details under Help > Show logs."
    )
