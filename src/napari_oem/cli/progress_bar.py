"""Progress bars: live on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from napari_oem.cli import console
from napari_oem.progress import Progress

_LAYOUT = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}<{remaining}{postfix}"
_SECONDS_BETWEEN_LOG_LINES = 15

FINISHED = "finished"


@contextmanager
def progress_bar(title: str, *, in_logs: bool = True) -> Iterator[Progress]:
    """A progress callback that draws on standard error.

    A step that may yet refuse its input turns `in_logs` off, so that the error stands alone.
    """
    from tqdm import tqdm

    on_terminal = sys.stderr.isatty()
    started = logged = time.monotonic()
    with tqdm(
        desc=title,
        total=1.0,
        bar_format=_LAYOUT,
        leave=False,
        disable=not on_terminal,
        dynamic_ncols=True,
        miniters=0,
        smoothing=0,
    ) as bar:

        def draw(fraction: float, stage: str) -> None:
            nonlocal logged
            console.stop_if_asked()
            now, fraction = time.monotonic(), min(max(fraction, 0.0), 1.0)
            if on_terminal:
                bar.set_postfix_str(stage, refresh=False)
                bar.update(min(fraction - bar.n, 1.0 - bar.n))
            elif in_logs and (now - logged > _SECONDS_BETWEEN_LOG_LINES or stage == FINISHED):
                logged = now
                parts = {"prefix": title, "postfix": stage, "bar_format": _LAYOUT, "ascii": " #"}
                console.say(tqdm.format_meter(fraction, 1.0, now - started, **parts))

        yield draw
