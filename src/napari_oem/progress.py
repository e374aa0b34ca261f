"""Progress callbacks: ``progress(fraction, stage)``, always on the caller's thread.

A callback cancels the call by returning ``False``, which raises `Cancelled`, or by raising.
"""

from collections.abc import Callable

from napari_oem.errors import Cancelled

Progress = Callable[[float, str], object]


def report(progress: Progress | None, fraction: float, stage: str) -> None:
    """Tell `progress` how far the work is, from 0 to 1, and stop if it says so."""
    answer = None if progress is None else progress(float(fraction), stage)
    # NumPy's False counts too; a 0 from a stream's write does not.
    if type(answer).__name__ == "bool" and not answer:
        raise Cancelled(f"Cancelled at: {stage}")


def span(progress: Progress | None, start: float, stop: float) -> Progress | None:
    """A callback for a step that fills `start` to `stop` of the whole."""
    if progress is None:
        return None
    return lambda fraction, stage: progress(start + fraction * (stop - start), stage)
