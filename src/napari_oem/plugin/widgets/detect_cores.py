"""The "Detect cores" widget."""

import numpy as np
from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.layers import Layer

import napari_oem as oem
from napari_oem.plugin.forms.calibration_fields import (
    BitsField,
    ScaleFields,
    save_calibration_button,
    scale_words,
)
from napari_oem.plugin.forms.fields import LayerChoice, OptionalNumber
from napari_oem.plugin.forms.inputs import OPEN_SOMETHING, background_field, origin_of, snapshot
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.layers import guesses
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.outputs import core_points
from napari_oem.plugin.layers.placement import pixel_size_of
from napari_oem.plugin.layers.points import with_edits
from napari_oem.plugin.layers.runs import source_of
from napari_oem.progress import Progress


class DetectCores(Panel):
    """A flat in, a Points layer that carries the calibration out."""

    tab_title = "Cores"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)

        def guess() -> object:
            frame = guesses.guess_frame(viewer)
            return guesses.guess_flat(viewer, frame) or frame

        flat = LayerChoice(
            "flat",
            viewer,
            guess,
            label="Flat",
            tooltip="The bundle looking at an evenly bright target: one picture, or repeats.\n"
            "A clip in which the probe moves will do instead.",
        )
        evenly_lit = CheckBox(
            name="flat_field",
            text="Evenly lit: take each core's gain from it",
            value=True,
            tooltip="Untick this for an ordinary frame of a specimen, when you have no flat.\n"
            "Only the positions are then taken, and values stay in grey levels.",
        )
        pitch = OptionalNumber(
            "pitch",
            blank="found unaided",
            label="Pitch (px)",
            tooltip="The distance between neighbouring cores, in camera pixels.",
        )
        background, self._scale = background_field(viewer, flat), ScaleFields()
        bits = BitsField(lambda: [flat.value, background.value])
        save = save_calibration_button(
            lambda: self.results[0], lambda text: self._message.say(text)
        )
        super().__init__(
            viewer,
            "Find the fibre cores. You can then add, move or delete points.",
            [flat, background, bits, evenly_lit, *self._scale.fields],
            [pitch],
            shown_when={
                save: lambda: any(layer in viewer.layers for layer in self.results),
                bits: bits.is_needed,
            },
            after_run=[save],
        )

    def _present(self, outcome: Outcome, preview: bytes) -> None:
        self._scale.clear()
        super()._present(outcome, preview)

    def prepare(self) -> Job:
        flat = Frames(self.flat.require(OPEN_SOMETHING), self._viewer)
        background = snapshot(self.background, self._viewer, flat)
        pitch, flat_field = self.pitch.number(), self.flat_field.value
        bit_depth = self.bit_depth.read()
        scale, placement = self._scale.read(), flat.layout.placement.plane()
        if flat_field and flat.count == 1:
            guesses.remember_role(flat.layer, "flat")
        if background is not None:
            guesses.remember_role(background.layer, "background")

        # A second run keeps what has been done to the cores since the first.
        earlier = [each for each in reversed(self._viewer.layers) if source_of(each) is flat.layer]
        coupling = next(filter(None, (each.metadata.get("coupling") for each in earlier)), None)
        edits = next(filter(None, map(_edits_of, earlier)), None)

        def job(progress: Progress | None) -> Outcome:
            calibration = oem.calibrate(
                flat.stack,
                background=None if background is None else background.stack,
                pitch=pitch,
                coupling=coupling,
                flat_field=flat_field,
                bit_depth=bit_depth,
                progress=progress,
            )
            calibration = edited = scale.applied_to(calibration, pixel_size_of(placement))
            kept = ""
            if edits is not None:
                positions, deleted, added = with_edits(calibration.cores, *edits, calibration.pitch)
                edited = calibration.with_cores(positions)
                kept = (
                    f" Your edits are kept: {deleted:,} deleted or moved, {added:,} placed. "
                    "To start afresh, delete the cores layer and run again."
                )
            cores = core_points(
                edited,
                coupling=coupling,
                flat_field=flat_field,
                oem_origin=origin_of(flat.layer, background and background.layer),
            )
            cores.keywords["metadata"]["calibration"] = calibration
            cores.keywords |= placement.keywords()
            cores.keeps_edits = True
            report = edited.report()
            found = f"{len(edited.cores):,} cores, {edited.pitch:.2f} px apart."
            return Outcome(
                flat.layer,
                [cores],
                str(report).partition("Advice:")[0],
                report.figure(),
                verdicts=report.advice,
                summary=found + scale_words(calibration) + kept,
                pixel_size=calibration.pixel_size,
            )

        return job


def _edits_of(layer: Layer) -> tuple[np.ndarray, np.ndarray] | None:
    """The cores as they were detected and as they are now, if those differ."""
    if layer.metadata.get("role") != "cores" or not len(layer.data):
        return None
    detected, now = layer.metadata["calibration"].cores, np.array(layer.data)
    return None if np.array_equal(detected, now) else (detected, now)
