"""The ``.oemcal`` container: a ZIP of one JSON description and raw little-endian arrays.

docs/reference/results.md describes its members. Nothing in it is code or a pickle.
"""

import json
import math
import os
import struct
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from napari_oem.defaults import MAX_CHANNELS, MAX_CORES, MAX_PIXELS
from napari_oem.errors import InputError
from napari_oem.io.atomic import atomic_path

SUFFIX = ".oemcal"
VERSION = 2

_FORMAT = "napari-oem calibration"
_DESCRIPTION = "calibration.json"
_LONGEST_DESCRIPTION = 1 << 16
_BEST_COMPRESSION = 1040  # Deflate cannot do better.
_DTYPES = {"cores": "<f8", "flat": "<f4", "background": "<f4", "pixel_flags": "u1"}
# What zipfile, zlib and json raise on damaged bytes.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    EOFError,
    KeyError,
    OSError,
    OverflowError,
    RuntimeError,
    ValueError,
)


def write_calibration_file(
    path: str | os.PathLike[str],
    description: dict[str, Any],
    arrays: dict[str, np.ndarray],
    *,
    overwrite: bool,
) -> None:
    """Write the file whole or not at all. The same calibration always gives the same bytes."""
    text = json.dumps({"format": _FORMAT, "version": VERSION, **description}, indent=1)
    members = {_DESCRIPTION: text.encode()}
    members |= {f"{name}.bin": a.astype(_DTYPES[name]).tobytes() for name, a in arrays.items()}
    with atomic_path(path, overwrite=overwrite) as scratch, zipfile.ZipFile(scratch, "w") as file:
        for name, content in members.items():
            file.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def read_calibration_file(
    path: str | os.PathLike[str],
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The description and the arrays, whose sizes are checked before any is read."""
    path = Path(path)
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    with stream:
        size = os.fstat(stream.fileno()).st_size
        if stream.read(2) != b"PK":
            what = "not a calibration" if size else "empty"
            raise InputError(f"{path} is {what}. Make a {SUFFIX} file with napari-oem calibrate.")
        try:
            with zipfile.ZipFile(stream) as file:
                description = _description(file, path, size)
                shapes = _shapes(description, path)
                for name, shape in shapes.items():
                    length = math.prod(shape) * np.dtype(_DTYPES[name]).itemsize
                    if _checked_length(file, f"{name}.bin", size) != length:
                        raise ValueError(f"{name}.bin has the wrong length")
                return description, {
                    name: np.frombuffer(_content(file, f"{name}.bin"), _DTYPES[name])
                    .reshape(shape)
                    .astype(np.dtype(_DTYPES[name]).newbyteorder("="))
                    for name, shape in shapes.items()
                }
        except InputError:
            raise
        except _DAMAGE as error:
            raise damaged(path, error) from None


def damaged(path: str | os.PathLike[str], cause: Exception) -> InputError:
    """The error for a calibration file that cannot be used."""
    detail = f"it lacks {cause.args[0]}" if isinstance(cause, KeyError) else str(cause).rstrip(".")
    return InputError(
        f"{path} is damaged or cut short ({detail}). Copy it again, or calibrate anew."
    )


def whole_number(description: dict[str, Any], name: str, least: int) -> int:
    """An entry of the description that must be a count."""
    number = description[name]
    if type(number) is not int or not least <= number < 2**62:
        raise ValueError(f"its {name} is not a whole number from {least}")
    return number


def _description(file: zipfile.ZipFile, path: Path, size: int) -> dict[str, Any]:
    if _checked_length(file, _DESCRIPTION, size) > _LONGEST_DESCRIPTION:
        raise ValueError("its description is too long")
    description = json.loads(_content(file, _DESCRIPTION))
    if not isinstance(description, dict) or description.get("format") != _FORMAT:
        raise InputError(f"{path} is not a calibration. Make one with napari-oem calibrate.")
    version = whole_number(description, "version", 1)
    if version > VERSION:
        raise InputError(
            f"{path} is a version {version} calibration, from a newer napari-oem; this one reads "
            f"up to version {VERSION}. Update napari-oem, or calibrate anew."
        )
    return description


def _shapes(description: dict[str, Any], path: Path) -> dict[str, tuple[int, ...]]:
    height, width, cores = (whole_number(description, n, 1) for n in ("height", "width", "cores"))
    channels = max(whole_number(description, "channels", 0), 1)
    if height * width > MAX_PIXELS or cores > MAX_CORES or channels > MAX_CHANNELS:
        raise InputError(
            f"{path} claims {cores:,} cores and {channels} channel(s) of {height} x {width} "
            f"pixels, beyond the limits of {MAX_CORES:,} cores, {MAX_CHANNELS} channels and "
            f"{MAX_PIXELS:,} pixels. Calibrate anew."
        )
    shapes = {
        "cores": (cores, 2),
        "flat": (channels, height, width),
        "pixel_flags": (height, width),
    }
    if whole_number(description, "background_repeats", 0):
        shapes["background"] = shapes["flat"]
    return shapes


def _checked_length(file: zipfile.ZipFile, name: str, size: int) -> int:
    if name not in file.namelist():
        raise KeyError(name)
    member = file.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} has an unknown compression")
    if member.compress_size > size or member.file_size > _BEST_COMPRESSION * member.compress_size:
        raise ValueError(f"{name} claims more than the file could hold")
    return member.file_size


def _content(file: zipfile.ZipFile, name: str) -> bytes:
    # An unbounded read would inflate everything before comparing it with the stated length.
    with file.open(name) as member:
        return member.read(file.getinfo(name).file_size + 1)
