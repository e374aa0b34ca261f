"""The fields and buttons of the Live widget."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.types import FileDialogMode
from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    FileEdit,
    FloatSlider,
    PushButton,
    SpinBox,
    Widget,
)
from napari.components import ViewerModel
from napari.layers import Image, Layer, Points

from napari_oem import defaults
from napari_oem.plugin.forms.calibration_fields import ScaleFields
from napari_oem.plugin.forms.fields import Choice, LayerChoice, OptionalNumber, keep_narrow
from napari_oem.plugin.forms.method_fields import adaptive_field
from napari_oem.plugin.layers import guesses

LAYER, MICRO_MANAGER, SIMULATED = "A layer", "Micro-Manager camera", "Simulated camera"
_PREVIEW = "preview"  # What napari-micromanager calls its feed.


class Controls:
    """`rows` go in the form in order, and `advanced` under its fold."""

    def __init__(self, viewer: ViewerModel, raw: Callable[[], Image | None]) -> None:
        self._viewer = viewer
        self.source = ComboBox(
            name="source",
            label="Source",
            choices=[LAYER, MICRO_MANAGER, SIMULATED],
            tooltip="A layer that another plugin keeps replacing, or a camera to drive from here.",
        )
        keep_narrow(self.source)
        self.layer = LayerChoice(
            "layer",
            viewer,
            self._guess_layer,
            label="Layer",
            tooltip="The raw feed, such as napari-micromanager's 'preview'. A clip that plays "
            "will do too.",
        )
        self.configuration = FileEdit(
            name="configuration",
            label="Configuration",
            filter="Micro-Manager configuration (*.cfg)",
            tooltip="The .cfg file that Micro-Manager loads. Close Micro-Manager itself first.",
        )
        self.exposure = OptionalNumber(
            "exposure",
            blank="the camera's own",
            label="Exposure (ms)",
            tooltip="After changing it, take the background and the flat again.",
        )
        self.brightness = FloatSlider(
            name="brightness",
            label="Light",
            value=1.0,
            min=0.2,
            max=3.0,
            tooltip="Turn it up to see what saturation does.",
        )
        self.cores = Choice(
            "cores",
            lambda: [("(none)", None), *((each.name, each) for each in self._calibrations())],
            lambda: max(
                self._calibrations(),
                key=lambda each: guesses.fits(each, raw() or self.layer.value),
                default=None,
            ),
            label="Calibration",
            tooltip="From Calibrate, from Detect cores, or a calibration file that you opened.",
        )
        self.adaptive = adaptive_field(defaults.LIVE_ADAPTIVE)
        self.folder = FileEdit(
            name="folder",
            mode=FileDialogMode.EXISTING_DIRECTORY,
            label="Record to",
            value=Path.home(),
            tooltip="Each recording is named for its date and time, and replaces nothing.",
        )
        self.repeats = SpinBox(
            name="repeats",
            label="Frames averaged",
            value=defaults.LIVE_REPEATS,
            min=1,
            max=defaults.MAX_REPEATS,
            tooltip="For the background and for the flat.",
        )
        self.realign = CheckBox(
            name="realign",
            text="Realign when the bundle moves",
            value=True,
            tooltip="Otherwise you are only warned.",
        )
        self.start = _button("start", "Start", "Start or stop taking frames.")
        self.knock = _button("knock", "Knock the bundle", "Shift it on the simulated camera.")
        self.background = _button(
            "background", "Background", "With the light on, hold the probe in front of nothing."
        )
        self.flat = _button("flat", "Flat", "Hold the probe against an evenly bright target.")
        self.calibrate = _button("calibrate", "Calibrate", "Find the cores in that flat.")
        self.snapshot = _button(
            "snapshot", "Snapshot", "Keep this frame as layers: restored, its uncertainty, and raw."
        )
        self.record = _button(
            "record", "Record", "Save every raw frame, with its time and the calibration."
        )
        self.mosaic = _button("mosaic", "Mosaic", "Grow a mosaic while you sweep the probe.")
        self.adjust = _button(
            "adjust",
            "Adjust the mosaic in full",
            "Refine all positions together, for a sharper mosaic with an uncertainty.",
        )
        self.relearn = _button(
            "relearn", "Learn this scene", "Fit the prior to what is in view, as on a new tissue."
        )
        self.rows: list[Widget] = [
            *(self.source, self.layer, self.configuration, self.exposure, self.brightness),
            _row("Frames", self.start, self.knock),
            _row("Acquire", self.background, self.flat, self.calibrate),
            *(self.cores, self.adaptive, self.folder),
            _row("Keep", self.snapshot, self.record, self.mosaic),
            self.adjust,
        ]
        self.scale = ScaleFields()
        self.advanced: list[Widget] = [*self.scale.fields, self.repeats, self.realign, self.relearn]
        for each in (*self.rows, *self.advanced):
            each.gui_only = True  # No setting here makes another run of a job.
        self.shown_when: dict[Widget, Callable[[], bool]] = {
            self.layer: lambda: self.source.value == LAYER,
            self.configuration: lambda: self.source.value == MICRO_MANAGER,
            self.exposure: lambda: self.source.value == MICRO_MANAGER,
            self.brightness: lambda: self.source.value == SIMULATED,
        }

    def _guess_layer(self) -> Layer | None:
        named = (each for each in self._viewer.layers if each.name == _PREVIEW)
        return next(named, None) or guesses.guess_frame(self._viewer)

    def _calibrations(self) -> list[Points]:
        return [
            layer
            for layer in reversed(self._viewer.layers)
            if isinstance(layer, Points)
            and "calibration" in layer.metadata
            and guesses.role_of(layer) == "cores"
        ]


def _button(name: str, text: str, tooltip: str) -> PushButton:
    return PushButton(name=f"{name}_button", text=text, tooltip=tooltip, gui_only=True)


def _row(label: str, *buttons: Any) -> Container:
    row = Container(widgets=buttons, layout="horizontal", labels=False)
    row.name, row.label = f"{label.lower()}_buttons", label
    row.margins = (0, 0, 0, 0)
    return row
