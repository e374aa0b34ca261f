"""Text tables as people and spreadsheets save them: encodings, separators and decimal marks."""

import codecs
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from napari_oem.errors import InputError

SEPARATORS = (",", ";", "\t", "|", " ")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MISSING = {"", "na", "n/a", "#n/a", "#nv", "#num!", "#div/0!", "null", "none", "-", "–", "—"}
_WORDS = {"true": "1", "false": "0"} | dict.fromkeys(_MISSING, "nan")
_MARKED_NUMBER = re.compile(r"[-+]?\d*[.,][\d.,]*(e[-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’\xa0\u202f](?=\d{3}(?!\d))")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}


def open_text(path: Path) -> TextIO:
    """Open a table in the encoding that its bytes show."""
    with path.open("rb") as file:
        head = file.read(1 << 16)
    if not head:
        raise InputError(f"{path} is empty (0 bytes). Save the table again.")
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a spreadsheet, not a text table. Save it as CSV.")
    elif 0 in head[:2]:
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    else:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
            encoding = "utf-8-sig"
        except UnicodeDecodeError:
            encoding = "cp1252"  # A wrong guess can only change names, never numbers.
    return path.open(encoding=encoding, errors="replace", newline="")


def as_text(text: str) -> str:
    """Guard text from being run as a spreadsheet's formula."""
    return f"'{text}" if text.lstrip("'").startswith(_FORMULA_STARTS) else text


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and as_text(cell) != cell else cell


def _tidy(cell: str) -> str:
    cell = _SPACED_THOUSANDS.sub("", cell.strip().lower().replace("−", "-").lstrip("'"))
    return _WORDS.get(cell, cell)


def decimal_mark(path: Path, rows: Iterable[tuple[int, Sequence[str]]], separator: str) -> str:
    """Whether numbers are written 1.5 or 1,5, from the cells that can be read only one way."""
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        if "." in sure and "," not in "".join(cells):
            continue
        for cell in map(_tidy, cells):
            if _MARKED_NUMBER.fullmatch(cell):
                mark = max(".,", key=cell.rfind)
                if cell.count(mark) == 1:
                    seen = unsure if _MAYBE_THOUSANDS.fullmatch(cell) else sure
                    seen.setdefault(mark, (line, cell))
    marks = sure or unsure
    if len(marks) > 1 or (not sure and separator in marks):
        line, cell = marks[","]
        raise InputError(
            f"{path}, line {line}: the comma in {cell} could mark decimals or thousands. "
            "Save the table with one decimal mark and no thousands separator."
        )
    return next(iter(marks), ".")


def parse_numbers(cells: Sequence[str], mark: str) -> tuple[np.ndarray, list[int]]:
    """The cells as floats, NaN where blank, and the places of those that are no number."""
    if mark == "." and "_" not in "".join(cells):
        try:
            return np.array(cells, float), []
        except ValueError:
            pass
    values, strangers = np.full(len(cells), np.nan), []
    for place, cell in enumerate(map(_tidy, cells)):
        if _GROUPED[mark].fullmatch(cell):
            cell = cell.replace("," if mark == "." else ".", "")
        try:
            values[place] = float(cell.replace(mark, ".").replace("_", "?"))
        except ValueError:
            strangers.append(place)
    return values, strangers
