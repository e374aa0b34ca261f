"""What `find_spots` returns."""

import operator
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_oem.measure import table as tables
from napari_oem.measure.frames import Axes
from napari_oem.progress import Progress, report, span

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Spots:
    """The K spots of one frame, the most probable first.

    Attributes
    ----------
    positions : (K, 2) array
        (row, column) in pixels, good to about half a pitch.
    brightness : (K,) array
        The light that each adds to its brightest core, before the coupling spreads it. Too low if
        that core saturates.
    probability : (K,) array
        That it is a spot, and not the scene's texture, noise or a faulty core.
    channel : (K,) int array
        Where it shows best: 0 in a grey frame.
    count_interval : (int, int)
        The 95% interval of the true count: less the false spots, or with the doubtful ones that
        were left out. Spots too faint to stand out at all are not in it.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> light = np.full(len(probe.cores), 0.2)
    >>> light[100] += 0.8
    >>> spots = oem.find_spots(probe.frame_of_cores(light), oem.calibrate(probe.flat()))
    >>> list(spots.table())
    ['frame', 'row_px', 'column_px', 'brightness_flat', 'probability']
    """

    positions: np.ndarray
    brightness: np.ndarray
    probability: np.ndarray
    channel: np.ndarray
    count_interval: tuple[int, int]
    _axes: Axes = field(repr=False)
    _index: int = field(repr=False)
    _channels: int = field(repr=False)

    @property
    def count(self) -> int:
        """K."""
        return len(self.positions)

    def table(self) -> dict[str, np.ndarray]:
        """Columns with a row for each spot, as ``pandas.DataFrame`` takes.

        They are ``frame`` (from 0), ``time_s``, ``row_px``, ``column_px``, ``row_um``,
        ``column_um``, ``channel``, ``brightness_flat`` and ``probability``, where they are known.
        Without a flat, ``_flat`` is ``_grey``, for grey levels.
        """
        axes, (rows, columns) = self._axes, self.positions.T
        table = tables.time_columns(axes, np.full(self.count, self._index))
        table |= {"row_px": rows, "column_px": columns}
        if axes.pixel_size:
            table |= {"row_um": rows * axes.pixel_size, "column_um": columns * axes.pixel_size}
        if self._channels:
            table["channel"] = tables.channel_names(axes, self._channels)[self.channel]
        return table | {f"brightness_{axes.unit}": self.brightness, "probability": self.probability}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `table` as CSV."""
        tables.write_table(path, self.table(), overwrite=overwrite)


class SpotsByFrame(Sequence[Spots]):
    """The `Spots` of each frame of a stack, found when first asked for and then kept."""

    def __init__(self, find: Callable[[int, Progress | None], Spots], axes: Axes) -> None:
        self._find, self._axes = find, axes
        self._found: dict[int, Spots] = {}

    def __len__(self) -> int:
        return len(self._axes.frames)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[at] for at in range(len(self))[index]]
        return self._at(range(len(self))[operator.index(index)], None)

    def compute(self, progress: Progress | None = None) -> "SpotsByFrame":
        """Search every frame now, with a `progress` callback that can cancel."""
        for index in range(len(self)):
            self._at(index, span(progress, index / len(self), (index + 1) / len(self)))
        report(progress, 1.0, "Found the spots")
        return self

    def table(self) -> dict[str, np.ndarray]:
        """Columns with a row for each spot of every frame."""
        parts = [spots.table() for spots in self]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def counts(self) -> dict[str, np.ndarray]:
        """Columns with a row for each frame: its count, and the ends of its 95% interval."""
        count, low, high = np.transpose([(spots.count, *spots.count_interval) for spots in self])
        table = tables.time_columns(self._axes, np.arange(len(self)))
        return table | {"count": count, "count_low": low, "count_high": high}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `table` as CSV."""
        tables.write_table(path, self.table(), overwrite=overwrite)

    def save_counts(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `counts` as CSV."""
        tables.write_table(path, self.counts(), overwrite=overwrite)

    def summary(self) -> str:
        """The count, in a line."""
        if len(self) == 1:
            low, high = self[0].count_interval
            return f"Spots: {self[0].count} (95% interval {low} to {high})."
        counts = self.counts()["count"]
        return f"Spots in each of {len(self)} frames: {counts.min()} to {counts.max()}."

    def figure(self) -> "Figure":
        """The count against time, with its 95% band."""
        curve = np.array([*self.counts().values()][-3:])[..., None]
        return tables.plot_curves(self._axes, {"Spots in view": curve}, ["spots"], "Count")

    def _at(self, index: int, progress: Progress | None) -> Spots:
        if index not in self._found:
            self._found[index] = self._find(index, progress)
        return self._found[index]


def counts_path(table: Path) -> Path:
    """Where the counts go, beside a `table` of spots."""
    return table.with_name(f"{table.stem}_counts{table.suffix}")
