"""The "Fuse" widget."""

from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, SpinBox
from napari.components import ViewerModel
from napari.layers import Points

import napari_oem as oem
from napari_oem import defaults
from napari_oem.plugin.forms.fields import LayerChoice
from napari_oem.plugin.forms.inputs import BundleFields
from napari_oem.plugin.forms.method_fields import adaptive_field
from napari_oem.plugin.forms.motion_fields import (
    chosen_frames,
    motion_field,
    numbers_field,
    some_frames,
    upsample_field,
)
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.outputs import pictures
from napari_oem.plugin.layers.points import CorePoints
from napari_oem.plugin.widgets.pieces import path_points, pieces_outcome
from napari_oem.progress import Progress, report, span


class Fuse(Panel):
    """Frames of one place in; a sharper picture, or a steadier clip, out."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        self._bundle = bundle = BundleFields(viewer)
        numbers = numbers_field()
        sliding = CheckBox(
            name="sliding",
            text="Slide a window along the clip",
            tooltip="Gives a clip in which each frame is fused with its neighbours.",
        )
        window = SpinBox(
            name="window",
            label="Window (frames)",
            value=defaults.WINDOW,
            min=1,
            max=defaults.MAX_WINDOW,
            tooltip="More frames give a finer, less noisy picture, and take longer.",
        )
        scanner = CheckBox(
            name="scanner",
            text="A scanner repeats the same shifts",
            tooltip="Gives a picture for each scan, at video rate, with the first scan's shifts.",
        )
        group = SpinBox(
            name="group",
            label="Frames in a scan",
            value=defaults.GROUP,
            min=1,
            max=defaults.MAX_WINDOW,
            tooltip="The clip must begin with the first frame of a scan.",
        )
        adaptive, motion = adaptive_field(), motion_field()
        shifts = LayerChoice(
            "shifts",
            viewer,
            lambda: None,
            kind=Points,
            empty="(find them)",
            label="Shifts",
            tooltip="A point for each frame: where the probe was, in the camera's pixels."
            "\nA table from a stage, or the path that Mosaic found.",
        )
        super().__init__(
            viewer,
            "Merge frames of one place. If the probe moves, the picture is finer than the cores.",
            [*bundle.fields, sliding, window, scanner, group, numbers, adaptive],
            [motion, upsample_field(), shifts],
            bundle.shown_when
            | {
                window: lambda: sliding.value,
                scanner: lambda: not sliding.value,
                group: lambda: scanner.value and not sliding.value,
                numbers: lambda: not (sliding.value or scanner.value),
                adaptive: lambda: sliding.value or not scanner.value,
                motion: lambda: shifts.value is None,
            },
        )

    def prepare(self) -> Job:
        from napari_oem.io.tables.shifts import as_keyword, shifts_for

        bundle = self._bundle.read()
        frames, window = bundle.frames, self.window.value if self.sliding.value else None
        group = self.group.value if self.scanner.value and not window else None
        numbers = chosen_frames("" if window or group else self.frame_numbers.value, frames)
        settings = {name: self[name].value for name in ("motion", "adaptive", "upsample")}
        settings |= {"window": window, "group": group}
        known = {}
        if (layer := self.shifts.value) is not None:
            path, placed = CorePoints(layer, self._viewer), range(group) if group else numbers
            source = f"'{layer.name}'"
            known = as_keyword(shifts_for(placed, path.positions, path.features, source))

        def job(progress: Progress | None) -> Outcome:
            calibration = bundle.calibrate(span(progress, 0, 0.15))
            fusing = span(progress, 0.15, 0.6 if window else 1)
            stack = some_frames(frames, numbers)
            fused = oem.fuse(stack, calibration, progress=fusing, **known, **settings)
            record = {"method": "fuse", **settings, "adaptive": fused.adaptive}
            if group:
                return _scans_outcome(frames, calibration, fused, record)
            if window:
                report(progress, 0.6, "Fusing the displayed frame")
                return _sliding_outcome(frames, fused, record)
            return pieces_outcome("fused", frames, numbers, calibration, [fused], record)

        return job


def _sliding_outcome(frames: Frames, fused: Any, record: dict[str, Any]) -> Outcome:
    example = fused.frame(frames.shown)
    layout = frames.layout.finer(fused.origin, fused.step)
    outputs = pictures("sliding fusion", fused, layout, example=example, settings=record)
    lines = [
        f"{frames.count} frames, each fused as you come to it. Frame {frames.shown}:",
        example.summary(),
        *example.notes,
    ]
    return Outcome(frames.layer, outputs, "\n".join(lines))


def _scans_outcome(frames: Frames, calibration: Any, scans: Any, record: dict[str, Any]) -> Outcome:
    """Each picture stands on the slider for as long as the frames of its scan."""
    from napari_oem.fusion.plot import path_figure

    size, layout = len(scans.used), frames.layout.finer(scans.origin, scans.step)
    is_time = np.arange(len(layout.placement.scale)) == layout.time_axis
    placement = layout.placement.regrid(is_time * (size - 1) / 2, np.where(is_time, size, 1))
    times = None if layout.frame_times is None else layout.frame_times[::size][: len(scans)]
    layout = replace(layout, placement=placement, frame_times=times)
    outputs = pictures("fused scans", scans, layout, example=scans.frame(0), settings=record)
    outputs.append(path_points("scan", frames, range(size), calibration, [scans]))
    return Outcome(frames.layer, outputs, scans.summary(), path_figure([scans], range(size)))
