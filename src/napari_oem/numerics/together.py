"""Two pieces of work at once, so that a step with no threads of its own leaves no core idle."""

from collections.abc import Callable
from typing import TypeVar

from napari_oem.numerics.compiled import in_parallel

First = TypeVar("First")
Second = TypeVar("Second")


def together(here: Callable[[], First], beside: Callable[[], Second]) -> tuple[First, Second]:
    """Both results. `here` runs on this thread, so it alone may warn or report progress.

    It should be the longer: the other thread joins in its loops once `beside` is done.
    """
    calls = here, beside
    shares = in_parallel(lambda start, stop: [call() for call in calls[start:stop]], len(calls))
    first, second = (result for share in shares for result in share)
    return first, second
