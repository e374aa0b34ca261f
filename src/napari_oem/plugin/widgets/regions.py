"""The "Measure regions" widget."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Shapes

from napari_oem.plugin.forms.fields import LayerChoice
from napari_oem.plugin.forms.inputs import BundleFields
from napari_oem.plugin.forms.measuring import Measured, MeasuringPanel, open_bundle
from napari_oem.plugin.forms.panel import Job, Outcome, unwrap
from napari_oem.plugin.layers.regions import DrawnRegions
from napari_oem.progress import Progress, span

if TYPE_CHECKING:
    from napari_oem.measure.regions.result import Regions

_KINDS: Any = (Labels, Shapes)


class MeasureRegions(MeasuringPanel):
    """Each region's mean along a clip, with its 95% band."""

    tab_title = "Regions"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        regions = LayerChoice(
            "regions",
            viewer,
            lambda: next((each for each in viewer.layers[::-1] if isinstance(each, _KINDS)), None),
            kind=_KINDS,
            label="Regions",
            tooltip="A Labels or Shapes layer, drawn over the frame or its restored picture.",
        )
        purpose = "Measure the mean of each region in each frame, with an error bar."
        super().__init__(viewer, purpose, BundleFields(viewer), [regions])

    def prepare(self) -> Job:
        bundle = self._bundle.read()
        layer = self.regions.require("Add a Labels or Shapes layer, and draw the regions in it.")
        self._drawn = drawn = DrawnRegions(layer, self._viewer)
        frames, numbers = bundle.frames, self._numbers(bundle.frames)
        self._shown = numbers.index(frames.shown) if frames.shown in numbers else 0

        def job(progress: Progress | None) -> Outcome:
            from napari_oem.measure.regions.measure import measure_pixels

            pixels = drawn.pixels_on(frames)
            stack, calibration, axes = open_bundle(bundle, numbers, span(progress, 0, 0.3))
            regions = measure_pixels(stack, calibration, pixels, axes, span(progress, 0.3, 1))
            figure = regions.figure() if regions.area_inside.any() else None
            return Measured(frames.layer, [], str(regions), figure, measurement=regions)

        return job

    def _show_layers(self, outcome: Any) -> Iterator[None]:
        self._drawn.add_features(_features(outcome.measurement, self._shown))
        self.results.append(self._drawn.layer)
        yield


def _features(regions: "Regions", index: int) -> dict[str, np.ndarray]:
    """One frame's table, with a row for each region and columns for each channel."""
    table = regions.of_frame(index).table()
    channels = table.pop("channel", np.array([""]))
    names = list(dict.fromkeys(channels.tolist()))
    columns: dict[str, np.ndarray] = {}
    for heading, column in table.items():
        parts = column.reshape(-1, len(names)).T
        if len(names) > 1 and heading.startswith(("mean", "std", "calibration", "status")):
            columns |= {f"{heading}_{name}": part for name, part in zip(names, parts, strict=True)}
        else:
            columns[heading] = parts[0]
    return columns
