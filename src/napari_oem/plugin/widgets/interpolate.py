"""The "Interpolate (GP)" widget."""

import re
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Points

import napari_oem as oem
from napari_oem.errors import InputError
from napari_oem.plugin.forms.fields import Choice, LayerChoice
from napari_oem.plugin.forms.inputs import snapshot
from napari_oem.plugin.forms.method_fields import PriorFields
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.layers import guesses
from napari_oem.plugin.layers.following import catch_up
from napari_oem.plugin.layers.image_frames import Frames, Layout
from napari_oem.plugin.layers.outputs import pictures
from napari_oem.plugin.layers.points import CorePoints, numeric_features
from napari_oem.plugin.layers.publishing import source_of
from napari_oem.progress import Progress

_INTENSITY = re.compile(r"intensity(_(\d+))?")


class Interpolate(Panel):
    """Points with a numeric feature in, a picture and its uncertainty out."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        points = LayerChoice(
            "points",
            viewer,
            lambda: guesses.guess_values(viewer),
            kind=Points,
            label="Points",
            tooltip="The result of a Deconvolve widget, or any points that have a numeric feature.",
        )
        feature = Choice(
            "feature",
            self._features,
            self._guess_feature,
            label="Feature",
            tooltip="The value at each point that the picture is to show.",
        )
        std_feature = Choice(
            "std_feature",
            lambda: [("(none)", None), *self._features()],
            self._guess_std,
            label="Its uncertainty",
            tooltip="The feature that holds each value's standard deviation, in the same units.",
        )
        grid = LayerChoice(
            "grid",
            viewer,
            self._guess_grid,
            empty="(the points' own)",
            label="Pixels of",
            tooltip="The picture whose size and pixel grid the result takes.",
        )
        self._prior = PriorFields()
        super().__init__(
            viewer,
            "Fill in the picture between the cores, and say how sure each pixel is.",
            [points, feature, grid],
            [std_feature, *self._prior.fields],
        )

    def reset_choices(self, *_: Any) -> None:
        super().reset_choices()
        if self._is_open() and self.points.value is not None:
            self.points.value.events.features.connect(self._on_features)

    def _on_features(self) -> None:
        if self._is_open() and tuple(name for name, _ in self._features()) != self.feature.choices:
            self.reset_choices()

    def prepare(self) -> Job:
        layer = self.points.require("Run one of the Deconvolve widgets first.")
        catch_up(layer)
        points = CorePoints(layer, self._viewer)
        feature, std_feature = self.feature.value, self.std_feature.value
        if feature not in points.features:
            raise InputError(
                f"'{points.name}' has no numeric feature to make a picture of. "
                "Run one of the Deconvolve widgets, and choose its result."
            )
        grid, given_prior = snapshot(self.grid, self._viewer), self._prior.read()

        def job(progress: Progress | None) -> Outcome:
            values = points.measured(feature)
            std = None if std_feature is None else points.values(std_feature)
            positions, shape, layout = _grid_for(points, grid)
            prior = oem.Prior(**given_prior) if given_prior else _learnt_prior(points, feature)
            result = oem.interpolate(values, positions, shape, prior, std, progress=progress)
            outputs = pictures("picture", result, layout, settings={"feature": feature})
            report = _describe(feature, len(values), result.prior)
            if grid is not None and grid.count > 1:
                report += f"\nThis is frame {grid.shown} alone. Restore does the whole clip."
            return Outcome(layer, outputs, report)

        return job

    def _features(self) -> list[tuple[str, Any]]:
        layer = self.points.value
        return [] if layer is None else [(str(name), name) for name in numeric_features(layer)]

    def _guess_feature(self) -> str | None:
        names = [name for _, name in self._features()]
        likely = [name for name in names if name not in ("index", "core")]
        return "intensity" if "intensity" in names else next(iter(likely), None)

    def _guess_std(self) -> str | None:
        match = _INTENSITY.fullmatch(str(self.feature.value))
        return f"std{match[1] or ''}" if match else None

    def _guess_grid(self) -> Image | None:
        layer = self.points.value
        if layer is not None and "calibration" in layer.metadata:
            return source_of(layer)
        return guesses.guess_frame(self._viewer)


def _grid_for(points: CorePoints, grid: Frames | None) -> tuple[np.ndarray, Any, Layout]:
    """The points' positions on the output grid, its shape, and its place in the viewer."""
    rgb = points.metadata.get("rgb", grid is not None and grid.layout.rgb)
    positions, placement = points.positions, points.placement
    if grid is not None:
        positions, shape = points.positions_on(grid), grid.shape
        placement = grid.layout.placement.plane()
        if not ((positions >= 0) & (positions < shape)).all(axis=1).any():
            raise InputError(
                f"The points of '{points.name}' lie outside '{grid.name}'. "
                "Under 'Pixels of', choose the picture that they belong to, or the points' own."
            )
    elif points.calibration is not None:
        shape = points.calibration.shape
    else:
        origin = np.minimum(np.floor(positions.min(axis=0)), 0)
        positions, placement = positions - origin, placement.regrid(origin)
        height, width = (int(size) + 1 for size in np.ceil(positions.max(axis=0)))
        shape = (height, width)
    names = points.metadata.get("channel_names")
    return positions, shape, Layout(placement, rgb=rgb, channel_names=names)


def _learnt_prior(points: CorePoints, feature: str) -> Any:
    """The deconvolution's prior, if `feature` is what it restored."""
    match = _INTENSITY.fullmatch(str(feature))
    if match is None or "fit" not in points.metadata:
        return None
    prior = points.metadata["fit"].prior
    return prior[int(match[2])] if match[2] and isinstance(prior, tuple) else prior


def _describe(feature: str, count: int, prior: Any) -> str:
    priors = prior if isinstance(prior, tuple) else (prior,)
    lengths = ", ".join(f"{each.length:.3g}" for each in priors)
    kappas = ", ".join(f"{each.kappa:.3g}" for each in priors)
    unit = "pitches" if priors[0].units == "pitch" else "px"
    return f"'{feature}' at {count:,} points\nDetail ℓ: {lengths} {unit}\nSmoothness κ: {kappas}"
