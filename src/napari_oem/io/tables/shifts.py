"""The probe's path as a table, with a row for each frame that was placed.

"row" and "column" are the shift of the bundle's centre. A core at p sees the scene at
``centre + shift + linear @ (p - centre)``: the other six numbers may be left out if the probe slid.
"""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_oem.errors import InputError
from napari_oem.io.tables.positions import NeedsColumns, read_positions

_LINEAR = "row_by_row", "row_by_column", "column_by_row", "column_by_column"
_TURNING = *_LINEAR, "centre_row", "centre_column"


def path_columns(
    pieces: Sequence[Any], frames: Sequence[int], centre: np.ndarray
) -> dict[str, np.ndarray]:
    """The table of fused `pieces`, whose shifts, of `centre`, belong to these `frames`."""
    rows = sorted(
        (
            frames[at],
            *piece.shifts[at],
            number,
            int(piece.used[at]),
            *piece.transforms[at, :2, :2].ravel(),
            *centre,
        )
        for number, piece in enumerate(pieces)
        for at in np.flatnonzero(np.isfinite(piece.shifts[:, 0])).tolist()
    )
    names = "frame", "row", "column", "piece", "used", *_TURNING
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
        features = features | {"frame": np.array(frames)[places]}
    return shifts_for(frames, positions, features, str(path))


def shifts_for(
    frames: Sequence[int], positions: np.ndarray, features: Mapping[str, Any], source: str
) -> np.ndarray:
    """``(len(frames), 2)`` shifts from the table `source`. NaN for frames that it lacks.

    With no column "frame" it must have a row for each. Of several pieces the first one counts.
    If the table turns or stretches, it gives ``(len(frames), 3, 3)`` transforms instead.
    """
    columns = {name.strip().lower(): np.asarray(each) for name, each in features.items()}
    positions = _with_turning(positions, columns, source)
    if "frame" not in columns:
        if len(positions) != len(frames):
            raise InputError(
                f"{source} has {len(positions)} shifts for {len(frames)} frames. "
                "Give one for each, or add a column 'frame' that counts from 0."
            )
        return positions
    is_placed = np.isfinite(positions).all(axis=tuple(range(1, positions.ndim)))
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
    shifts = np.full((len(frames), *positions.shape[1:]), np.nan)
    shifts[np.array(found)[pieces == pieces[0]]] = positions[rows[pieces == pieces[0]]]
    return shifts


def as_keyword(motions: np.ndarray) -> dict[str, Any]:
    """What `shifts_for` gives, under the name that `fuse` takes it by."""
    return {"shifts" if motions.ndim == 2 else "transforms": motions}


def _with_turning(shifts: np.ndarray, columns: Mapping[str, np.ndarray], source: str) -> np.ndarray:
    """The `shifts`, or the transforms that the other `columns` make of them."""
    if not columns.keys() & _LINEAR:
        return shifts
    if any(name not in columns or columns[name].dtype.kind not in "iuf" for name in _TURNING):
        raise InputError(
            f"{source} gives only part of a turn. Give numbers in all of the columns "
            f"{', '.join(_TURNING)}, or delete them all."
        )
    terms = np.column_stack([columns[name] for name in _TURNING]).astype(float)
    linear, centres = terms[:, :4].reshape(-1, 2, 2), terms[:, 4:]
    if (linear == np.eye(2))[np.isfinite(shifts[:, 0])].all():
        return shifts
    transforms = np.tile(np.eye(3), (len(shifts), 1, 1))
    transforms[:, :2, :2] = linear
    transforms[:, :2, 2] = centres + shifts - (linear @ centres[..., None])[..., 0]
    return transforms


def _is_frame(number: object) -> bool:
    return isinstance(number, int | float) and number >= 0 and number % 1 == 0
