"""The "Compare" widget: one frame at four stages, side by side, with a profile."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from types import SimpleNamespace
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from napari.components import ViewerModel
from napari.layers import Image, Layer, Shapes
from qtpy.QtCore import QEventLoop, QTimer

import napari_oem as oem
from napari_oem.errors import InputError
from napari_oem.methods import METHODS
from napari_oem.plugin.forms.calibration_fields import ScaleFields
from napari_oem.plugin.forms.inputs import Bundle, BundleFields
from napari_oem.plugin.forms.method_fields import (
    MethodFields,
    Settings,
    adaptive_field,
    method_field,
    prior_words,
)
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.forms.plots import draw_preview
from napari_oem.plugin.forms.task import Task, explain
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.outputs import Output, pictures
from napari_oem.plugin.layers.placement import pixel_size_of
from napari_oem.plugin.widgets.compare_view import SideBySide, rehearse
from napari_oem.plugin.widgets.figure import Export, ExportButton, detail_on_screen
from napari_oem.progress import Progress, span

_LINES = ("line", "path")
_LINE_WIDTH = 0.004  # Of the frame, so that it shows before one zooms in.
_FIRST_LINE = 30  # Pitches: short enough to tell the curves apart.


@dataclass
class _Compared(Outcome):
    comparison: Any = None
    line: Any = None
    stages: list[list[Output]] = field(default_factory=list)


class Compare(Panel):
    """A frame and its flat in; raw, linear, interpolated and restored out, in the viewer's grid.

    For scripts, `comparison` is what `oem.compare` returned and `figure` is the profile.
    """

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        self.comparison: Any = None
        self._line: np.ndarray | None = None
        self._plotting: Task | None = None
        self._view = view = SideBySide(viewer)
        self._bundle = bundle = BundleFields(viewer)
        self._scale, method, adaptive = ScaleFields(), method_field(), adaptive_field()
        self._settings = MethodFields(lambda: method.value, tuple(METHODS), adaptive)
        bundle.is_uncoupled = self._settings.is_uncoupled
        export = ExportButton(self._export, lambda text: self._message.say(text))
        put_back = PushButton(name="put_back_button", text="Put the viewer back", gui_only=True)
        put_back.tooltip = "Take the four pictures away, and show your layers as they were."
        shown_when = bundle.shown_when | self._settings.shown_when
        shown_when |= dict.fromkeys((export, put_back), lambda: self.comparison is not None)
        super().__init__(
            viewer,
            "Is it really better? See the frame raw, interpolated in two ways, and restored. "
            "Then drag a line across any of them for a profile.",
            [*bundle.fields, *self._scale.fields, method, adaptive],
            self._settings.fields,
            shown_when,
            after_run=[export, put_back],
        )
        # The profile is the point of this widget, so it does not fold away with the numbers.
        form = self._form
        form.insertWidget(form.indexOf(self._report) + 1, self._plots)
        # napari must finish with the mouse before the line's layer is changed.
        self._replot = QTimer(self.native)
        self._replot.setSingleShot(True)
        self._replot.timeout.connect(self._plot)
        put_back.clicked.connect(self.put_back)
        view.settled.connect(self._on_settled)
        view.failed.connect(lambda error: self._tell([explain(error)]))
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)
        for layer in viewer.layers:
            self._watch(layer)

    def prepare(self) -> Job:
        bundle = self._bundle.read()
        bundle.scale = self._scale.read()
        return partial(_compare, bundle, self._settings.read())

    def on_closed(self) -> None:
        super().on_closed()
        self.put_back()

    def put_back(self) -> None:
        """End the comparison, and show the viewer as it was before."""
        self.comparison, self._line, self.results = None, None, []
        self._view.put_back()
        if self._is_open():
            self._plots.show_figure(None)
            self._report.say("")
            self.reset_choices()

    def wait(self) -> list[Layer]:
        super().wait()
        self._view.wait()
        while self._plotting is not None or (self._is_open() and self._replot.isActive()):
            loop = QEventLoop()
            QTimer.singleShot(10, loop.quit)
            loop.exec()
        return self.results

    def _present(self, outcome: Any, preview: bytes) -> None:
        super()._present(outcome, preview)
        self.comparison = outcome.comparison
        # The frame may have been given a pixel size just now.
        placement = Frames(outcome.source, self._viewer).layout.still().placement
        for output in chain(*outcome.stages):
            output.keywords |= placement.keywords()
        width = _LINE_WIDTH * max(self.comparison.mask.shape)
        self._view.show(outcome.source.name, outcome.stages, outcome.line, width)

    def _on_settled(self) -> None:
        if self.comparison is not None and self._view.lines and self._is_open():
            self.results = [layer for cell in self._view.cells for layer in cell]
            self.reset_choices()
            self._follow(self._view.lines[-1])

    def _on_inserted(self, event: Any) -> None:
        self._watch(event.value)
        self._make_way(event.value)

    def _on_toggled(self, event: Any) -> None:
        self._make_way(event.source)

    def _make_way(self, layer: Layer) -> None:
        """Another picture would cover one of the four, and pass for it."""
        is_other = isinstance(layer, Image) and layer.visible and not self._view.owns(layer)
        if is_other and self._view.is_shown:
            self.put_back()

    def _on_removed(self, event: Any) -> None:
        if self._view.owns(event.value):
            self.put_back()

    def _watch(self, layer: Layer) -> None:
        layer.events.visible.connect(self._on_toggled)
        if isinstance(layer, Shapes):
            layer.events.data.connect(self._on_drawn)
            if not self._view.is_busy:
                self._follow(layer)

    def _on_drawn(self, event: Any) -> None:
        if str(event.action) in ("added", "changed"):
            self._follow(event.source, [int(index) for index in event.data_indices])

    def _follow(self, shapes: Shapes, changed: list[int] | None = None) -> None:
        """Take the last of the lines in `shapes` that were drawn or moved."""
        if self.comparison is None or not self._view.cells or not self._is_open():
            return
        kinds = shapes.shape_type
        among = [index for index in changed or () if index < len(kinds)] or range(len(kinds))
        lines = [shapes.data[index] for index in among if kinds[index] in _LINES]
        if lines:
            picture = self._view.cells[0][0]
            self._line = np.array(
                [picture.world_to_data(shapes.data_to_world(p)) for p in lines[-1]]
            )
            self._replot.start(0)

    def _plot(self) -> None:
        if self._line is None or self._plotting is not None or not self._view.lines:
            return
        self._view.trace(self._line)
        size = pixel_size_of(self._view.cells[0][0])
        self._plotted = self._line
        self._plotting = Task(partial(_profile, self.comparison, self._line, size))
        self._plotting.finished.connect(self._on_plotted)
        self._plotting.start()

    def _on_plotted(self) -> None:
        task, self._plotting = self._plotting, None
        if task is None or self._line is None or not self._is_open():
            return
        if self._plotted is not self._line:
            self._plot()
        elif task.error is not None:
            self._tell([explain(task.error)])
        elif task.result is not None:
            self._plots.show_figure(*task.result)

    def _export(self) -> tuple[str, Export]:
        if self.comparison is None or self._view.is_busy or not self._view.cells:
            raise InputError("There is no comparison to export. Press Run first.")
        restored = self._view.cells[-1]
        calibration = self.comparison.calibration.with_pixel_size(pixel_size_of(restored[0]))
        return restored[0].name.removesuffix(" restored") + " compared", partial(
            oem.save_figure,
            comparison=replace(self.comparison, calibration=calibration),
            detail=detail_on_screen(restored[0]),
            line=self._line,
            contrast_limits=[layer.contrast_limits for layer in restored],
        )


def _compare(bundle: Bundle, settings: Settings, progress: Progress | None) -> Outcome:
    frames = bundle.frames
    calibration = bundle.calibrate(span(progress, 0, 0.2))
    if settings.uncoupled:
        calibration = calibration.with_coupling(oem.Coupling.none())
    comparison = oem.compare(
        frames.displayed, calibration, progress=span(progress, 0.2, 0.95), **settings.keywords()
    )
    fit = comparison.restoration.fit
    stages = [
        pictures(
            stage,
            SimpleNamespace(image=picture),
            frames.layout.still(),
            example=comparison.restoration,
            role="comparison",
        )
        for stage, picture in comparison.panels.items()
    ]
    line = _first_line(comparison)
    rehearse(line)
    which = f" Frame {frames.shown}." if frames.count > 1 else ""
    return _Compared(
        frames.layer,
        report=fit.summary(),
        summary=f"{fit.method.upper()}, {prior_words(comparison.restoration.adaptive)}.{which}",
        pixel_size=calibration.pixel_size,
        verdicts=oem.verdicts(frames.displayed, calibration, fit),
        comparison=comparison,
        line=line,
        stages=stages,
    )


def _first_line(comparison: Any) -> np.ndarray:
    """Across the part with the most edges, so that there is a profile before one is drawn."""
    from napari_oem.publication.figure import busiest_point

    calibration = comparison.calibration
    length = min(_FIRST_LINE * calibration.pitch, np.ptp(calibration.cores[:, 1]) / 2)
    middle = busiest_point(comparison.linear, comparison.mask, length)
    return np.add(middle, [(0, -length / 2), (0, length / 2)])


def _profile(comparison: Any, line: np.ndarray, pixel_size: float | None, _: Progress) -> tuple:
    from napari_oem.publication.profile import profile_figure

    figure = profile_figure(comparison, line, pixel_size)
    return figure, draw_preview(figure)
