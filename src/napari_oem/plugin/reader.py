"""The reader that napari calls. Heavy imports wait until a file is really opened."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

Paths = str | list[str]


def get_reader(path: Paths) -> Callable[[Paths], list[Any]]:
    """The manifest has already matched the extension, and `read` says what is wrong with a file."""
    return read


def read(path: Paths) -> list[Any]:
    """Layer data for a file, a folder, or a list of files that make one stack."""
    from napari_oem.plugin.forms.task import run_and_wait
    from napari_oem.plugin.messages import notifying

    run_and_wait(lambda _: import_module("napari_oem.plugin.opening"), "Opening", can_cancel=False)
    from napari_oem.plugin.opening import get_ready, open_paths

    paths = [str(each) for each in path] if isinstance(path, list | tuple) else [str(path)]
    with notifying():
        return get_ready(open_paths(paths))
