"""The fields that choose frames, flat, background and cores, and the calibration they give."""

import warnings
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import CheckBox, Widget
from napari.components import ViewerModel
from napari.layers import Image, Points

import napari_oem as oem
from napari_oem.errors import InputError, OEMWarning
from napari_oem.plugin.forms.calibration_fields import (
    BitsField,
    Scale,
    couplings_of,
    default_coupling_button,
    own_shares,
)
from napari_oem.plugin.forms.fields import LayerChoice, Note
from napari_oem.plugin.layers import guesses
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.placement import pixel_size_of
from napari_oem.plugin.layers.points import CorePoints, edited_calibration, with_measured_coupling
from napari_oem.plugin.layers.runs import source_of
from napari_oem.plugin.layers.scale import set_pixel_size
from napari_oem.progress import Progress, report

if TYPE_CHECKING:
    from napari_oem.bundle.calibration import Calibration

OPEN_SOMETHING = "Open a file, or try File > Open Sample."
NO_CORES = "Run Detect cores first, or open a calibration file."


def frame_field(viewer: ViewerModel) -> LayerChoice:
    return LayerChoice(
        "frame",
        viewer,
        lambda: guesses.guess_frame(viewer),
        label="Frame",
        tooltip="The raw camera picture or clip, with the honeycomb still in it.",
    )


def flat_field(viewer: ViewerModel, frame: LayerChoice) -> LayerChoice:
    return LayerChoice(
        "flat",
        viewer,
        lambda: guesses.guess_flat(viewer, frame.value),
        empty="(none)",
        label="Flat",
        tooltip="The same bundle looking at an evenly bright target: one picture, or repeats.\n"
        "Without one, cores keep their uneven brightness. A moving clip can be its own flat.",
    )


def background_field(viewer: ViewerModel, flat: LayerChoice) -> LayerChoice:
    return LayerChoice(
        "background",
        viewer,
        lambda: guesses.guess_background(viewer, flat.value),
        empty="(none)",
        label="Background",
        tooltip="The bundle with the light on and nothing in front of it.\n"
        "It removes the fibre's own fluorescence and the camera's offset.",
    )


def snapshot(choice: LayerChoice, viewer: ViewerModel, like: Frames | None = None) -> Frames | None:
    """The frames of an optional layer, which must be of the same size as `like`."""
    if choice.value is None:
        return None
    frames = Frames(choice.value, viewer)
    if like is not None and frames.shape != like.shape:
        raise InputError(
            f"The {choice.name} '{frames.name}' is {_size(frames.shape)}, but '{like.name}' is "
            f"{_size(like.shape)}. Choose a {choice.name} taken with the same camera settings."
        )
    return frames


@dataclass
class Bundle:
    """Snapshots of the chosen layers."""

    frames: Frames
    cores: CorePoints | None
    flat: Frames | None
    background: Frames | None
    align: bool
    bit_depth: int | None = None
    scale: Scale = field(default_factory=Scale)

    def calibrate(self, progress: Progress | None) -> "Calibration":
        """The calibration for these frames, with the user's edits to the cores. For a worker."""
        report(progress, 0, "Reading the cores")
        cores = self.cores
        if cores is None:
            calibration = self._calibrate_afresh(None, progress)
        elif cores.calibration is None:
            calibration = self._calibrate_afresh(cores.positions_on(self.frames), progress)
            calibration = with_measured_coupling(calibration, cores.metadata)
        else:
            calibration = edited_calibration(cores.metadata, cores.positions_on(self.frames))
        if self.bit_depth not in (None, calibration.bit_depth):
            calibration = calibration.with_bit_depth(self.bit_depth)
        sizes = (pixel_size_of(each.layout.placement) for each in (self.frames, self.flat) if each)
        calibration = self.scale.applied_to(calibration, next(filter(None, sizes), None))
        if self.align:
            report(progress, 0.9, "Aligning the cores with the frame")
            calibration = calibration.align(self.frames.displayed)
        return calibration.for_frames(self.frames.stack)

    def inherited(self) -> dict[str, Any]:
        """The metadata that lets points made from this bundle serve as cores in their turn."""
        if self.cores is not None and self.cores.calibration is not None:
            origin = self.cores.metadata.get("oem_origin")
        else:
            origin = origin_of(
                self.flat and self.flat.layer, self.background and self.background.layer
            )
        return {
            "oem_origin": origin,
            "coupling": self.cores and self.cores.metadata.get("coupling"),
        }

    def _calibrate_afresh(
        self, positions: np.ndarray | None, progress: Progress | None
    ) -> "Calibration":
        flat = self.flat
        if flat is not None and flat.layer is self.frames.layer and flat.count == 1:
            flat = None  # A picture divided by itself is blank.
        if flat is None:
            warnings.warn(
                "There is no flat, so the cores keep their uneven brightness and values are in "
                "grey levels. Choose a flat for a cleaner picture.",
                OEMWarning,
                stacklevel=2,
            )
        return oem.calibrate(
            (flat or self.frames).stack,
            background=None if self.background is None else self.background.stack,
            cores=positions,
            flat_field=flat is not None,
            bit_depth=self.bit_depth,
            progress=progress,
        )


class BundleFields:
    """Frame, cores, flat, background and "align". Cores that carry a calibration need no flat.

    With `needs_cores` the user must choose a Points layer; otherwise cores can be found anew.
    """

    def __init__(self, viewer: ViewerModel, *, needs_cores: bool = False) -> None:
        self._viewer, self._needs_cores = viewer, needs_cores
        self.frame = frame_field(viewer)
        self.flat = flat_field(viewer, self.frame)
        self.background = background_field(viewer, self.flat)
        self.cores = LayerChoice(
            "cores",
            viewer,
            self._guess_cores,
            kind=Points,
            empty=None if needs_cores else "(find them in the flat)",
            label="Cores",
            tooltip="Points from Detect cores, a calibration file or a table, with your edits.\n"
            "The first two bring their own flat and background.",
        )
        self.align = CheckBox(
            name="align",
            text="Align the cores with the frame",
            tooltip="Use this if the probe was re-plugged or has crept since the flat was taken.",
        )
        self.uses = Note(
            "uses", self.describe, label="Uses", tooltip="The calibration that Run will work with."
        )
        self._bits = BitsField(self._layers_in_use)
        reset = default_coupling_button(lambda: self.cores.value)
        # A guess may depend on the fields before it.
        self.fields: list[Widget] = [
            *(self.frame, self.flat, self.background, self.cores),
            *(self._bits, self.uses, reset, self.align),
        ]
        self.shown_when: dict[Widget, Callable[[], bool]] = {
            self.flat: self._asks_for_flat,
            self.background: self._asks_for_flat,
            self._bits: self._bits.is_needed,
            self.uses: lambda: self.frame.value is not None,
            reset: lambda: bool(couplings_of(self.cores.value)),
        }
        self.is_uncoupled: Callable[[], bool] = lambda: False

    def describe(self) -> str:
        """The calibration, the coupling and the pixel size that a run would use."""
        cores, flat, frame = self.cores.value, self.flat.value, self.frame.value
        calibration = None if cores is None else cores.metadata.get("calibration")
        if calibration is not None:
            cores.events.data.connect(self.uses.reset_choices)
            source = f"Calibration '{cores.name}', {len(cores.data):,} cores"
        else:
            source = "No flat" if flat is None else f"Calibration from '{flat.name}'"
        if self.is_uncoupled():
            coupling = "no coupling"
        elif couplings_of(cores):
            coupling = f"your coupling ({own_shares(cores)} stays in a core)"
        else:
            coupling = "default coupling"
        size = getattr(calibration, "pixel_size", None)
        size = size or (None if frame is None else pixel_size_of(frame))
        return f"{source}; {coupling}" + (f"; {size:.4g} µm a pixel." if size else ".")

    def coupling_words(self) -> str:
        """For `Outcome.variant`: a measured coupling is in no field, yet makes another run."""
        cores = self.cores.value
        return f"coupling {own_shares(cores)}" if couplings_of(cores) else "default coupling"

    def read(self) -> Bundle:
        """Snapshots for a job. Raises `InputError` for layers that cannot go together."""
        viewer = self._viewer
        frame = self.frame.require(OPEN_SOMETHING)
        if guesses.role_of(frame) == "restored":
            raise InputError(
                f"'{frame.name}' is restored already. Under 'Frame', choose a raw picture or clip."
            )
        fits = self.cores.value is not None and guesses.fits(self.cores.value, frame)
        if fits and (size := self.cores.value.metadata["calibration"].pixel_size):
            set_pixel_size(viewer, frame, size)
        frames = Frames(frame, viewer)
        guesses.remember_role(frames.layer, "frame")
        if self._needs_cores:
            self.cores.require(NO_CORES)
        cores = None if self.cores.value is None else CorePoints(self.cores.value, viewer)
        if cores is not None and cores.calibration is not None:
            _check_calibration(cores, frames)
            return Bundle(frames, cores, None, None, self.align.value, self._bits.read())
        flat = snapshot(self.flat, viewer, frames)
        background = snapshot(self.background, viewer, frames)
        for role, used in (("flat", flat), ("background", background)):
            if used is not None and used.layer is not frames.layer:
                guesses.remember_role(used.layer, role)
        return Bundle(frames, cores, flat, background, self.align.value, self._bits.read())

    def _layers_in_use(self) -> list[Any]:
        others = (self.flat, self.background) if self._asks_for_flat() else (self.cores,)
        return [choice.value for choice in (self.frame, *others)]

    def _asks_for_flat(self) -> bool:
        if self.cores.value is None:
            return not self._needs_cores
        return "calibration" not in self.cores.value.metadata

    def _guess_cores(self) -> Points | None:
        cores = guesses.guess_cores(self._viewer, self.frame.value)
        if self._needs_cores or cores is None:
            return cores
        # Unasked, use only cores that stand for the flat and background in the other fields.
        # A result's points serve only to pass on a coupling that was measured with them.
        is_wanted = guesses.role_of(cores) == "cores" or cores.metadata.get("coupling") is not None
        if not (is_wanted and guesses.fits(cores, self.frame.value)):
            return None
        origin = cores.metadata.get("oem_origin")
        if origin is None or self.flat.value is None:
            return None if self.flat.chosen else cores
        wanted = origin_of(self.flat.value, self.background.value)
        # A background that was merely guessed is no reason to drop the user's edits.
        is_edited = not np.array_equal(cores.data, cores.metadata["calibration"].cores)
        compared = 1 if is_edited and not self.background.chosen else 2
        return cores if origin[:compared] == wanted[:compared] else None


def origin_of(flat: Image | None, background: Image | None) -> tuple[Any, ...]:
    """Which layers a calibration came from, without keeping them alive."""
    return tuple(None if layer is None else weakref.ref(layer) for layer in (flat, background))


def _check_calibration(cores: CorePoints, frames: Frames) -> None:
    assert cores.calibration is not None
    if tuple(cores.calibration.shape) != frames.shape:
        raise InputError(
            f"'{cores.name}' was made from a flat of {_size(cores.calibration.shape)}, but "
            f"'{frames.name}' is {_size(frames.shape)}. Detect cores in a flat taken with the "
            "same camera settings."
        )
    is_own_flat = source_of(cores.layer) is frames.layer and cores.metadata.get("flat_field")
    if is_own_flat and frames.count == 1:
        raise InputError(
            f"'{frames.name}' is the flat that '{cores.name}' was made from, so it would come out "
            "blank. Choose another frame, or untick 'Evenly lit' in Detect cores and run it again."
        )


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]} × {shape[0]} px"
