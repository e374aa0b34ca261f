"""The writer of each format, loaded when it is needed, and reading a result's record back."""

from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io.export.header import Header
from napari_oem.io.export.names import format_of, stem_of
from napari_oem.io.export.record import FORMAT_VERSION, Record, parse_record
from napari_oem.io.source import blaming

_MODULE_OF = {"tif": "ome_tiff", "zarr": "ome_zarr", "mp4": "mp4"}


class Writer(Protocol):
    """Takes every frame that its `Header` announces, in order."""

    def append(self, frame: np.ndarray) -> None: ...

    def finish(self) -> None: ...

    def abandon(self) -> None: ...


def open_writer(target: Path, scratch: Path, header: Header) -> Writer:
    """A writer at `scratch`, of the format that the name `target` asks for."""
    return _module(target).Writer(scratch, header)


def read_record(path: Path) -> Record | None:
    """The record in a file that napari-oem wrote. None for anything else."""
    try:
        module = _module(path)
    except InputError:
        return None
    try:
        with blaming(path, "read"):
            stored = module.read_record(path)
    except InputError:  # Another program's file, or no file at all.
        return None
    try:
        if stored["format_version"] <= FORMAT_VERSION:
            return parse_record(stored, is_named_uncertainty=stem_of(path).endswith("_uncertainty"))
    except (KeyError, TypeError, ValueError):  # It has no record, or a damaged one.
        return None
    raise InputError(
        f"{path} is a result of format version {stored['format_version']}, from a newer "
        "napari-oem. Upgrade napari-oem."
    )


def _module(path: Path) -> Any:
    return import_module(f"{__package__}.{_MODULE_OF[format_of(path)]}")
