"""The "Find spots" widget."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from magicgui.widgets import ComboBox, FloatSpinBox
from napari.components import ViewerModel

from napari_oem import defaults
from napari_oem.plugin.forms.inputs import BundleFields
from napari_oem.plugin.forms.measuring import Measured, MeasuringPanel, open_bundle
from napari_oem.plugin.forms.panel import Job, Outcome, unwrap
from napari_oem.plugin.layers.image_frames import Layout
from napari_oem.plugin.layers.outputs import Output
from napari_oem.progress import Progress, span

if TYPE_CHECKING:
    from napari_oem.measure.spots.result import SpotsByFrame

_RING_WIDTH = 3.0  # Pitches.
_ALL_CHANNELS = "all"


class FindSpots(MeasuringPanel):
    """Spots smaller than a core as points, and their count along a clip."""

    tab_title = "Spots"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        rate = FloatSpinBox(
            name="false_percent",
            value=100 * defaults.FALSE_DISCOVERY_RATE,
            min=0.1,
            max=50,
            step=0.1,
            label="False spots (%)",
            tooltip="The false-discovery rate: the share of the spots found that may be false.\n"
            "A higher rate finds fainter spots.",
        )
        channel = ComboBox(
            name="channel",
            choices=[_ALL_CHANNELS, *range(defaults.MAX_CHANNELS)],
            label="Channel",
            tooltip="The one channel to search, counted from 0.",
        )
        purpose = "Find and count spots smaller than a core, such as bacteria. Not for diagnosis."
        super().__init__(viewer, purpose, BundleFields(viewer), [rate], [channel])

    def prepare(self) -> Job:
        bundle = self._bundle.read()
        frames, numbers = bundle.frames, self._numbers(bundle.frames)
        rate = self.false_percent.value / 100
        channel = None if self.channel.value == _ALL_CHANNELS else self.channel.value

        def job(progress: Progress | None) -> Outcome:
            from napari_oem.measure.spots.find import search

            stack, calibration, axes = open_bundle(bundle, numbers, span(progress, 0, 0.2))
            spots = search(stack, calibration, rate, channel, axes).compute(span(progress, 0.2, 1))
            points = _points(spots, frames.layout, calibration.pitch)
            figure = spots.figure() if len(numbers) > 1 else None
            outcome = Measured(frames.layer, [points], spots.summary(), figure, measurement=spots)
            outcome.only_at = None if frames.shown in numbers else (frames, numbers[0])
            return outcome

        return job

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the spots to `path`, and each frame's count beside it."""
        from napari_oem.io.atomic import check_writable
        from napari_oem.measure.spots.result import counts_path

        # Leave to replace a table covers its own counts, but not a stranger of that name.
        counts, may_replace = counts_path(Path(path)), overwrite and Path(path).exists()
        check_writable(counts, overwrite=may_replace)
        super().save(path, overwrite=overwrite)
        self.measurement.save_counts(counts, overwrite=may_replace)


def _points(spots: "SpotsByFrame", layout: Layout, pitch: float) -> Output:
    """Rings, which leave the spots in sight, on each one's own frame."""
    table = spots.table()
    places = np.zeros((len(table["frame"]), len(layout.placement.scale)))
    places[:, -2], places[:, -1] = table.pop("row_px"), table.pop("column_px")
    if layout.time_axis is not None:
        places[:, layout.time_axis] = table["frame"]
    if layout.channel_axis is not None:
        places[:, layout.channel_axis] = np.concatenate([each.channel for each in spots])
    keywords = {
        "features": table,
        "size": _RING_WIDTH * pitch,
        "face_color": "transparent",
        "border_color": "yellow",
        "border_width": 0.1,
        **layout.placement.keywords(),
        "metadata": {"role": "spots"},
    }
    return Output("spots", "points", places, keywords)
