"""Cores and their values as CSV, in the form that napari gives a Points layer."""

import csv
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.defaults import MAX_CORES
from napari_oem.errors import InputError
from napari_oem.io.atomic import atomic_path
from napari_oem.io.tables.positions import Columns, read_positions
from napari_oem.io.tables.text import as_text

_OWN_COLUMNS = ("index", "axis-0", "axis-1")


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

    Examples
    --------
    >>> import napari_oem as oem
    >>> oem.write_cores("cores.csv", [(10.0, 20.5), (14.0, 23.0)], {"gain": [1.0, 0.9]}).name
    'cores.csv'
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
        writer.writerow(map(as_text, table))
        writer.writerows(zip(*map(_cells, table.values()), strict=True))
    return Path(path)


def _cells(values: np.ndarray) -> list[Any]:
    if values.dtype.kind == "b":
        values = values.astype(int)
    # "NaN" is the spelling that both napari and ImageJ read as a number.
    return [
        (value if value == value else "NaN")
        if isinstance(value, int | float)
        else as_text("" if value is None else str(value))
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

    Examples
    --------
    >>> from pathlib import Path
    >>> import napari_oem as oem
    >>> _ = Path("centres.csv").write_text("X,Y,area\\n20.5,10,7\\n23,14,8\\n")
    >>> cores, features = oem.read_cores("centres.csv")
    >>> cores.tolist(), list(features)
    ([[10.0, 20.5], [14.0, 23.0]], ['area'])
    """
    table = read_positions(path, "cores", columns)
    return table.positions, table.features
