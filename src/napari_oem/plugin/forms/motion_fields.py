"""The fields that the Fuse and Mosaic widgets share."""

from typing import Any

from magicgui.widgets import ComboBox, LineEdit, SpinBox

from napari_oem import defaults
from napari_oem.errors import InputError
from napari_oem.plugin.forms.fields import frame_numbers_field, keep_narrow
from napari_oem.plugin.layers.clips import frames_asked_for
from napari_oem.plugin.layers.image_frames import Frames


def numbers_field() -> LineEdit:
    """For `chosen_frames`."""
    return frame_numbers_field("all", "Numbers as on the slider, such as '0-7, 9'.")


def motion_field() -> ComboBox:
    """The library's `motion`."""
    labels = "Automatic", "Shifts only", "Shifts, turns and stretches"
    return keep_narrow(
        ComboBox(
            name="motion",
            label="Motion",
            choices=list(zip(labels, defaults.MOTIONS, strict=True)),
            value=defaults.MOTION,
            tooltip="A hand-held probe turns and drags the tissue; a stage only shifts it.\n"
            "Automatic follows a turn or a stretch only if the frames clearly show one.",
        )
    )


def upsample_field() -> SpinBox:
    """The library's `upsample`."""
    return SpinBox(
        name="upsample",
        label="Finer grid (times)",
        value=defaults.UPSAMPLE,
        min=1,
        max=defaults.MAX_UPSAMPLE,
        tooltip="Gives pixels finer than the camera's. The result still lies over the frames.\n"
        "Worth it when cores are under 4 pixels apart.",
    )


def chosen_frames(text: str, frames: Frames) -> list[int]:
    """The numbers that `text` asks for, of a layer that must be a clip."""
    if frames.count == 1:
        raise InputError(
            f"'{frames.name}' is a single picture. Choose a clip, open a folder of frames as a "
            "stack, or use Restore."
        )
    return frames_asked_for(text.strip() or "all", frames)


def some_frames(frames: Frames, numbers: list[int]) -> Any:
    """The chosen frames, with no copy if they follow each other."""
    is_run = numbers[-1] - numbers[0] + 1 == len(numbers)
    return frames.stack[slice(numbers[0], numbers[-1] + 1) if is_run else numbers]
