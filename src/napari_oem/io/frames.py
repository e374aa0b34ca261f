"""Opening frames, whatever their format."""

import os
from pathlib import Path
from typing import Any

from napari_oem.errors import InputError
from napari_oem.io.png import PngSource
from napari_oem.io.recording import Recording
from napari_oem.io.source import blaming
from napari_oem.io.tiff import TiffSource

EXTENSIONS = (".png", ".tif", ".tiff")


def open_recording(path: str | os.PathLike[str]) -> Recording:
    """Open a TIFF or PNG file, with what it says about its frames."""
    file = Path(path)
    if not file.is_file():
        raise InputError(f"{file} does not exist. Check its name and folder.")
    with blaming(file, "opened"):
        return Recording(PngSource(file) if file.suffix.lower() == ".png" else TiffSource(file))


def read_frames(path: str | os.PathLike[str]) -> Any:
    """A lazy array of the frames in a file, (T, H, W) or (T, H, W, channels)."""
    return open_recording(path).frames
