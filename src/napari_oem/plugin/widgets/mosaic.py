"""The "Mosaic" widget."""

from napari.components import ViewerModel

import napari_oem as oem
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
from napari_oem.plugin.widgets.pieces import pieces_outcome
from napari_oem.progress import Progress, span


class Mosaic(Panel):
    """A sweep in; one wide picture, its uncertainty and the probe's path out."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        self._bundle = bundle = BundleFields(viewer)
        super().__init__(
            viewer,
            "Join the frames of a sweep into one picture that is wider than the bundle.",
            [*bundle.fields, numbers_field(), adaptive_field()],
            [motion_field(), upsample_field()],
            bundle.shown_when,
        )

    def prepare(self) -> Job:
        bundle = self._bundle.read()
        settings = {name: self[name].value for name in ("motion", "adaptive", "upsample")}
        frames = bundle.frames
        numbers = chosen_frames(self.frame_numbers.value, frames)

        def job(progress: Progress | None) -> Outcome:
            calibration = bundle.calibrate(span(progress, 0, 0.1))
            stack, joining = some_frames(frames, numbers), span(progress, 0.1, 1)
            joined = oem.mosaic(stack, calibration, progress=joining, **settings)
            record = {"method": "mosaic", **settings}
            return pieces_outcome("mosaic", frames, numbers, calibration, joined.pieces, record)

        return job
