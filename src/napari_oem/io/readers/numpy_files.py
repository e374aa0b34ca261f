"""NumPy's .npy and .npz. Only their headers are interpreted, so nothing is ever unpickled."""

import io
import struct
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy

from napari_oem.errors import InputError
from napari_oem.io.readers.arrays import StoredArray, choose_variable, guess_axes
from napari_oem.io.source import Options, Source, cut_short
from napari_oem.io.streams import Bytes, DeflatedBytes, PlainBytes

_LONGEST_HEADER = 10_000


class _Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype
    end: int


def _read_header(data: Bytes) -> _Header:
    head = io.BytesIO(data.read(0, min(data.size, _LONGEST_HEADER)))
    major, _ = npy.read_magic(head)
    read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    return _Header(*read(head), head.tell())


def _open_array(data: Bytes, header: _Header, format_name: str) -> Source:
    shape, axes = header.shape, None
    if header.dtype.hasobject:
        raise InputError(
            f"{data.path} holds pickled Python objects, which are never loaded because they can "
            "run code. Save the frames as one numeric array."
        )
    if header.is_fortran and len(shape) > 1:
        shape, axes = shape[::-1], guess_axes(shape)[::-1]
    source = StoredArray(data, header.end, shape, header.dtype, axes)
    source.format = format_name
    return source


def _member_bytes(path: Path, member: zipfile.ZipInfo) -> Bytes:
    if member.flag_bits & 1 or member.compress_type not in (
        zipfile.ZIP_STORED,
        zipfile.ZIP_DEFLATED,
    ):
        raise InputError(f"{path} is encrypted or unusually packed. Save it with numpy.savez.")
    name_and_extra = struct.unpack("<HH", PlainBytes(path).read(member.header_offset + 26, 4))
    packed = PlainBytes(path, member.header_offset + 30 + sum(name_and_extra), member.compress_size)
    if member.compress_type == zipfile.ZIP_STORED:
        return packed
    data = DeflatedBytes(packed, member.CRC)
    if member.file_size > data.size:
        raise cut_short(path, f"{member.filename} claims more than the file could hold")
    data.size = member.file_size
    return data


def _open_npz(path: Path, variable: str | None) -> Source:
    if not zipfile.is_zipfile(path):
        raise cut_short(path, "the index at its end is missing")
    with zipfile.ZipFile(path) as archive:
        members = {
            member.filename.removesuffix(".npy"): _member_bytes(path, member)
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
    headers = {name: _read_header(data) for name, data in members.items()}
    shapes = {name: each.shape for name, each in headers.items() if each.dtype.kind in "buif"}
    pickled = [name for name, each in headers.items() if each.dtype.hasobject]
    if variable in pickled or (pickled and not shapes):
        name = variable if variable in pickled else pickled[0]
    else:
        name = choose_variable(path, shapes, variable)
    return _open_array(members[name], headers[name], f"NumPy .npz (array {name})")


def open_source(path: Path, options: Options) -> Source:
    """The array of a .npy file, or one of those in a .npz file."""
    data = PlainBytes(path)
    if data.read(0, 2) == b"PK":
        return _open_npz(path, options.variable)
    return _open_array(data, _read_header(data), "NumPy .npy")
