"""Reading a table that has a (row, column) on each line: cores, or the shifts of frames."""

import csv
import itertools
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from napari_oem.defaults import MAX_CORES
from napari_oem.errors import InputError, OEMWarning
from napari_oem.io.source import blaming, cut_short
from napari_oem.io.tables.text import SEPARATORS, decimal_mark, from_text, open_text, parse_numbers

# Headings of (row, column), without spaces or punctuation. The first pair that is there counts.
_POSITION_HEADINGS = (
    *((f"axis{axis}", f"axis{axis + 1}") for axis in (3, 2, 1, 0)),
    *[("row", "column"), ("row", "col"), ("y", "x"), ("ym", "xm"), ("centroid0", "centroid1")],
    *[("dy", "dx"), ("shifty", "shiftx"), ("yshift", "xshift")],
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
    lines: int  # Before the first row.
    separator: str
    names: list[str]
    position: tuple[int, int]


class Table(NamedTuple):
    positions: np.ndarray
    features: dict[str, np.ndarray]
    places: np.ndarray  # Of each row among the lines below the headings, empty ones included.
    line_count: int


def read_positions(
    path: str | os.PathLike[str], what: str, columns: Columns | None = None, *, gaps: bool = False
) -> Table:
    """The table of `what`, such as "cores". With `gaps`, a blank or NaN position is NaN."""
    file = Path(path)
    if columns is not None and (isinstance(columns, str) or len(set(columns)) != 2):
        raise InputError(f"To read {file}, give two different columns: (row, column).")
    with blaming(file, "read as a table"), open_text(file) as text:
        heading = _find_heading(file, text, columns, what)
        rows, line_count = _read_rows(file, text, heading, what)
    mark = decimal_mark(file, rows, heading.separator)
    lines = [line for line, _ in rows]
    cells = list(zip(*(row for _, row in rows), strict=True))
    axes, words = zip(*(parse_numbers(cells[c], mark) for c in heading.position), strict=True)
    positions = np.stack(axes, axis=1)
    is_gap = np.isnan(positions).all(axis=1) & gaps
    is_gap[[*words[0], *words[1]]] = False
    for row, axis in np.argwhere(~np.isfinite(positions) & ~is_gap[:, None])[:1]:
        raise InputError(
            f"{file}, line {lines[row]}: {cells[heading.position[axis]][row][:40]!r} is no "
            "position. Give a number of pixels there, or "
            + ("leave both of the row's empty." if gaps else "delete the row.")
        )
    if is_gap.all():
        raise InputError(f"{file} has no {what}: all its rows are blank or NaN. Fill them in.")
    features = {}
    for column, name in enumerate(heading.names):
        if column in heading.position or name.lower() in ("", "index"):
            continue
        while name in features:
            name += "'"
        features[name], strangers = parse_numbers(cells[column], mark)
        if strangers and np.isfinite(features[name]).sum() > len(strangers):
            warnings.warn(
                f"{file}, line {lines[strangers[0]]}: {cells[column][strangers[0]][:40]!r} is no "
                f"number. {len(strangers)} such values of {name!r} are read as NaN.",
                OEMWarning,
                stacklevel=3,
            )
        elif strangers:
            features[name] = np.array([from_text(c.strip()) for c in cells[column]])
    return Table(positions, features, np.array(lines) - heading.lines - 1, line_count)


def read_points(
    path: str | os.PathLike[str], *, columns: Columns | None = None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Positions and features of a table that may be of cores or of shifts.

    Rows without a position are dropped, and a feature "frame" keeps the others' numbers.
    """
    positions, features, *_ = read_positions(path, "points", columns, gaps=True)
    if (kept := np.isfinite(positions[:, 0])).all():
        return positions, features
    if "frame" not in map(str.lower, features):
        features["frame"] = np.arange(len(kept), dtype=float)
    message = (
        f"{path} has no position in {np.count_nonzero(~kept)} of its rows, which are left out."
    )
    warnings.warn(message, OEMWarning, stacklevel=2)
    return positions[kept], {name: values[kept] for name, values in features.items()}


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", _PIXEL_UNIT.sub("", heading.lower()))


def _split(line: str, separator: str) -> list[str]:
    line = line.removeprefix("# ")  # As numpy.savetxt marks its headings.
    if separator == " ":
        line = line.strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [from_text(cell.strip()) for cell in cells]


def _are_numbers(cells: list[str]) -> bool:
    """Whether a row is data rather than a title or headings."""
    return sum(bool(re.fullmatch(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", c)) for c in cells) > 1


def _find_heading(path: Path, text: TextIO, columns: Columns | None, what: str) -> _Heading:
    """The row of headings, under whichever separator shows it, below any titles."""
    lines = [text.readline(_LONGEST_LINE) for _ in range(_LEADING_LINES)]
    if any("\0" in line for line in lines):
        raise InputError(
            f"{path} is not a text table: it is mislabelled or damaged. Save it as CSV."
        )
    tables = {mark: [_split(line, mark) for line in lines] for mark in SEPARATORS}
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
    return _heading_by_numbers(path, tables, columns, what)


def _heading_by_numbers(
    path: Path, tables: dict[str, list[list[str]]], columns: Columns | None, what: str
) -> _Heading:
    """For headings that are unknown or absent, `columns` must count from the left."""
    # Commas come last, since they may be decimal marks.
    counts = {mark: sum(map(_are_numbers, tables[mark])) for mark in ";\t|, "}
    separator = max(counts, key=counts.__getitem__)
    if not counts[separator]:
        raise InputError(f"{path} holds no table of numbers. Save the {what} as CSV.")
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


def _read_rows(
    path: Path, text: TextIO, heading: _Heading, what: str
) -> tuple[list[tuple[int, list[str]]], int]:
    """Each row's line number and cells, as many as there are headings; and the count of lines."""
    text.seek(0)
    has_digit = re.compile(r"\d").search
    filled = filter(has_digit, itertools.islice(text, heading.lines, None))
    if next(itertools.islice(filled, MAX_CORES, None), None):
        raise InputError(f"{path} has more than the limit of {MAX_CORES:,} {what}. Split it.")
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
        raise InputError(f"{path} has headings but no rows, so no {what}. Save it again.")
    return rows, len(lines)
