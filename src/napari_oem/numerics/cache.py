"""A small cache for results that are costly to make."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any


class RecentCache:
    """Keeps the last `size` results. Threads that want the same one wait for a single maker.

    It is pickled empty.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, tuple[Any, list]] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """The result kept under `key`, made now if there is none."""
        with self._lock:
            making, held = self._slots.setdefault(key, (threading.Lock(), []))
            self._slots.move_to_end(key)
            if len(self._slots) > self._size:
                self._slots.popitem(last=False)
        with making:
            if not held:
                held.append(make())
            return held[0]

    def __reduce__(self) -> tuple:
        return RecentCache, (self._size,)
