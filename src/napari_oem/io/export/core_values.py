"""Per-core values as CSV, a frame at a time, laid out as napari saves a Points layer."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


def by_channel(arrays: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """Columns of (N,) or (N, C) arrays. With channels, ``x`` is the mean of ``x_0``, ``x_1``..."""
    columns = {}
    for name, array in arrays.items():
        values = np.array(array, dtype=float)
        columns[name] = values if values.ndim == 1 else values.mean(axis=1)
        if values.ndim == 2:
            columns |= {f"{name}_{channel}": column for channel, column in enumerate(values.T)}
    return columns


def append(
    path: Path, cores: np.ndarray, values: Mapping[str, ArrayLike], frame: int | None
) -> None:
    """Add a row for each core. In a clip, `frame` is the first coordinate."""
    numbers = np.arange(len(cores))
    axes = [*cores.T] if frame is None else [np.full(len(cores), frame), *cores.T]
    features = by_channel(values)
    columns = {
        "index": numbers + (frame or 0) * len(cores),
        **{f"axis-{axis}": positions for axis, positions in enumerate(axes)},
        **features,
        "core": numbers,
    }
    # Positions keep every digit, so that they give the same calibration when read back.
    layout = ["%d", *["%.17g"] * len(axes), *["%.9g"] * len(features), "%d"]
    with path.open("a", encoding="ascii", newline="") as table:
        names = "" if frame else ",".join(columns)
        np.savetxt(
            table, np.column_stack([*columns.values()]), layout, ",", header=names, comments=""
        )
