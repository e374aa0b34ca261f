"""The files of one stack. Micro-Manager starts another at 4 GB, and OME allows any number."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io.readers.tiff.planes import Planes
from napari_oem.io.source import Options, blaming

_PLANES_A_PART = 1 << 32
_PART_NAME = re.compile(r"(.*?)(?:_([1-9]\d{0,2}))?((?:\.ome)?\.[^.]*)", re.IGNORECASE)


def split_name(name: str) -> tuple[str, int, str]:
    """``run_2.ome.tif`` is ``("run", 2, ".ome.tif")``. The first part has the number 0."""
    match = _PART_NAME.fullmatch(name)
    return (match[1], int(match[2] or 0), match[3]) if match else (name, 0, "")


class Parts:
    """The planes of the file that was opened, which is part 0, and of those that it goes on in."""

    def __init__(self, path: Path) -> None:
        self.path, self.planes = path, [Planes(path)]
        self._last_read = 0

    def add(self, name: str, options: Options, uuid: str = "") -> int | None:
        """Take in a file of the same folder, and give its number. None if it is no such part."""
        path = self.path.with_name(name)
        if not (path.is_file() and (options.among is None or path in options.among)):
            return None
        try:
            with blaming(path, "opened"):
                planes = Planes(path)
                own = re.search(r'<(?:\w+:)?OME\b[^>]*\sUUID="([^"]+)', planes.first.description)
        except InputError:
            return None
        if planes.kind != self.planes[0].kind or (uuid and own and own[1] != uuid):
            return None
        planes.forget()
        self.planes.append(planes)
        return len(self.planes) - 1

    def numbers(self, part: int) -> np.ndarray:
        """What `read` calls the planes of one part."""
        return part * _PLANES_A_PART + np.arange(len(self.planes[part]))

    def read(self, number: int) -> tuple[Any, np.ndarray]:
        """As `Planes.read`."""
        part, plane = divmod(int(number), _PLANES_A_PART)
        if part != self._last_read:  # Each may hold the description of all.
            self.planes[self._last_read].forget()
            self._last_read = part
        return self.planes[part].read(plane)
