"""Working beside the window without starving it."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_INTERVAL = 2e-4  # Seconds.

_lock = threading.Lock()
_intervals_before: list[float] = []


@contextmanager
def sharing_the_interpreter() -> Iterator[None]:
    """For a worker. Python hands over between threads more often while any is in this block.

    Drawing gives up the interpreter at each of its many calls to OpenGL, and by default waits
    5 ms each time to get it back from a busy thread.
    """
    with _lock:
        _intervals_before.append(sys.getswitchinterval())
        sys.setswitchinterval(min(_SWITCH_INTERVAL, _intervals_before[0]))
    try:
        yield
    finally:
        with _lock:
            sys.setswitchinterval(_intervals_before.pop())
