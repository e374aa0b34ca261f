"""The "Detect cores" widget."""

from magicgui.widgets import CheckBox, PushButton
from napari.components import ViewerModel

import napari_oem as oem
from napari_oem.plugin.forms.fields import LayerChoice, OptionalNumber
from napari_oem.plugin.forms.inputs import OPEN_SOMETHING, background_field, origin_of, snapshot
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.forms.task import explain
from napari_oem.plugin.layers import guesses
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.outputs import core_points
from napari_oem.plugin.layers.points import edited_calibration
from napari_oem.plugin.layers.publishing import source_of
from napari_oem.progress import Progress


class DetectCores(Panel):
    """A flat in, a Points layer that carries the calibration out."""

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
        save = PushButton(name="save_button", text="Save calibration…", gui_only=True)
        save.tooltip = "Keep these cores, with their flat and coupling, in one file for next time."
        super().__init__(
            viewer,
            "Find the fibre cores. You can then add, move or delete points.",
            [flat, background_field(viewer, flat), evenly_lit],
            [pitch],
            shown_when={save: lambda: any(layer in viewer.layers for layer in self.results)},
            after_run=[save],
        )
        save.clicked.connect(self._save)

    def _save(self) -> None:
        from napari_oem.plugin.forms import dialogs

        [cores] = self.results
        path = dialogs.ask_where_to_save(self.native, cores.name, "calibration", ".oemcal")
        if path is None:
            return
        try:
            edited_calibration(cores.metadata, cores.data).save(path, overwrite=True)
        except Exception as error:
            self._tell([explain(error)])
        else:
            self._message.say(f"Saved {path}")

    def prepare(self) -> Job:
        flat = Frames(self.flat.require(OPEN_SOMETHING), self._viewer)
        background = snapshot(self.background, self._viewer, flat)
        pitch, flat_field = self.pitch.number(), self.flat_field.value
        if flat_field and flat.count == 1:
            guesses.remember_role(flat.layer, "flat")
        if background is not None:
            guesses.remember_role(background.layer, "background")

        # A second run keeps a coupling that was measured since the first.
        earlier = [each.metadata for each in self._viewer.layers if source_of(each) is flat.layer]
        coupling = next((each["coupling"] for each in earlier if each.get("coupling")), None)

        def job(progress: Progress | None) -> Outcome:
            calibration = oem.calibrate(
                flat.whole,
                background=background and background.whole,
                pitch=pitch,
                coupling=coupling,
                flat_field=flat_field,
                progress=progress,
            )
            cores = core_points(
                calibration,
                flat_field=flat_field,
                oem_origin=origin_of(flat.layer, background and background.layer),
            )
            cores.keywords |= flat.layout.placement.plane().keywords()
            report = calibration.report()
            return Outcome(flat.layer, [cores], str(report), report.figure())

        return job
