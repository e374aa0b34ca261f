"""One job on a worker thread, with progress, cancelling and its warnings collected."""

import logging
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, Signal
from superqt.utils import create_worker

from napari_oem.errors import Cancelled, InputError, OEMWarning
from napari_oem.progress import Progress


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
        self._worker.warned.connect(self._note_warning)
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

    def _note_warning(self, shown: tuple[Any, ...]) -> None:
        message, category = str(shown[0]), shown[1]
        if not issubclass(category, OEMWarning):
            logging.getLogger(__name__).info("%s: %s", category.__name__, message)
        elif message not in self.warnings:
            self.warnings.append(message)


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
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Close other layers, or crop the frames."
    if isinstance(error, OSError):
        return f"A file could not be read or written: {error}"
    logging.getLogger(__name__).error("A widget failed", exc_info=error)
    return (
        f"Something unforeseen went wrong ({type(error).__name__}: {error}). "
        "Please report it, with the details under Help > Show logs."
    )
