"""The "Smooth" widget."""

from types import SimpleNamespace

from napari.components import ViewerModel

import napari_oem as oem
from napari_oem.plugin.forms import inputs
from napari_oem.plugin.forms.fields import OptionalNumber
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.outputs import pictures
from napari_oem.progress import Progress


class Smooth(Panel):
    """A flat-fielded low-pass filter, for cameras that do not resolve the cores."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        frame = inputs.frame_field(viewer)
        flat = inputs.flat_field(viewer, frame)
        cutoff = OptionalNumber(
            "cutoff",
            blank="found unaided",
            label="Cut-off (cycles/px)",
            tooltip="The finest ripple that is kept, up to 0.5. Lower gives a smoother picture.",
        )
        super().__init__(
            viewer,
            "Blur the honeycomb away, when the camera is too coarse to show single cores.",
            [frame, flat, inputs.background_field(viewer, flat)],
            [cutoff],
        )

    def prepare(self) -> Job:
        frames = Frames(self.frame.require(inputs.OPEN_SOMETHING), self._viewer)
        flat = inputs.snapshot(self.flat, self._viewer, frames)
        background = inputs.snapshot(self.background, self._viewer, frames)
        cutoff = self.cutoff.number()

        def job(progress: Progress | None) -> Outcome:
            result = oem.smooth(
                frames.whole,
                None if flat is None else flat.whole,
                background=None if background is None else background.whole,
                cutoff=cutoff,
                progress=progress,
            )
            shown = result.image[frames.shown] if frames.count > 1 else result.image
            example = SimpleNamespace(image=shown, mask=result.mask)
            settings = {"method": "smooth", "cutoff": result.cutoff}
            outputs = pictures(
                "smoothed", result, frames.layout, example=example, settings=settings
            )
            return Outcome(frames.layer, outputs, f"Cut-off: {result.cutoff:.3g} cycles a pixel.")

        return job
