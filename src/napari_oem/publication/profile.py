"""The plot of a comparison's pictures along a line."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from napari_oem.bundle.calibration import Calibration
from napari_oem.restoration.compare import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Told apart without colour vision too, and the restored one on top.
_STYLES: dict[str, dict[str, Any]] = {
    "raw": {"color": "0.72", "linewidth": 0.7},
    "linear": {"color": "#0072b2", "linewidth": 1.0, "linestyle": "--"},
    "interpolated": {"color": "#009e73", "linewidth": 1.0},
    "restored": {"color": "#d55e00", "linewidth": 1.5},
}


def profile_figure(comparison: Comparison, line: ArrayLike, pixel_size: float | None) -> "Figure":
    """The profile as a figure of its own, with a plot for each channel."""
    from matplotlib.figure import Figure

    count = max(comparison.calibration.channels, 1)
    figure = Figure(figsize=(4.0, 1.5 + 1.2 * count), layout="constrained")
    plots = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    draw_profiles(plots, comparison, line, pixel_size)
    for plot in plots[:-1]:
        plot.set_xlabel("")
    handles = plots[0].get_lines()
    figure.legend(handles=handles, loc="outside upper center", ncols=2, frameon=False)
    return figure


def draw_profiles(
    plots: Any, comparison: Comparison, line: ArrayLike, pixel_size: float | None
) -> None:
    """Draw each channel's profiles on its own axes of `plots`."""
    distances, profiles = comparison.profile(line)
    unit = brightness_label(comparison.calibration)
    for channel, plot in enumerate(plots):
        for stage, values in profiles.items():
            own = values.reshape(len(values), -1)[:, channel]
            label = "raw (scaled)" if stage == "raw" else stage
            plot.plot(distances * (pixel_size or 1), own, label=label, **_STYLES[stage])
        plot.set_xlabel(f"Distance ({'µm' if pixel_size else 'px'})")
        plot.set_ylabel(f"Channel {channel}" if len(plots) > 1 else unit)
        plot.margins(x=0)
        plot.spines[["top", "right"]].set_visible(False)


def brightness_label(calibration: Calibration) -> str:
    """The name and unit of the values that `calibration` reads."""
    return "Brightness (flat = 1)" if calibration.flat_field else "Grey level"
