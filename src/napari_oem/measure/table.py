"""Measurements as tidy tables, with units in the headings, and as curves against time."""

import csv
import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_oem.io.atomic import atomic_path
from napari_oem.io.tables.text import as_text
from napari_oem.measure.frames import Axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = dict[str, np.ndarray]

STDS_IN_INTERVAL = 1.96  # Each side of the mean, for 95%.
BRIGHTNESS = {"flat": "share of the flat", "grey": "grey levels"}


def time_columns(axes: Axes, rows: np.ndarray) -> Table:
    """The frame's number and, if known, its time, for `rows` that index the frames."""
    columns = {"frame": np.asarray(axes.frames)[rows]}
    return columns if axes.times is None else columns | {"time_s": axes.times[rows]}


def channel_names(axes: Axes, count: int) -> np.ndarray:
    """The channels' own names if they differ, or else their numbers."""
    names = axes.channel_names or ()
    return np.array(names) if len(set(names)) == len(names) == count else np.arange(count)


def write_table(
    path: str | os.PathLike[str], table: Mapping[str, np.ndarray], *, overwrite: bool
) -> None:
    """Write CSV, whole or not at all. A number that is missing is an empty cell."""
    with (
        atomic_path(path, overwrite=overwrite) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(table)
        writer.writerows(map(_cell, row) for row in zip(*table.values(), strict=True))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.15g}"
    return value


def plot_curves(
    axes: Axes, panels: Mapping[str, np.ndarray], names: Sequence[str], quantity: str
) -> "Figure":
    """A plot for each of `panels`, which are ``(3, T, curves)``: values, then their band's ends."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure((5, 1 + 2.2 * len(panels)), layout="constrained")
    plots = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    when = np.asarray(axes.frames) if axes.times is None else axes.times
    for plot, (title, (values, low, high)) in zip(plots, panels.items(), strict=True):
        plot.set_title(title, parse_math=False)
        plot.set_ylabel(quantity)
        if len(when) == 1:
            plot.errorbar(names, values[0], [values[0] - low[0], high[0] - values[0]], fmt="o")
            continue
        for curve, name in enumerate(names):
            [line] = plot.plot(when, values[:, curve], label=name, linewidth=1)
            band = low[:, curve], high[:, curve]
            plot.fill_between(when, *band, color=line.get_color(), alpha=0.25, linewidth=0)
        plots[-1].set_xlabel("Frame" if axes.times is None else "Time (s)")
        plot.xaxis.set_major_locator(MaxNLocator(8, integer=axes.times is None))
    if len(when) > 1 and len(names) > 1:
        figure.legend(*plots[0].get_legend_handles_labels(), loc="outside right upper")
    return figure
