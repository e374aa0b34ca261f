"""Saving a figure, with its caption and methods paragraph beside it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from napari_oem.bundle.calibration import Calibration
from napari_oem.defaults import COMPARED, PANELS
from napari_oem.errors import InputError
from napari_oem.io.export.contrast import display_range
from napari_oem.io.export.record import as_limits
from napari_oem.io.export.staging import staged
from napari_oem.publication.figure import FONT_SIZE, Panel, Window, busiest_point, draw_figure
from napari_oem.publication.paragraph import check_comparison, describe, methods_paragraph
from napari_oem.publication.profile import brightness_label, draw_profiles
from napari_oem.restoration.compare import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".pdf", ".png", ".svg", ".tif", ".tiff")
_DOTS_AN_INCH = 600
_DETAIL_WIDTH = 30  # Pitches: few enough that single cores show in print.
_TITLES_AND_CAPTIONS = {
    "raw": ("Raw", "the raw frame, scaled to the brightness of the others"),
    "linear": ("Linear", "linear interpolation between the cores"),
    "interpolated": ("Interpolated", "Gaussian-process interpolation without deconvolution"),
    "restored": ("Restored", "the restored picture"),
    "uncertainty": ("Uncertainty", "the standard deviation of the restored picture"),
}


def save_figure(
    path: str | os.PathLike[str],
    comparison: Comparison,
    *,
    panels: Sequence[str] = COMPARED,
    detail: tuple[float, float, float] | bool = True,
    line: ArrayLike | None = None,
    contrast_limits: ArrayLike | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Save a figure for a paper, and its caption and `methods_paragraph` as ``NAME_methods.txt``.

    The scale bars are in µm if the calibration has a pixel size, and otherwise in pixels.

    Parameters
    ----------
    path : path
        Ends in ``.pdf``, ``.svg``, ``.png`` or ``.tif``.
    comparison : Comparison
        From `compare`.
    panels : sequence of str
        Any of "raw", "linear", "interpolated", "restored" and "uncertainty".
    detail : (row, column, width) in pixels, or bool
        The part to magnify in a second row. True takes the busiest part of a large bundle.
    line : (K, 2) array, optional
        (row, column) points, along which a profile is plotted.
    contrast_limits : (black, white), or one such pair for each channel, optional
        For all panels but the uncertainty.
    overwrite : bool

    Returns
    -------
    list of Path
        The figure, then the text.

    Examples
    --------
    >>> import tempfile, napari_oem as oem
    >>> probe = oem.simulation.Probe((96, 96))
    >>> frame = probe.frame(oem.simulation.tissue((96, 96)))
    >>> comparison = oem.compare(frame, oem.calibrate(probe.flat(), core_spacing=3.5))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in oem.save_figure(f"{folder}/lung.pdf", comparison)]
    ['lung.pdf', 'lung_methods.txt']
    """
    check_comparison(comparison)
    figure_paths(Path(path))
    names = [panels] if isinstance(panels, str) else list(dict.fromkeys(panels))
    if not names or not set(names) <= set(PANELS):
        raise InputError(f"Choose the panels from {', '.join(PANELS)}.")
    calibration = comparison.calibration
    wanted = comparison.contrast_limits if contrast_limits is None else contrast_limits
    pairs = as_limits(wanted, max(calibration.channels, 1))
    limits = pairs[0] if len(set(pairs)) == 1 else np.transpose(pairs)
    windows = _windows(comparison.linear, comparison.mask, detail, calibration.pitch)
    if line is not None:
        comparison.profile(line)  # Refuses what is no line.
        line = np.asarray(line, float)
    shown = [_panel(comparison, name, limits) for name in names]
    figure, plots = draw_figure(
        shown,
        windows,
        calibration.pixel_size,
        line,
        0 if line is None else max(calibration.channels, 1),
    )
    if line is not None:
        _fill_in(plots, comparison, line)
    caption = _caption(names, shown[0], len(windows) > 1, has_line=line is not None)
    text = f"{caption}\n\n{methods_paragraph(comparison)}"
    return _write(Path(path), figure, text, overwrite=overwrite)


def save_picture(
    path: Path,
    panel: Panel,
    settings: Mapping[str, Any],
    calibration: Calibration,
    *,
    detail: Any,
    overwrite: bool,
) -> list[Path]:
    """As `save_figure`, for one restored picture and the `settings` that it was made with."""
    mask = np.count_nonzero(np.atleast_3d(np.nan_to_num(panel.picture)), axis=2) > 0
    windows = _windows(panel.picture, mask, detail, calibration.pitch)
    panel = replace(panel, unit=brightness_label(calibration))
    caption = _caption(["restored"], panel, len(windows) > 1, has_line=False)
    text = f"{caption}\n\n{describe(settings, calibration)}"
    figure = draw_figure([panel], windows, calibration.pixel_size)[0]
    return _write(path, figure, text, overwrite=overwrite)


def _windows(picture: np.ndarray, mask: np.ndarray, detail: Any, pitch: float) -> list[Window]:
    """The whole bundle, and then any `detail` as `save_figure` takes it."""
    whole, width = Window.around(mask), _DETAIL_WIDTH * pitch
    if detail is True and whole.width > 2 * width:
        detail = *busiest_point(picture, mask, width), width
    if detail is None or isinstance(detail, bool):
        return [whole]
    if np.shape(detail) != (3,):
        raise InputError(f"The detail is a (row, column, width) in pixels, not {detail!r}.")
    return [whole, whole.detail(*detail)]


def figure_paths(path: Path) -> list[Path]:
    """The figure's path and its text's. Raises `InputError` for a format that is not offered."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot save a figure as {path.name}. End it in {', '.join(SUFFIXES)}.")
    return [path, path.with_name(f"{path.stem}_methods.txt")]


def _write(path: Path, figure: "Figure", text: str, *, overwrite: bool) -> list[Path]:
    """Write both files, or neither."""
    import matplotlib

    paths, kind = figure_paths(path), path.suffix.lower()[1:]
    extras: dict[str, Any] = {"pil_kwargs": {"compression": "tiff_lzw"}} if "tif" in kind else {}
    # Journals want text that can be edited, and a user's own style must not resize the page.
    style: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "savefig.bbox": None}
    for drawn in (drawn for axes in figure.axes for drawn in axes.images):
        # Vector files hold the very pixels. Others resample them, which must not leave a moiré.
        drawn.set_interpolation("none" if kind in ("pdf", "svg") else "antialiased")
    words = f"{text}\n".encode()
    # The same figure in a second format shares the first one's text.
    is_written = paths[1].is_file() and paths[1].read_bytes() == words
    wanted = paths[:1] if is_written else paths
    with staged(wanted, overwrite=overwrite) as scratch_of, matplotlib.rc_context(style):
        figure.savefig(scratch_of[path], format=kind, dpi=_DOTS_AN_INCH, **extras)
        if not is_written:
            scratch_of[paths[1]].write_bytes(words)
    return paths


def _panel(comparison: Comparison, name: str, limits: Any) -> Panel:
    title = _TITLES_AND_CAPTIONS[name][0]
    if name in COMPARED:
        return Panel(
            title, comparison.panels[name], limits, brightness_label(comparison.calibration)
        )
    spread = comparison.restoration.uncertainty
    # The rim is far less sure than the rest, and would outshine it.
    white = min(display_range([spread])[1], 3 * float(np.nanmedian(spread)))
    return Panel(title, spread, (0.0, white), "Standard deviation", "magma")


def _fill_in(plots: list[Any], comparison: Comparison, line: np.ndarray) -> None:
    draw_profiles(plots, comparison, line, comparison.calibration.pixel_size)
    for plot in plots:
        plot.xaxis.label.set_fontsize(FONT_SIZE)
        plot.yaxis.label.set_fontsize(FONT_SIZE)
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    plots[0].legend(ncols=4, frameon=False, fontsize=FONT_SIZE, columnspacing=1, **above)


def _caption(names: list[str], first: Panel, has_detail: bool, *, has_line: bool) -> str:
    parts = [
        f"({letter}) " * (len(names) > 1) + _TITLES_AND_CAPTIONS[name][1]
        for letter, name in zip("abcde", names, strict=False)
    ]
    sentences = [f"Figure: {'; '.join(parts)}."]
    if names[0] != "uncertainty":
        black, white = ("/".join(f"{n:.3g}" for n in np.ravel(each)) for each in first.limits)
        how = "linearly" if first.gamma == 1 else f"with a gamma of {first.gamma:.2g}"
        sentences.append(f"Brightness is shown {how} from {black} to {white}.")
    if has_detail:
        sentences.append("The second row magnifies the yellow box.")
    if has_line:
        sentences.append("The profile runs along the blue line, from its dot.")
    return " ".join(sentences)
