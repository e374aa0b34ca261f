"""The probe's path as a table, with a row for each frame that was placed."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io.tables.positions import NeedsColumns, read_positions


def path_columns(pieces: Sequence[Any], frames: Sequence[int]) -> dict[str, np.ndarray]:
    """The table of fused `pieces`, whose shifts belong to these numbers of `frames`."""
    rows = sorted(
        (frames[at], *piece.shifts[at], number, int(piece.used[at]))
        for number, piece in enumerate(pieces)
        for at in np.flatnonzero(np.isfinite(piece.shifts[:, 0])).tolist()
    )
    names = "frame", "row", "column", "piece", "used"
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def write_path(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """Write `path_columns` as CSV."""
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        csv.writer(file).writerows([columns, *rows])


def read_shifts(path: Path, frames: Sequence[int]) -> np.ndarray:
    """`shifts_for` the `frames`, from a CSV file. An empty or NaN row is a frame left out."""
    try:
        positions, features, places, line_count = read_positions(path, "shifts", gaps=True)
    except NeedsColumns:
        raise InputError(
            f"{path} does not name its shifts. Head them row and column, or Y and X."
        ) from None
    # Empty lines stand for frames only if the frames do not add up without them.
    is_numbered = "frame" in (name.strip().lower() for name in features)
    if not is_numbered and len(positions) < len(frames) <= line_count and places[-1] < len(frames):
        spread = np.full((len(frames), 2), np.nan)
        spread[places] = positions
        return spread
    return shifts_for(frames, positions, features, str(path))


def shifts_for(
    frames: Sequence[int], positions: np.ndarray, features: Mapping[str, Any], source: str
) -> np.ndarray:
    """``(len(frames), 2)`` shifts from the table `source`. NaN for frames that it lacks.

    With no column "frame" it must have a row for each. Of several pieces the first one counts.
    """
    columns = {name.strip().lower(): np.asarray(each) for name, each in features.items()}
    if "frame" not in columns:
        if len(positions) != len(frames):
            raise InputError(
                f"{source} has {len(positions)} shifts for {len(frames)} frames. "
                "Give one for each, or add a column 'frame' that counts from 0."
            )
        return positions
    is_placed = np.isfinite(positions[:, 0])
    positions, columns = (
        positions[is_placed],
        {name: each[is_placed] for name, each in columns.items()},
    )
    numbers = columns["frame"].tolist()
    row_of = {number: row for row, number in enumerate(numbers)}
    found = [at for at, frame in enumerate(frames) if frame in row_of]
    if len(row_of) < len(numbers) or not found or not all(map(_is_frame, numbers)):
        raise InputError(
            f"The column 'frame' of {source} does not fit these frames. "
            "Give each frame's number once, counting from 0."
        )
    rows = np.array([row_of[frames[at]] for at in found])
    pieces = columns.get("piece", np.zeros(len(numbers)))[rows]
    shifts = np.full((len(frames), 2), np.nan)
    shifts[found] = np.where((pieces == pieces[0])[:, None], positions[rows], np.nan)
    return shifts


def _is_frame(number: object) -> bool:
    return isinstance(number, int | float) and number >= 0 and number % 1 == 0
