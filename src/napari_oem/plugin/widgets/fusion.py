"""The "Fuse" and "Mosaic" widgets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit, SpinBox
from napari.components import ViewerModel
from napari.layers import Points

import napari_oem as oem
from napari_oem import defaults
from napari_oem.errors import InputError
from napari_oem.plugin.forms.fields import LayerChoice
from napari_oem.plugin.forms.inputs import BundleFields
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.layers.clips import frames_asked_for
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.outputs import NO_BORDER, Output, pictures
from napari_oem.plugin.layers.points import CorePoints
from napari_oem.progress import Progress, report, span

_GAP = 0.1  # Between pieces, as a share of the frame's width.


class Fuse(Panel):
    """Frames of one place in; a sharper picture, or a steadier clip, out."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        self._bundle = bundle = BundleFields(viewer)
        numbers = _frame_numbers_field()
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
            "Pool frames of one place. If the probe trembles, the picture is finer than the cores.",
            [*bundle.fields, sliding, window, numbers],
            [_upsample_field(), shifts],
            bundle.shown_when | {window: lambda: sliding.value, numbers: lambda: not sliding.value},
        )

    def prepare(self) -> Job:
        from napari_oem.io.tables.shifts import shifts_for

        bundle = self._bundle.read()
        frames, window = bundle.frames, self.window.value if self.sliding.value else None
        numbers = _chosen("" if window else self.frame_numbers.value, frames)
        settings = {"window": window, "upsample": self.upsample.value}
        shifts = None
        if (layer := self.shifts.value) is not None:
            path = CorePoints(layer, self._viewer)
            shifts = shifts_for(numbers, path.positions, path.features, f"'{layer.name}'")

        def job(progress: Progress | None) -> Outcome:
            calibration = bundle.calibrate(span(progress, 0, 0.15))
            fusing = span(progress, 0.15, 0.6 if window else 1)
            stack = _some(frames, numbers)
            fused = oem.fuse(stack, calibration, shifts=shifts, progress=fusing, **settings)
            record = {"method": "fuse", **settings}
            if not window:
                return _outcome("fused", frames, numbers, calibration, [fused], record)
            report(progress, 0.6, "Fusing the displayed frame")
            example = fused.frame(frames.shown)
            layout = frames.layout.finer(fused.origin, fused.step)
            outputs = pictures("sliding fusion", fused, layout, example=example, settings=record)
            lines = [
                f"{frames.count} frames, each fused as you come to it. Frame {frames.shown}:",
                example.summary(),
                *example.notes,
            ]
            return Outcome(frames.layer, outputs, "\n".join(lines))

        return job


class Mosaic(Panel):
    """A sweep in; one wide picture, its uncertainty and the probe's path out."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        self._bundle = bundle = BundleFields(viewer)
        super().__init__(
            viewer,
            "Join the frames of a sweep into one picture that is wider than the bundle.",
            [*bundle.fields, _frame_numbers_field()],
            [_upsample_field()],
            bundle.shown_when,
        )

    def prepare(self) -> Job:
        bundle, upsample = self._bundle.read(), self.upsample.value
        frames = bundle.frames
        numbers = _chosen(self.frame_numbers.value, frames)

        def job(progress: Progress | None) -> Outcome:
            calibration = bundle.calibrate(span(progress, 0, 0.1))
            stack, joining = _some(frames, numbers), span(progress, 0.1, 1)
            joined = oem.mosaic(stack, calibration, upsample=upsample, progress=joining)
            record = {"method": "mosaic", "upsample": upsample}
            return _outcome("mosaic", frames, numbers, calibration, joined.pieces, record)

        return job


def _frame_numbers_field() -> LineEdit:
    field = LineEdit(
        name="frame_numbers", label="Frames", tooltip="Numbers as on the slider, such as '0-7, 9'."
    )
    field.native.setPlaceholderText("all")
    return field


def _upsample_field() -> SpinBox:
    return SpinBox(
        name="upsample",
        label="Finer grid (times)",
        value=defaults.UPSAMPLE,
        min=1,
        max=defaults.MAX_UPSAMPLE,
        tooltip="Gives pixels finer than the camera's. The result still lies over the frames.\n"
        "Worth it when cores are under 4 pixels apart.",
    )


def _chosen(text: str, frames: Frames) -> list[int]:
    if frames.count == 1:
        raise InputError(
            f"'{frames.name}' is a single picture. Choose a clip, open a folder of frames as a "
            "stack, or use Restore."
        )
    return frames_asked_for(text.strip() or "all", frames)


def _some(frames: Frames, numbers: list[int]) -> Any:
    """The chosen frames, with no copy if they follow each other."""
    is_run = numbers[-1] - numbers[0] + 1 == len(numbers)
    return frames.stack[slice(numbers[0], numbers[-1] + 1) if is_run else numbers]


def _outcome(
    suffix: str,
    frames: Frames,
    numbers: list[int],
    calibration: Any,
    pieces: Sequence[Any],
    settings: dict[str, Any],
) -> Outcome:
    """The first piece lies over its first frame, and the others stand in a row to its right."""
    from napari_oem.fusion.plot import path_figure
    from napari_oem.io.tables.shifts import path_columns

    outputs, lines, offsets, right = [], [], [], pieces[0].origin[1]
    for number, piece in enumerate(pieces):
        offsets.append((0.0, right - piece.origin[1]))
        right += piece.step * piece.mask.shape[1] + _GAP * frames.shape[1]
        layout = frames.layout.still(piece.origin + offsets[-1], piece.step)
        name = f"{suffix} piece {number}" if number else suffix
        place = {"origin": piece.origin.tolist(), "step": piece.step}
        outputs += pictures(name, piece, layout, settings=settings | place)
        lines.append(f"Piece {number}: " * (len(pieces) > 1) + piece.summary())
    if numbers != list(range(len(numbers))) and not pieces[0].used.all():
        lines.append("The warning counts the chosen frames from 0.")

    columns = path_columns(pieces, numbers)
    shifts = np.column_stack([columns.pop("row"), columns.pop("column")])
    keywords = {
        **frames.layout.placement.plane().keywords(),
        "features": columns,
        "size": 1.5 * calibration.pitch,
        **NO_BORDER,
        "face_color": np.where(columns["used"][:, None], (0, 0.8, 1, 1), (1, 0.25, 0.2, 1)),
        "visible": suffix == "mosaic",
        "metadata": {"role": "path"},
    }
    centres = calibration.cores.mean(axis=0) + shifts + np.array(offsets)[columns["piece"]]
    outputs.append(Output(f"{suffix} path", "points", centres, keywords))
    return Outcome(frames.layer, outputs, "\n".join(lines), path_figure(pieces, numbers))
