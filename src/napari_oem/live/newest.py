"""Passing things between threads when only the newest matters."""

import threading
from collections.abc import Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")

_SECONDS_BETWEEN_LOOKS = 0.1


class Newest(Generic[Item]):
    """Holds one item. Each reader skips those that it was too slow for."""

    def __init__(self) -> None:
        self.item: Item | None = None
        self._changed = threading.Condition()
        self._is_closed = False

    def put(self, item: Item) -> None:
        with self._changed:
            self.item = item
            self._changed.notify_all()

    def close(self) -> None:
        """Tell the readers that nothing more will come."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def after(self, seen: Item | None, timeout: float | None = None) -> Item | None:
        """The item, once it is another than `seen`. None if time is up, or none will come."""
        with self._changed:
            self._changed.wait_for(lambda: self.item is not seen or self._is_closed, timeout)
            return None if self.item is seen else self.item

    def until(self, stopping: threading.Event) -> Iterator[Item]:
        """As iterating, but it also ends soon after `stopping` is set."""
        seen = None
        while not (stopping.is_set() or self._is_closed):
            if (item := self.after(seen, _SECONDS_BETWEEN_LOOKS)) is not None:
                yield (seen := item)

    def __iter__(self) -> Iterator[Item]:
        seen = None
        while (seen := self.after(seen)) is not None:
            yield seen
