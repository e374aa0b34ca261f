"""On a first run, a second process compiles the last stage's loops while this one calibrates."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from napari_oem.cli import own_process

_ITS_KERNELS = "napari_oem.interpolation"
_LONGEST_WAIT = 60.0  # Seconds.


@contextlib.contextmanager
def compiling_ahead(adaptive: bool) -> Iterator[subprocess.Popen | None]:
    """Run the second process, if it would help, for no longer than the block."""
    from napari_oem.numerics.kernel_cache import KernelCache

    second = _start(adaptive) if _would_help() else None
    if second is None:
        yield None
        return
    deadline = time.monotonic() + _LONGEST_WAIT

    def wait_for(module: str, path: Path) -> None:
        while module.startswith(_ITS_KERNELS) and second.poll() is None:
            if path.exists() or time.monotonic() > deadline:
                break
            time.sleep(0.02)

    with second:
        KernelCache.before_compiling.append(wait_for)
        try:
            yield second
        finally:
            KernelCache.before_compiling.remove(wait_for)
            second.kill()


def _would_help() -> bool:
    from napari_oem.numerics import stencil
    from napari_oem.numerics.compiled import THREADS, awaits_compiling

    # A frozen program's `sys.executable` is the program itself.
    has_python = bool(sys.executable) and not getattr(sys, "frozen", False)
    return has_python and THREADS > 1 and awaits_compiling(stencil.store)


def _start(adaptive: bool) -> subprocess.Popen | None:
    command = [sys.executable, "-P", "-m", __name__, *(["adaptive"] if adaptive else [])]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    silent = subprocess.DEVNULL
    try:
        return subprocess.Popen(
            command, env=variables, stdin=subprocess.PIPE, stdout=silent, stderr=silent
        )
    except OSError:
        return None


def _end_with_parent() -> None:
    """The pipe closes however the first process ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _rehearse(adaptive: bool) -> None:
    import numpy as np

    from napari_oem.interpolation.channel import Channel, interpolate_channel
    from napari_oem.model.prior import Prior

    pitch, side = 5.0, 6
    cores = pitch * np.indices((side, side)).reshape(2, -1).T.copy()
    values, prior = np.sin(cores[:, 0]), Prior(3.0, 1.5, variance=1.0, mean=0.0)
    mask = np.ones((int(pitch * side),) * 2, bool)
    interpolate_channel(
        Channel(values, prior, 0.1, None, values), cores, pitch, mask, adaptive, None
    )


if __name__ == "__main__":
    own_process.tune()
    # On Windows such a read can block the loading of libraries. The rehearsal ends by itself.
    if os.name != "nt":
        threading.Thread(target=_end_with_parent, daemon=True).start()
    _rehearse("adaptive" in sys.argv)
    os._exit(0)
