"""Pictures in a row, at a journal's column width, with scale bars and a magnified detail."""

import math
import string
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_oem.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FONT_SIZE = 7.0  # Points.

# In millimetres.
_ONE_COLUMN, _TWO_COLUMNS = 88.0, 180.0
_GAP, _TITLE, _COLOUR_BAR, _PLOTS, _PLOT_LABELS = 1.5, 4.5, 11.0, 30.0, 11.0
_INCH = 25.4

_LONGEST_BAR = 0.3  # Of the picture's width.
_MARK = "#ffd21f"
_STAINS = np.array([(0, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 0)], np.float32)  # As in the viewer.


@dataclass(frozen=True, eq=False)
class Panel:
    """One ``(H, W[, C])`` picture and how it is shown. Colour has no colour bar."""

    title: str
    picture: np.ndarray
    limits: Any  # Black and white: numbers, or one for each channel.
    unit: str = ""  # Neighbours that share this, their limits and their colours share one bar.
    colours: Any = "gray"  # A matplotlib colormap, or (C, 3) tints of channels.
    gamma: float = 1.0


class Window(NamedTuple):
    """A part of the pictures, in whole pixels."""

    top: int
    left: int
    height: int
    width: int

    @classmethod
    def around(cls, mask: np.ndarray) -> "Window":
        """The least window that holds all of `mask`."""
        rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            return cls(0, 0, *mask.shape)
        return cls(rows[0], columns[0], rows[-1] + 1 - rows[0], columns[-1] + 1 - columns[0])

    def detail(self, row: float, column: float, width: float) -> "Window":
        """A window of this one's proportions about a point, moved to lie within this one."""
        is_inside = 0 <= row - self.top < self.height and 0 <= column - self.left < self.width
        if not (is_inside and 2 <= width < math.inf):
            raise InputError(
                f"The detail must be 2 px wide or more, about a point in rows {self.top} to "
                f"{self.top + self.height - 1} and columns {self.left} to "
                f"{self.left + self.width - 1}, where the bundle is."
            )
        width = min(round(width), self.width)
        height = max(round(width * self.height / self.width), 1)
        top = self.top + np.clip(round(row - self.top - height / 2), 0, self.height - height)
        left = self.left + np.clip(round(column - self.left - width / 2), 0, self.width - width)
        return Window(int(top), int(left), height, width)


def draw_figure(
    panels: Sequence[Panel],
    windows: Sequence[Window],
    pixel_size: float | None,
    line: np.ndarray | None = None,
    plots: int = 0,
) -> tuple["Figure", list[Any]]:
    """A row of `panels` for each window, and below them `plots` empty axes, which are returned."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    count = len(panels)
    width = _ONE_COLUMN if count == 1 else _TWO_COLUMNS
    across = (width - _GAP * (count + 1)) / count
    down = across * windows[0].height / windows[0].width
    below_pictures = _TITLE + len(windows) * (down + _GAP)
    below_bars = below_pictures + _COLOUR_BAR * any(map(_has_colour_bar, panels))
    height = below_bars + (_TITLE + _PLOTS + _PLOT_LABELS) * bool(plots)
    figure = Figure(figsize=(width / _INCH, height / _INCH))

    def axes_at(left: float, top: float, wide: float, tall: float) -> Any:
        axes = figure.add_axes(
            (left / width, 1 - (top + tall) / height, wide / width, tall / height)
        )
        axes.tick_params(labelsize=FONT_SIZE, length=2, pad=1.5)
        return axes

    for number, panel in enumerate(panels):
        left = _GAP + number * (across + _GAP)
        for row, window in enumerate(windows):
            axes = axes_at(left, _TITLE + row * (down + _GAP), across, down)
            drawn = _draw_picture(axes, panel, window)
            _mark(axes, windows[row + 1 :], line)
            _draw_scale_bar(axes, window, pixel_size)
            if row == 0:
                letter = f"({string.ascii_lowercase[number]}) " * (count > 1)
                words = {"fontsize": FONT_SIZE + 1, "parse_math": False}
                axes.set_title(letter + panel.title, loc="left", pad=3, **words)
        is_last_alike = number + 1 == count or _look(panels[number + 1]) != _look(panel)
        if _has_colour_bar(panel) and is_last_alike:
            bar = axes_at(left + 0.08 * across, below_pictures, 0.84 * across, 2)
            figure.colorbar(drawn, cax=bar, orientation="horizontal", ticks=MaxNLocator(4))
            bar.xaxis.get_offset_text().set_fontsize(FONT_SIZE)
            bar.set_xlabel(panel.unit, fontsize=FONT_SIZE, labelpad=1.5)

    each = width / max(plots, 1)
    return figure, [
        axes_at(number * each + 13, below_bars + _TITLE, each - 13 - 2 * _GAP, _PLOTS)
        for number in range(plots)
    ]


def busiest_point(picture: np.ndarray, mask: np.ndarray, width: float) -> tuple[int, int]:
    """The middle of the square of this `width`, well inside `mask`, that has the most edges."""
    grey = np.atleast_3d(np.nan_to_num(picture)).sum(axis=2, dtype=np.float32)
    edges = np.hypot(*np.gradient(grey)) * ndimage.binary_erosion(mask)
    size = max(round(width), 1)
    busy, inside = (
        ndimage.uniform_filter(each, size, np.float32, mode="constant")
        for each in (edges, mask * 1.0)
    )
    row, column = np.unravel_index(np.argmax((busy + 1e-20) * inside**16 * mask), mask.shape)
    return int(row), int(column)


def scale_bar(width: float, pixel_size: float | None) -> tuple[float, str]:
    """The length in pixels, and the label, of a round bar for a picture `width` pixels wide."""
    longest = _LONGEST_BAR * width * (pixel_size or 1)
    decade = 10.0 ** math.floor(math.log10(longest))
    length = decade * max(step for step in (1, 2, 5) if step == 1 or step * decade <= longest)
    if pixel_size is None:
        return length, f"{length:g} px"
    return length / pixel_size, f"{length / 1000:g} mm" if length >= 1000 else f"{length:g} µm"


def _has_colour_bar(panel: Panel) -> bool:
    return panel.picture.ndim == 2 or panel.picture.shape[2] == 1


def _look(panel: Panel) -> tuple:
    return panel.unit, np.ravel(panel.limits).tolist(), str(panel.colours), panel.gamma


def _draw_picture(axes: Any, panel: Panel, window: Window) -> Any:
    from matplotlib.colors import PowerNorm

    top, left, height, width = window
    part = np.nan_to_num(panel.picture[top : top + height, left : left + width].astype(np.float32))
    low, high = np.asarray(panel.limits, np.float32)
    if _has_colour_bar(panel):
        part = part.reshape(height, width)
        look = {"cmap": panel.colours, "norm": PowerNorm(panel.gamma, low, high)}
    else:
        channels = part.shape[2]
        usual = np.eye(3) if channels == 3 else _STAINS[:channels]
        tints = usual if isinstance(panel.colours, str) else panel.colours
        part = np.clip(np.clip((part - low) / (high - low), 0, 1) ** panel.gamma @ tints, 0, 1)
        look = {}
    extent = (left - 0.5, left + width - 0.5, top + height - 0.5, top - 0.5)
    drawn = axes.imshow(part, extent=extent, aspect="auto", **look)
    axes.set_autoscale_on(False)
    axes.set_axis_off()
    return drawn


def _mark(axes: Any, details: Sequence[Window], line: np.ndarray | None) -> None:
    from matplotlib.patches import Rectangle

    for top, left, height, width in details:
        corner = (left - 0.5, top - 0.5)
        axes.add_patch(Rectangle(corner, width, height, fill=False, color=_MARK, linewidth=0.6))
    if line is not None:
        axes.plot(*line.T[::-1], color="#35d6ff", linewidth=0.6, marker="o", ms=1.5, markevery=[0])


def _draw_scale_bar(axes: Any, window: Window, pixel_size: float | None) -> None:
    from matplotlib.font_manager import FontProperties
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    length, label = scale_bar(window.width, pixel_size)
    bar = AnchoredSizeBar(
        axes.transData,
        length,
        label,
        "lower right",
        pad=0.25,
        borderpad=0.3,
        sep=1.5,
        color="white",
        size_vertical=0.012 * window.width,
        fill_bar=True,
        label_top=True,
        fontproperties=FontProperties(size=FONT_SIZE),
    )
    bar.patch.set(facecolor="black", alpha=0.6, linewidth=0)
    bar.size_bar.get_children()[0].set_linewidth(0)  # An outline would lengthen the bar.
    axes.add_artist(bar)
