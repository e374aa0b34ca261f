"""Compiled loops, and the threads that run them.

Loops release the GIL and are split over a plain thread pool. numba's own ``parallel=True`` is
avoided: its fallback threading layer aborts the process when two threads enter it at once.
"""

import functools
import getpass
import itertools
import logging
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Everything but the assumptions that no value is NaN or infinite: NaN marks missing data.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_MOST_THREADS = 16
_CONFIG: Any = numba.config

THREADS = min(_CONFIG.NUMBA_NUM_THREADS, _MOST_THREADS)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and keep the machine code on disk."""
    options: Any = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Neither the install nor the home folder can be written to.
        folder = _private_temporary_folder()
        if folder is not None:
            _CONFIG.CACHE_DIR = str(folder)
        return numba.njit(cache=folder is not None, **options)(function)


def in_parallel(loop: Callable[..., Any], count: int, *arguments: Any) -> list[Any]:
    """Run ``loop(start, stop, *arguments)`` over ``range(count)``, a share on each thread."""
    shares = max(1, min(THREADS, count))
    edges = [count * share // shares for share in range(shares + 1)]
    others = [
        (_pool().submit(loop, start, stop, *arguments), start, stop)
        for start, stop in itertools.pairwise(edges[1:])
    ]
    results = [loop(0, edges[1], *arguments)]
    # A share that no thread has begun is run here, so a busy pool never blocks its callers.
    results += [
        loop(start, stop, *arguments) if future.cancel() else future.result()
        for future, start, stop in others
    ]
    return results


def in_batches(work: Callable[[slice], Any], count: int, size: int) -> list[Any]:
    """The results of `work` on successive slices of ``range(count)``, shared among the threads."""

    def share(start: int, stop: int) -> list[Any]:
        return [work(slice(size * batch, size * (batch + 1))) for batch in range(start, stop)]

    return list(itertools.chain.from_iterable(in_parallel(share, -(-count // size))))


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, THREADS - 1), thread_name_prefix="napari-oem")


def _private_temporary_folder() -> Path | None:
    """A cache folder that only this user can write: cached code is run as it is found."""
    try:
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir()) / f"napari-oem-cache-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder


class _FirstCompilation(event.Listener):
    """Explains the wait, once, when a loop is not in the disk cache."""

    said = False

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.said and module.startswith("napari_oem"):
            self.said = True
            logging.getLogger("napari_oem").warning(
                "napari-oem is compiling its fast loops for this machine. "
                "This takes up to half a minute, on first use only."
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to add when it is done."""


event.register("numba:compile", _FirstCompilation())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
