"""MATLAB files. Versions 5 to 7 are indexed here, since SciPy loads a variable whole."""

import math
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_oem.defaults import MAX_CHANNELS
from napari_oem.io.readers.arrays import StoredArray, choose_variable
from napari_oem.io.source import Options, Source, check_frame, cut_short
from napari_oem.io.streams import Bytes, DeflatedBytes, PlainBytes

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS = 2
_COMPLEX_FLAG = 0x800
_LONGEST_FIELD = 1 << 20
_STORED_TYPES = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4"},
    **{7: "f4", 9: "f8", 12: "i8", 13: "u8"},
}
_CLASS_TYPES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))


class _Element(NamedTuple):
    kind: int
    start: int
    length: int
    next: int


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    data: Bytes
    values: _Element


def _reversed_axes(shape: Sequence[int]) -> str:
    """Axes of H×W, H×W×T, H×W×C×T or H×W×T×C, from a shape in stored, reversed order."""
    if len(shape) == 4 and shape[1] <= MAX_CHANNELS:
        return "TCXY"
    if len(shape) == 4 and shape[0] <= MAX_CHANNELS:
        return "CTXY"
    return "XY".rjust(len(shape), "T")


def _element_at(data: Bytes, position: int, order: str) -> _Element:
    kind, length = struct.unpack(f"{order}II", data.read(position, 8))
    if kind >> 16:  # Up to four bytes share the tag's eight.
        return _Element(kind & 0xFFFF, position + 4, kind >> 16, position + 8)
    padding = 0 if kind == _COMPRESSED else -length % 8
    return _Element(kind, position + 8, length, position + 8 + length + padding)


def _variables_in(
    data: Bytes, matrix: _Element, order: str, name: str | None = None
) -> Iterator[_Variable]:
    """A real numeric matrix, or those among the fields of a single struct."""
    position = matrix.start

    def take() -> bytes:
        nonlocal position
        field = _element_at(data, position, order)
        if field.length > _LONGEST_FIELD:
            raise cut_short(data.path, "the description of a variable is too long")
        position = field.next
        return bytes(data.read(field.start, field.length))

    if matrix.kind != _MATRIX or not matrix.length:
        return
    (flags,) = struct.unpack_from(f"{order}I", take())
    array_class = flags & 0xFF
    if flags & _COMPLEX_FLAG or array_class not in (_STRUCT_CLASS, *_CLASS_TYPES):
        return
    shape = tuple(np.frombuffer(take(), f"{order}i4").tolist())
    own_name = take().decode("latin-1")
    name = name or own_name
    if array_class != _STRUCT_CLASS:
        if name:  # A nameless one is MATLAB's own store of objects.
            dtype = np.dtype(_CLASS_TYPES[array_class])
            yield _Variable(name, shape, dtype, data, _element_at(data, position, order))
    elif math.prod(shape) == 1:
        (width,) = struct.unpack(f"{order}I", take())
        fields = take()
        for start in range(0, len(fields), max(1, width)):
            field = fields[start : start + width].split(b"\0")[0].decode("latin-1")
            member = _element_at(data, position, order)
            yield from _variables_in(data, member, order, f"{name}.{field}")
            position = member.next


def _open_version_5(path: Path, order: str, wanted: str | None) -> Source:
    file, position = PlainBytes(path), _HEADER_BYTES
    variables: dict[str, tuple[_Variable, int]] = {}
    while position + 8 <= file.size:
        element = _element_at(file, position, order)
        if element.kind not in (_MATRIX, _COMPRESSED):
            raise cut_short(path, f"no variable starts at byte {position:,}")
        position = element.next
        data: Bytes = file
        if element.kind == _COMPRESSED:
            data = DeflatedBytes(PlainBytes(path, element.start, element.length))
            element = _element_at(data, 0, order)
            data.size = min(data.size, element.next)
        variables |= {each.name: (each, position) for each in _variables_in(data, element, order)}
    shapes = {name: each.shape for name, (each, _) in variables.items()}
    (name, shape, dtype, data, values), end = variables[choose_variable(path, shapes, wanted)]
    if values.kind not in _STORED_TYPES:
        raise cut_short(path, f"{name} has no valid type")
    stored = np.dtype(order + _STORED_TYPES[values.kind])
    check_frame(path, shape[:2], dtype)
    if values.length != math.prod(shape) * stored.itemsize:
        raise cut_short(path, f"{name} does not hold the values that its size claims")
    if end > file.size and isinstance(data, DeflatedBytes):
        data.measure()
    source = StoredArray(data, values.start, shape[::-1], stored, _reversed_axes(shape[::-1]))
    source.dtype = dtype  # MATLAB stores whole-numbered doubles in a smaller type.
    source.format = f"MATLAB 5 (variable {name})"
    return source


def _open_version_7_3(path: Path, options: Options) -> Source:
    from napari_oem.io.readers.hdf5.reader import Hdf5Source, numeric_datasets
    from napari_oem.io.readers.hdf5.written import open_hdf5

    with open_hdf5(path) as file:
        datasets = {
            name.replace("/", "."): (name, dataset)
            for name, dataset in numeric_datasets(file)[0].items()
            if not name.startswith("#")
            and dataset.attrs.get("MATLAB_class") not in (b"char", "char")
        }
        shapes = {name: dataset.shape[::-1] for name, (_, dataset) in datasets.items()}
        wanted = options.variable
        name = choose_variable(path, shapes, wanted and wanted.strip("/").replace("/", "."))
        source = Hdf5Source(path, *datasets[name], options, _reversed_axes)
    source.format = f"MATLAB 7.3 (variable {name})"
    return source


def open_source(path: Path, options: Options) -> Source:
    """The variable that is named, or the only one that can hold pictures."""
    mark = PlainBytes(path).read(_HEADER_BYTES - 4, 4)
    order = "<" if mark.endswith(b"IM") else ">"
    if struct.unpack_from(f"{order}H", mark) == (0x0200,):
        return _open_version_7_3(path, options)
    return _open_version_5(path, order, options.variable)
