"""Compiled loops, and the threads that run them.

Loops release the GIL and are split over a plain thread pool. numba's own ``parallel=True`` is
avoided: its fallback threading layer aborts the process when two threads enter it at once.
"""

import functools
import itertools
import logging
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from napari_oem.numerics.kernel_cache import KernelCache, cache_for
from napari_oem.numerics.pipeline import Pipeline

# Everything but the assumptions that no value is NaN or infinite: NaN marks missing data.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS: Any = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": Pipeline,
}
_MOST_THREADS = 16
_CACHE_LINE = 64  # Bytes.
_CONFIG: Any = numba.config

THREADS = min(_CONFIG.NUMBA_NUM_THREADS, _MOST_THREADS)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and keep the machine code on disk."""
    return _cached(function, allocates=True)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that makes no arrays, and so is much quicker to compile and to load."""
    return _cached(function, allocates=False)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call, which spares compiling a way in from Python."""
    return register_jitable(no_cpython_wrapper=True, **_OPTIONS)(function)


def awaits_compiling(compiled: Any) -> bool:
    """Whether a kernel has a cache on disk, with nothing in it yet."""
    cache = getattr(compiled, "_cache", None)
    return isinstance(cache, KernelCache) and cache.is_empty()


def _cached(function: Callable[..., Any], *, allocates: bool) -> Any:
    compiled = numba.njit(**_OPTIONS | {"_nrt": allocates})(function)
    if not _CONFIG.DISABLE_JIT and (cache := cache_for(function, allocates)):
        compiled._cache = cache
    return compiled


def aligned(shape: int | tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """``np.empty`` from the start of a cache line, so that no vector straddles two."""
    size = np.dtype(dtype).itemsize * (shape if isinstance(shape, int) else math.prod(shape))
    room = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, room, -room.__array_interface__["data"][0] % _CACHE_LINE)


def with_scratch(loop: Callable[..., Any], *sizes: int) -> Callable[..., Any]:
    """`loop`, given float32 arrays of these `sizes` after its other arguments, afresh each call."""
    return lambda *arguments: loop(*arguments, *(aligned(size, np.float32) for size in sizes))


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
