"""Cores and their values as CSV, in the form that napari gives a Points layer."""

import csv
import itertools
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.defaults import MAX_CORES
from napari_oem.errors import InputError, OEMWarning
from napari_oem.io.atomic import atomic_path
from napari_oem.io.source import blaming, cut_short
from napari_oem.io.tables import text as table_text

_OWN_COLUMNS = ("index", "axis-0", "axis-1")
# Headings of (row, column), without spaces or punctuation. The first pair that is there counts.
_POSITION_HEADINGS = (
    *((f"axis{axis}", f"axis{axis + 1}") for axis in (3, 2, 1, 0)),
    *[("row", "column"), ("row", "col"), ("y", "x"), ("ym", "xm"), ("centroid0", "centroid1")],
)
_PIXEL_UNIT = re.compile(r"[\s_(\[]+(px|pixels?)[)\]]?$")
# Rows that ImageJ's Summarize or a spreadsheet's user adds below the cores.
_SUMMARIES = ("mean", "sd", "min", "max", "average", "median", "sum", "total")
_LEADING_LINES = 100
_LONGEST_LINE = 1 << 16

Columns = Sequence[str | int]


class NeedsColumns(InputError):
    """A table does not say which columns are the position. `names` lists its headings, if any."""

    names: tuple[str, ...] = ()


class _Heading(NamedTuple):
    lines: int  # Before the first core.
    separator: str
    names: list[str]
    position: tuple[int, int]


def write_cores(
    path: str | os.PathLike[str],
    cores: ArrayLike,
    features: Mapping[str, ArrayLike] | None = None,
    *,
    overwrite: bool = False,
) -> Path:
    """Save cores and their values as CSV, with every digit.

    Parameters
    ----------
    path : path
    cores : (N, 2) array
        (row, column) in pixels, written as ``axis-0`` and ``axis-1``.
    features : dict or DataFrame of (N,) or (N, C) arrays, optional
        Further columns, such as ``{"intensity": fit.intensity}``. Channels become ``name_0``,
        ``name_1`` and so on.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    pathlib.Path
        The file.
    """
    positions = np.asarray(cores, float)
    if positions.ndim != 2 or positions.shape[1] != 2 or not np.isfinite(positions).all():
        raise InputError(f"Cannot write {path}: cores must be finite (row, column) pairs, (N, 2).")
    if not 0 < len(positions) <= MAX_CORES:
        raise InputError(
            f"Cannot write {path} with {len(positions):,} cores. Give 1 to {MAX_CORES:,}."
        )
    table = dict(zip(_OWN_COLUMNS, (np.arange(len(positions)), *positions.T), strict=True))
    for name, feature in features.items() if features is not None else ():
        values = np.asarray(feature)
        if values.ndim not in (1, 2) or len(values) != len(positions):
            raise InputError(
                f"Cannot write {path}: {name!r} has shape {values.shape}, but there are "
                f"{len(positions)} cores. Give one value for each."
            )
        columns = {str(name): values}
        if values.ndim == 2:
            columns = {f"{name}_{channel}": each for channel, each in enumerate(values.T)}
        if taken := sorted(table.keys() & columns.keys() - {"index"}):
            raise InputError(f"Cannot write {path} with two columns {taken[0]!r}. Rename one.")
        table |= columns
    with (
        atomic_path(path, overwrite=overwrite) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(table_text.as_text, table))
        writer.writerows(zip(*map(_cells, table.values()), strict=True))
    return Path(path)


def _cells(values: np.ndarray) -> list[Any]:
    if values.dtype.kind == "b":
        values = values.astype(int)
    # "NaN" is the spelling that both napari and ImageJ read as a number.
    return [
        (value if value == value else "NaN")
        if isinstance(value, int | float)
        else table_text.as_text("" if value is None else str(value))
        for value in values.tolist()
    ]


def read_cores(
    path: str | os.PathLike[str], *, columns: Columns | None = None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Read a table of cores from `write_cores`, napari, ImageJ or a spreadsheet.

    Parameters
    ----------
    path : path
    columns : (row, column) pair of headings, or of numbers from 0, optional
        Where the positions are. Needed unless the headings are ``axis-0`` and ``axis-1``,
        ``row`` and ``column``, or ``X`` and ``Y``.

    Returns
    -------
    cores : (N, 2) float array
        (row, column) in pixels, in the order of the file.
    features : dict of (N,) arrays
        The other named columns: floats with NaN for blanks, or else text.
    """
    file = Path(path)
    if columns is not None and (isinstance(columns, str) or len(set(columns)) != 2):
        raise InputError(f"To read {file}, give two different columns: (row, column).")
    with blaming(file, "read as a table"), table_text.open_text(file) as text:
        heading = _find_heading(file, text, columns)
        rows = _read_rows(file, text, heading)
    mark = table_text.decimal_mark(file, rows, heading.separator)
    lines = [line for line, _ in rows]
    cells = list(zip(*(row for _, row in rows), strict=True))
    cores = np.stack([table_text.parse_numbers(cells[c], mark)[0] for c in heading.position], 1)
    for row, axis in np.argwhere(~np.isfinite(cores))[:1]:
        raise InputError(
            f"{file}, line {lines[row]}: {cells[heading.position[axis]][row][:40]!r} is no "
            "position. Give a number of pixels there, or delete the row."
        )
    features = {}
    for column, name in enumerate(heading.names):
        if column in heading.position or name.lower() in ("", "index"):
            continue
        while name in features:
            name += "'"
        features[name], strangers = table_text.parse_numbers(cells[column], mark)
        if strangers and np.isfinite(features[name]).sum() > len(strangers):
            warnings.warn(
                f"{file}, line {lines[strangers[0]]}: {cells[column][strangers[0]][:40]!r} is no "
                f"number. {len(strangers)} such values of {name!r} are read as NaN.",
                OEMWarning,
                stacklevel=2,
            )
        elif strangers:
            features[name] = np.array([table_text.from_text(c.strip()) for c in cells[column]])
    return cores, features


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", _PIXEL_UNIT.sub("", heading.lower()))


def _split(line: str, separator: str) -> list[str]:
    line = line.removeprefix("# ")  # As numpy.savetxt marks its headings.
    if separator == " ":
        line = line.strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [table_text.from_text(cell.strip()) for cell in cells]


def _are_numbers(cells: list[str]) -> bool:
    """Whether a row is data rather than a title or headings."""
    return sum(bool(re.fullmatch(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", c)) for c in cells) > 1


def _find_heading(path: Path, text: TextIO, columns: Columns | None) -> _Heading:
    """The row of headings, under whichever separator shows it, below any titles."""
    lines = [text.readline(_LONGEST_LINE) for _ in range(_LEADING_LINES)]
    if any("\0" in line for line in lines):
        raise InputError(
            f"{path} is not a text table: it is mislabelled or damaged. Save it as CSV."
        )
    tables = {mark: [_split(line, mark) for line in lines] for mark in table_text.SEPARATORS}
    pairs = _POSITION_HEADINGS if columns is None else [[_key(str(name)) for name in columns]]
    by_name = columns is None or all(isinstance(name, str) for name in columns)
    # Spaces come last, since a title may well have an x and a y among its words.
    for separator, rows in tables.items() if by_name else ():
        for number, names in enumerate(rows):
            keys = [_key(name) for name in names]
            for pair in pairs:
                if all(key in keys for key in pair):
                    if "shapetype" in keys or any(keys.count(key) > 1 for key in pair):
                        raise InputError(
                            f"{path} holds shapes, or its position columns come twice. "
                            "Save a table with one point on each row."
                        )
                    first, second = (keys.index(key) for key in pair)
                    return _Heading(number + 1, separator, names, (first, second))
    return _heading_by_numbers(path, tables, columns)


def _heading_by_numbers(
    path: Path, tables: dict[str, list[list[str]]], columns: Columns | None
) -> _Heading:
    """For headings that are unknown or absent, `columns` must count from the left."""
    # Commas come last, since they may be decimal marks.
    counts = {mark: sum(map(_are_numbers, tables[mark])) for mark in ";\t|, "}
    separator = max(counts, key=counts.__getitem__)
    if not counts[separator]:
        raise InputError(f"{path} holds no table of numbers. Save the cores as CSV.")
    rows = tables[separator]
    start = next(number for number, row in enumerate(rows) if _are_numbers(row))
    above = next((row for row in reversed(rows[:start]) if any(row)), [])
    names = above if len(above) == len(rows[start]) else [""] * len(rows[start])
    places = [names.index(each) if each in names else each for each in columns or ()]
    if places and all(isinstance(p, int | np.integer) and 0 <= p < len(names) for p in places):
        return _Heading(start, separator, names, (int(places[0]), int(places[1])))
    found = ", ".join(names)[:200] if any(names) else f"{len(names)} unnamed columns"
    problem = f"has no columns {tuple(columns)}" if columns else "does not name its positions"
    error = NeedsColumns(
        f"{path} {problem}: it has {found}. Head them X and Y, or row and column; or say which "
        "they are with columns=(row, column), counting from 0."
    )
    error.names = tuple(names)
    raise error


def _read_rows(path: Path, text: TextIO, heading: _Heading) -> list[tuple[int, list[str]]]:
    """Each core's line number and cells, as many as there are headings."""
    text.seek(0)
    has_digit = re.compile(r"\d").search
    filled = filter(has_digit, itertools.islice(text, heading.lines, None))
    if next(itertools.islice(filled, MAX_CORES, None), None):
        raise InputError(f"{path} has more than the limit of {MAX_CORES:,} cores. Split it.")
    text.seek(0)
    lines = list(itertools.islice(text, heading.lines, None))
    is_unended = bool(lines) and not lines[-1].endswith(("\n", "\r"))
    if heading.separator == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader(lines, delimiter=heading.separator, skipinitialspace=True)
    width, rows = len(heading.names), []
    for cells in reader:
        line = heading.lines + reader.line_num
        if not "".join(cells).strip(" \t\xa0\x1a") or cells[0].split(" ")[0] == "#":
            continue
        if "".join(cells[width:]).strip():
            raise InputError(
                f"{path}, line {line}: {len(cells)} values stand under {width} headings. "
                "If commas mark its decimals, save it with semicolons between the columns."
            )
        if len(cells) < width and is_unended and reader.line_num == len(lines):
            raise cut_short(path, f"line {line} stops half way")
        rows.append((line, cells[:width] + [""] * (width - len(cells))))
    labels = [place for place, name in enumerate(heading.names) if name in ("", "index", "Label")]
    while rows and any(rows[-1][1][place].strip().lower() in _SUMMARIES for place in labels):
        rows.pop()
    if not rows:
        raise InputError(f"{path} has headings but no cores. Save it again with its rows.")
    return rows
