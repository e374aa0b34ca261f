"""Running a clip's frames on dask.distributed.

The calibration and each clip's restorer travel as worker plugins. The scheduler hands a plugin
to every worker once, also to one that joins later or replaces a lost one; scattered data would
die with its workers. The scheduler takes the plugins away again even if this process is killed.
"""

import io
import math
import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import Client, KilledWorker

import napari_oem
from napari_oem.batch.frame_work import FrameWork
from napari_oem.batch.on_cluster import Cleaner, Parcel, check_version, restore_frames
from napari_oem.errors import InputError

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.25
_TRIES_TO_REGISTER = 4
_TASKS_A_THREAD = 2
# Runs of frames spare video files a seek for every frame; a task's pictures must fit in memory.
_MOST_FRAMES_A_TASK = 8
_MOST_PIXELS_A_TASK = 5_000_000


class Cluster:
    """A connection to a scheduler, whose workers all hold `calibration`."""

    def __init__(self, address: str, calibration: Any) -> None:
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"No dask scheduler answers at {address}. Give the address that "
                "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
            ) from None
        self._address, self._calibration = address, calibration
        self._open = ExitStack()
        self._open.callback(self._client.close)
        self._prefix = f"napari-oem-{uuid.uuid4().hex}"
        try:
            self._check_versions()
            self._register(Cleaner(self._client.id, self._prefix), self._prefix)
            self._calibration_name = self._open.enter_context(
                self._on_every_worker("calibration", Parcel(pickle.dumps(calibration)))
            )
        except BaseException:
            self._open.close()
            raise

    def close(self) -> None:
        self._open.close()

    def results(
        self, work: FrameWork, indices: range, *, is_slow: bool, waiting: Callable[[str], None]
    ) -> Iterator[dict[str, Any]]:
        """``work(index)`` for each index, in order, with only a few tasks under way at once."""
        fitting = _MOST_PIXELS_A_TASK // math.prod(work.recording.frame_shape)
        size = 1 if is_slow else max(1, min(_MOST_FRAMES_A_TASK, fitting))
        runs = (indices[start : start + size] for start in range(0, len(indices), size))
        pending: deque[Any] = deque()
        with self._on_every_worker("restorer", self._packed(work)) as name:
            try:
                while True:
                    threads = self._threads()
                    while len(pending) <= _TASKS_A_THREAD * threads and (run := next(runs, None)):
                        pending.append(self._submit(name, run))
                    if not pending:
                        return
                    yield from self._result(pending[0], waiting)
                    pending.popleft().release()
            except KilledWorker:
                # One clip that crashes workers must not end the batch.
                raise InputError(
                    "Worker after worker died on this clip. See their logs, and their memory limit."
                ) from None
            except CancelledError:
                raise ConnectionError(f"Lost the scheduler at {self._address}.") from None
            finally:
                for future in pending:
                    future.release()

    def _check_versions(self) -> None:
        answers = self._client.run(check_version, napari_oem.__version__, on_error="return")
        for answer in answers.values():
            if isinstance(answer, InputError):
                raise answer
            if isinstance(answer, ImportError):
                raise _cannot_load(self._address, answer)

    def _submit(self, name: str, run: range) -> Any:
        return self._client.submit(restore_frames, napari_oem.__version__, name, run, pure=False)

    def _result(self, future: Any, waiting: Callable[[str], None]) -> Any:
        while True:
            try:
                # Not result(timeout), whose limit would cover fetching the pictures too.
                future.exception(timeout=_POLL_SECONDS)
            except TimeoutError:
                waiting("" if self._threads() else "waiting for a worker")
            else:
                return future.result()

    def _threads(self) -> int:
        with suppress(OSError):
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        raise ConnectionError(f"Lost the scheduler at {self._address}.")

    def _packed(self, work: FrameWork) -> Parcel:
        """`work` with a mere reference where it holds the calibration that workers have."""
        calibration, name = self._calibration, self._calibration_name

        class Pickler(pickle.Pickler):
            def persistent_id(self, item: Any) -> str | None:
                return name if item is calibration and item is not None else None

        packed = io.BytesIO()
        Pickler(packed, pickle.HIGHEST_PROTOCOL).dump(work)
        return Parcel(packed.getvalue())

    @contextmanager
    def _on_every_worker(self, kind: str, parcel: Parcel) -> Iterator[str]:
        name = f"{self._prefix}-{kind}-{uuid.uuid4().hex[:8]}"
        try:
            self._register(parcel, name)
            yield name
        finally:
            # The scheduler may be gone, and the workers with it.
            if self._client.status == "running":
                with suppress(Exception):
                    self._client.unregister_worker_plugin(name)

    def _register(self, plugin: Parcel | Cleaner, name: str) -> None:
        for _ in range(_TRIES_TO_REGISTER):
            try:
                self._client.register_plugin(plugin, name=name)
                return
            except ImportError as error:
                raise _cannot_load(self._address, error) from None
            except OSError:
                # A worker was lost just now. Give the scheduler a moment to notice.
                time.sleep(_POLL_SECONDS)
        raise ConnectionError(f"Cannot reach the workers of {self._address}.")


def _cannot_load(address: str, error: ImportError) -> InputError:
    return InputError(
        f"The cluster at {address} cannot load this napari-oem ({error}). "
        f"Install version {napari_oem.__version__} on the scheduler and on every worker."
    )
