"""The reader that napari calls. Heavy imports wait until a file is really opened."""

from collections.abc import Callable
from typing import Any

Paths = str | list[str]


def get_reader(path: Paths) -> Callable[[Paths], list[Any]]:
    """The manifest has already matched the extension, and `read` says what is wrong with a file."""
    return read


def read(path: Paths) -> list[Any]:
    """Layer data for a file, a folder, or a list of files that make one stack."""
    from napari_oem.plugin.messages import notifying
    from napari_oem.plugin.opening import get_ready, open_paths

    paths = [str(each) for each in path] if isinstance(path, list | tuple) else [str(path)]
    with notifying():
        layers = open_paths(paths)
    get_ready()
    return layers
