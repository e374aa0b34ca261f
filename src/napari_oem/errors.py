"""What the package raises and warns of."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and what to do.

    Examples
    --------
    >>> import napari_oem as oem
    >>> try:
    ...     oem.read_frames("nowhere.tif")
    ... except oem.InputError as error:
    ...     print("does not exist" in str(error))
    True
    """


class OEMWarning(UserWarning):
    """The call went on, but its result needs a second look.

    Examples
    --------
    To stop at the first doubt:

    >>> import warnings
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> calibration = oem.calibrate(probe.flat(), background=probe.background())
    >>> frame = probe.frame(oem.simulation.tissue((96, 96)))
    >>> with warnings.catch_warnings(action="error", category=oem.OEMWarning):
    ...     restored = oem.restore(frame, calibration)
    """

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        if (listener := _listener.get()) is not None:
            listener(str(self))


@contextmanager
def overhearing(listener: Callable[[str], object]) -> Iterator[None]:
    """Tell `listener` of each `OEMWarning` from this thread, whatever then becomes of it.

    Python's own hooks are shared by all threads, and numba swaps them while it compiles.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class Cancelled(Exception):
    """A progress callback stopped the call.

    Examples
    --------
    >>> import napari_oem as oem
    >>> flat = oem.simulation.Probe((96, 96)).flat()
    >>> try:
    ...     oem.calibrate(flat, progress=lambda fraction, stage: False)
    ... except oem.Cancelled:
    ...     print("stopped")
    stopped
    """
