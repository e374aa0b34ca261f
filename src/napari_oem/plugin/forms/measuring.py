"""What the widgets that turn frames into a table share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import PushButton, Widget
from napari.components import ViewerModel

from napari_oem.plugin.forms.dialogs import ask_where_to_save
from napari_oem.plugin.forms.fields import frame_numbers_field
from napari_oem.plugin.forms.inputs import Bundle, BundleFields
from napari_oem.plugin.forms.panel import Outcome, Panel
from napari_oem.plugin.forms.task import explain, run_and_wait
from napari_oem.plugin.layers.clips import frames_asked_for
from napari_oem.plugin.layers.image_frames import Frames, has_slider
from napari_oem.plugin.layers.placement import pixel_size_of
from napari_oem.progress import Progress

if TYPE_CHECKING:
    from napari_oem.bundle.calibration import Calibration
    from napari_oem.measure.frames import Axes


@dataclass
class Measured(Outcome):
    measurement: Any = None


class MeasuringPanel(Panel):
    """A bundle, some of its frames, and a button that saves the table.

    For scripts: `measurement` is the last run's result, and `save(path)` writes it.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        purpose: str,
        bundle: BundleFields,
        fields: Sequence[Widget],
        advanced: Sequence[Widget] = (),
    ) -> None:
        self._bundle, self._table_name = bundle, ""
        self.measurement: Any = None
        numbers = frame_numbers_field("all", "Which frames to measure, such as 0-99.")
        save = PushButton(name="save_button", text="Save the table…", gui_only=True)
        save.tooltip = "Write the table as CSV, with units in its headings."
        shown_when = dict(bundle.shown_when)
        shown_when[numbers] = lambda: has_slider(bundle.frame.value)
        shown_when[save] = lambda: self.measurement is not None
        fields = [*bundle.fields, *fields, numbers]
        super().__init__(viewer, purpose, fields, advanced, shown_when, [save])
        save.clicked.connect(self._ask_and_save)

    def run(self) -> None:
        if not self.running:
            self.measurement = None
        super().run()

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        self.measurement.save(path, overwrite=overwrite)

    def _numbers(self, frames: Frames) -> list[int]:
        text = self.frame_numbers.value.strip()
        is_chosen = text and frames.count > 1
        return frames_asked_for(text, frames) if is_chosen else list(range(frames.count))

    def _present(self, outcome: Any, preview: bytes) -> None:
        self.measurement, self._table_name = outcome.measurement, outcome.source.name
        super()._present(outcome, preview)

    def _ask_and_save(self) -> None:
        path = ask_where_to_save(self.native, f"{self._table_name} table", "table", ".csv")
        if path is not None:
            try:
                run_and_wait(lambda _: self.save(path, overwrite=True), "Saving the table")
            except Exception as error:
                self._tell([explain(error)])


class _SomeFrames:
    """Chosen frames of a stack, none of them read or copied."""

    def __init__(self, stack: Any, numbers: list[int]) -> None:
        self._stack, self._numbers = stack, numbers
        self.shape = (len(numbers), *stack.shape[1:])

    def __getitem__(self, index: int) -> np.ndarray:
        return np.asarray(self._stack[self._numbers[index]])


def open_bundle(
    bundle: Bundle, numbers: list[int], progress: Progress | None
) -> "tuple[Any, Calibration, Axes]":
    """The frames with these `numbers`, their calibration, and their tables' units. For a worker."""
    from napari_oem.measure.frames import axes_of

    frames, layout = bundle.frames, bundle.frames.layout
    calibration = bundle.calibrate(progress)
    times = layout.frame_times
    if times is None or len(times) != frames.count:
        times = axes_of(frames.stack, calibration, None).times
    if times is None and layout.time_axis is not None:
        placement, axis = layout.placement, layout.time_axis
        if placement.units[axis].is_compatible_with("s"):
            steps = placement.translate[axis] + placement.scale[axis] * np.arange(frames.count)
            times = steps * (1.0 * placement.units[axis]).to("s").magnitude
    stack = _SomeFrames(frames.stack, numbers)
    axes = axes_of(stack, calibration, None if times is None else np.asarray(times)[numbers])
    pixel_size = calibration.pixel_size or pixel_size_of(layout.placement)
    axes = axes._replace(frames=numbers, pixel_size=pixel_size, channel_names=layout.channel_names)
    return stack, calibration, axes
