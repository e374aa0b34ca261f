"""The button that exports a figure for a paper, with its methods paragraph."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QEventLoop
from qtpy.QtWidgets import QFileDialog

from napari_oem.errors import InputError
from napari_oem.plugin.forms.plots import DRAWING
from napari_oem.plugin.forms.task import Task, explain
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.placement import pixel_size_of

_FORMATS = {
    "PDF (*.pdf)": ".pdf",
    "PNG (*.png)": ".png",
    "SVG (*.svg)": ".svg",
    "TIFF (*.tif)": ".tif",
}
_ZOOMED_IN = 0.5  # Of the picture's width.

Export = Callable[..., list[Path]]  # Called on a worker, as ``export(path, overwrite=...)``.


class ExportButton(PushButton):
    """Asks for a file name, exports in the background, and hands the outcome to `tell`.

    `prepare` reads the viewer, and returns a name to suggest and the export.
    """

    def __init__(self, prepare: Callable[[], tuple[str, Export]], tell: Callable[[str], Any]):
        super().__init__(name="figure_button", text="Export figure…", gui_only=True)
        self.tooltip = (
            "Save a figure with a scale bar, and a methods paragraph beside it.\n"
            "It has the viewer's contrast. Zoom in first to choose the part to magnify."
        )
        self._prepare, self._tell = prepare, tell
        self._task: Task | None = None
        self.clicked.connect(self._ask)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Start the export, with no dialog."""
        if self._task is not None:
            return
        try:
            export = self._prepare()[1]
        except InputError as error:
            self._tell(str(error))
            return
        self._task = Task(lambda _progress: _export(export, Path(path), overwrite))
        self._task.finished.connect(self._on_finished)
        self.native.destroyed.connect(self._task.cancel)
        self.enabled = False
        self._tell("Drawing the figure…")
        self._task.start()

    def wait(self) -> None:
        """Return once the export has ended."""
        if self._task is not None:
            loop = QEventLoop()
            self._task.finished.connect(loop.quit)
            loop.exec()

    def _ask(self) -> None:
        try:
            name = re.sub(r"[^\w.-]+", "_", self._prepare()[0])
        except InputError as error:
            self._tell(str(error))
            return
        typed, kind = QFileDialog.getSaveFileName(
            self.native, "Export figure", f"{name}.pdf", ";;".join(_FORMATS)
        )
        if typed:
            is_whole = Path(typed).suffix.lower() in (*_FORMATS.values(), ".tiff")
            # The dialog has asked about replacing only the very name that was typed.
            path = typed if is_whole else typed + _FORMATS.get(kind, ".pdf")
            self.save(path, overwrite=is_whole and Path(typed).exists())

    def _on_finished(self) -> None:
        task, self._task = self._task, None
        if task is None or task.cancelled:
            return
        self.enabled = True
        if task.error is not None:
            self._tell(explain(task.error))
        else:
            figure, text = task.result
            self._tell(f"Saved {figure}, with its methods paragraph in {text.name}.")


class FigureButton(ExportButton):
    """Exports the restored layer that `layer()` gives, as the viewer shows it."""

    def __init__(
        self, viewer: ViewerModel, layer: Callable[[], Any], tell: Callable[[str], Any]
    ) -> None:
        super().__init__(lambda: _export_of_layer(viewer, layer()), tell)


def detail_on_screen(layer: Image) -> tuple[float, float, float] | bool:
    """The (row, column, width) that the viewer has zoomed in on, or else True."""
    corners = np.asarray(layer.corner_pixels, float)[:, -2:]
    size = np.ptp(corners, axis=0)
    if size.min() < 2 or size.min() > _ZOOMED_IN * min(layer.level_shapes[0][: layer.ndim][-2:]):
        return True
    row, column = corners.mean(axis=0)
    return float(row), float(column), float(size.min())


def _export(export: Export, path: Path, overwrite: bool) -> list[Path]:
    # matplotlib's text layout is shared between figures.
    with DRAWING:
        return export(path, overwrite=overwrite)


def _export_of_layer(viewer: ViewerModel, layer: Any) -> tuple[str, Export]:
    settings = layer.metadata.get("settings") if isinstance(layer, Image) else None
    if not settings or "calibration" not in layer.metadata:
        raise InputError("There is no restored picture to export. Run Restore first.")
    # Channels that are not colours have a layer each.
    channels = [
        other
        for other in viewer.layers
        if other.metadata.get("settings") is settings
        and other.metadata.get("role") == layer.metadata.get("role")
        and "channel_name" in other.metadata
        and other.visible
    ] or [layer]
    shown = [
        (Frames(each, viewer), tuple(each.contrast_limits), each.colormap.map([1.0])[0, :3])
        for each in channels
    ]
    colours = layer.colormap.map(np.linspace(0, 1, 256))
    look = {"gamma": layer.gamma, "colours": colours, "detail": detail_on_screen(layer)}
    return layer.name, partial(
        _save_layer, shown, dict(layer.metadata), pixel_size_of(layer), **look
    )


def _save_layer(
    shown: list[tuple[Frames, Any, np.ndarray]],
    metadata: dict[str, Any],
    pixel_size: float | None,
    path: Path,
    *,
    gamma: float,
    colours: Any,
    detail: Any,
    overwrite: bool,
) -> list[Path]:
    from matplotlib.colors import ListedColormap

    from napari_oem.publication.figure import Panel
    from napari_oem.publication.save import save_picture

    frames, limits, tints = zip(*shown, strict=True)
    if len(shown) > 1:
        picture = np.stack([each.displayed for each in frames], axis=-1)
        panel = Panel("", picture, np.transpose(limits), colours=np.array(tints), gamma=gamma)
    else:
        picture = frames[0].displayed
        colours = ListedColormap(colours) if picture.ndim == 2 else "gray"
        panel = Panel("", picture, limits[0], colours=colours, gamma=gamma)
    return save_picture(
        path,
        panel,
        metadata["settings"],
        metadata["calibration"].with_pixel_size(pixel_size),
        detail=detail,
        overwrite=overwrite,
    )
