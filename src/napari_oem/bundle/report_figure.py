"""The plots of a calibration's report, in a column that fits a narrow dock."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import ndimage
from scipy.spatial import KDTree

from napari_oem.bundle.calibrated import Calibrated
from napari_oem.defaults import CHANNEL_COLOURS

_MAP_PIXELS = 420
_CLOSE_UP = 5.5  # Pitches from its middle to its edge.
_TEXT = 9
_RGB = ("red", "green", "blue")
_ON_WHITE = {"cyan": "darkturquoise", "yellow": "goldenrod"}


def draw(
    calibration: Calibrated, gaps: np.ndarray, spacings: np.ndarray, noise: np.ndarray
) -> Figure:
    """The figure. `gaps` are ``(M, 2)`` places, and `noise` is ``(cores, channels)``."""
    figure = Figure(figsize=(4.2, 7.6), layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=[1, 1.08])
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    _gain_map(top.subplots(), calibration, gaps)
    (close_up, pitch), (noises, coupling) = bottom.subplots(2, 2)
    _close_up(close_up, calibration)
    _histograms(pitch, spacings[:, None], "Neighbour distance", "px")
    if calibration.flat_field:
        _histograms(noises, 100 * noise, "Noise of a core", "% of the flat")
    else:
        _histograms(noises, noise, "Noise of a core", "grey levels")
    _coupling(coupling, calibration)
    for axes in figure.axes:
        axes.tick_params(labelsize=_TEXT)
    return figure


def _gain_map(axes: Axes, calibration: Calibrated, gaps: np.ndarray) -> None:
    cores, pitch = calibration.cores, calibration.pitch
    gain = calibration.gain.reshape(len(cores), -1).mean(axis=1)
    if not calibration.flat_field:
        peaks = ndimage.map_coordinates(calibration.field.flat.sum(axis=0), cores.T, order=1)
        gain = peaks / (np.median(peaks) or 1)
    low, high = cores.min(axis=0) - pitch, cores.max(axis=0) + pitch
    step = (high - low).max() / _MAP_PIXELS
    grid = np.mgrid[low[0] : high[0] : step, low[1] : high[1] : step]
    nearest = KDTree(cores).query(np.moveaxis(grid, 0, -1), distance_upper_bound=0.8 * pitch)[1]
    reach = float(np.clip(np.quantile(np.abs(gain - 1), 0.98), 0.1, 1))
    shown = axes.imshow(
        np.append(gain, np.nan)[nearest],
        extent=(low[1], high[1], high[0], low[0]),
        vmin=1 - reach,
        vmax=1 + reach,
        cmap="viridis",
    )
    axes.figure.colorbar(shown, ax=axes, shrink=0.8, pad=0.02)
    dead = np.vstack([cores[calibration.dead & ~calibration.saturated], gaps])
    for places, label, colour in (
        (cores[calibration.saturated], "saturated", "red"),
        (dead, "dead or gap", "black"),
    ):
        size = 9 if len(places) < 300 else 2
        label = f"{label} ({len(places):,})"
        axes.scatter(places[:, 1], places[:, 0], s=size, c=colour, linewidths=0, label=label)
    if calibration.unresolved.any():
        blurred = np.append(calibration.unresolved, False)[nearest]
        axes.contourf(grid[1], grid[0], blurred, [0.5, 1], colors="none", hatches=["//"])
    legend = axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=2,
        fontsize=_TEXT,
        frameon=False,
        handletextpad=0,
        columnspacing=0.8,
        borderaxespad=0,
    )
    for handle in legend.legend_handles:
        handle.set(sizes=[20])  # type: ignore[union-attr]
    what = "Gain" if calibration.flat_field else "Brightness"
    hatched = "\nHatched: out of focus" if calibration.unresolved.any() else ""
    axes.set_title(f"{what} of {len(cores):,} cores{hatched}", fontsize=_TEXT + 1)
    axes.set_axis_off()


def _close_up(axes: Axes, calibration: Calibrated) -> None:
    cores, reach = calibration.cores, _CLOSE_UP * calibration.pitch
    live = cores[~calibration.dead]
    middle = live[np.hypot(*(live - live.mean(axis=0)).T).argmin()]
    top, left = np.maximum(middle - reach, 0).astype(int)
    bottom, right = np.minimum(middle + reach + 1, calibration.shape).astype(int)
    patch = calibration.field.flat[:, top:bottom, left:right].sum(axis=0)
    extent = (left - 0.5, right - 0.5, bottom - 0.5, top - 0.5)
    axes.imshow(patch, extent=extent, cmap="gray", interpolation="nearest")
    near = cores[(np.abs(cores - middle) < reach).all(axis=1)]
    axes.plot(*near.T[::-1], ".", color="red", markersize=2.5, scalex=False, scaley=False)
    axes.set_title("Cores on the flat", fontsize=_TEXT + 1)
    axes.set_axis_off()


def _histograms(axes: Axes, values: np.ndarray, title: str, unit: str) -> None:
    low, high = np.quantile(values, [0.001, 0.99])
    margin = 0.05 * max(high - low, 0.1 * high, 1e-9)
    edges = np.linspace(low - margin, high + margin, 36)
    for column, colour in zip(values.T, _colours(values.shape[1]), strict=True):
        counts = np.histogram(column, edges)[0]
        axes.stairs(counts, edges, color=colour, fill=values.shape[1] == 1, linewidth=1.2)
    axes.set_title(title, fontsize=_TEXT + 1)
    axes.set_xlabel(unit, fontsize=_TEXT)
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.set_yticks([])
    axes.spines[["left", "top", "right"]].set_visible(False)


def _coupling(axes: Axes, calibration: Calibrated) -> None:
    count = len(calibration.couplings)
    for channel, colour in enumerate(_colours(count)):
        shares = 100 * np.array(calibration.couplings[channel].shares(calibration.pitch))
        places = np.arange(3) + (channel - (count - 1) / 2) * 0.8 / count
        bars = axes.bar(places, shares, 0.8 / count, color=colour, label=str(channel))
        if count == 1:
            axes.bar_label(bars, fmt="%.0f", fontsize=_TEXT)
    if count > 1:
        axes.legend(
            title="channel",
            fontsize=_TEXT - 1,
            title_fontsize=_TEXT - 1,
            frameon=False,
            handlelength=0.8,
            labelspacing=0.1,
            borderaxespad=0,
            loc="upper right",
        )
    axes.set_xticks(range(3), ["own", "ring 1", "ring 2"])
    axes.set_ylim(0, 112)
    axes.set_title("Coupling, %", fontsize=_TEXT + 1)
    axes.spines[["top", "right"]].set_visible(False)


def _colours(count: int) -> tuple[str, ...]:
    colours = {1: ("gray",), 3: _RGB}.get(count, CHANNEL_COLOURS[:count])
    return tuple(_ON_WHITE.get(colour, colour) for colour in colours)
