"""The "Interpolate (GP)" widget."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Points

import napari_oem as oem
from napari_oem.errors import InputError
from napari_oem.plugin.forms.fields import Choice, LayerChoice
from napari_oem.plugin.forms.inputs import snapshot
from napari_oem.plugin.forms.method_fields import PriorFields, adaptive_field, prior_words
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.layers import guesses
from napari_oem.plugin.layers.clips import ClipFits, FrameByFrame
from napari_oem.plugin.layers.following import at_cores, catch_up, followed
from napari_oem.plugin.layers.image_frames import Frames, Layout
from napari_oem.plugin.layers.outputs import pictures
from napari_oem.plugin.layers.points import CorePoints, numeric_features
from napari_oem.plugin.layers.runs import source_of
from napari_oem.progress import Progress

_INTENSITY = re.compile(r"intensity(_(\d+))?")


class Interpolate(Panel):
    """Points with a numeric feature in, a picture and its uncertainty out.

    Points that follow the slider give a clip that does.
    """

    tab_title = "Interpolate"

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
            [points, feature, grid, adaptive_field()],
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
        points = CorePoints(layer, self._viewer)
        feature, std_feature = self.feature.value, self.std_feature.value
        if feature not in points.features:
            raise InputError(
                f"'{points.name}' has no numeric feature to make a picture of. "
                "Run one of the Deconvolve widgets, and choose its result."
            )
        grid, given_prior = snapshot(self.grid, self._viewer), self._prior.read()
        adaptive, fits = self.adaptive.value, followed(layer)
        if not (isinstance(fits, ClipFits) and _can_follow(points, feature, grid, fits)):
            fits = None
            catch_up(layer)
            points = CorePoints(layer, self._viewer)
        at_slider = 0 if fits is None else fits.frames.index_at_slider(self._viewer)

        def job(progress: Progress | None) -> Outcome:
            positions, shape, layout = _grid_for(points, grid)

            def picture_of(number: int, progress: Progress | None = None) -> Any:
                known, fit = points, points.metadata.get("fit")
                if fits is not None:
                    if (fit := fits.fit_of(number)) is None:
                        return None
                    cores = points.features["core"]
                    known = points.with_features(at_cores(fits.features(number), cores))
                return oem.interpolate(
                    known.measured(feature, warn=progress is not None),
                    positions,
                    shape,
                    oem.Prior(**given_prior) if given_prior else _learnt_prior(fit, feature),
                    None if std_feature is None else known.values(std_feature),
                    adaptive=adaptive,
                    progress=progress,
                )

            shown = at_slider if fits is None else fits.nearest_restored(at_slider)
            result = example = picture_of(shown, progress)
            text = _describe(feature, len(positions), example)
            if fits is not None:
                frames = fits.frames
                result = FrameByFrame(
                    lambda number: example if number == shown else picture_of(number),
                    frames.count,
                    example,
                )
                layout = frames.layout
                if example.image.ndim == 2:
                    layout = replace(layout, channel_axis=None)
                text += f"\n{frames.count} frames, each interpolated as you come to it."
            settings = {"feature": feature, "adaptive": example.adaptive}
            outputs = pictures("picture", result, layout, example=example, settings=settings)
            only_at = None if fits is None or shown == at_slider else (fits.frames, shown)
            return Outcome(layer, outputs, text, only_at=only_at)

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


def _can_follow(points: CorePoints, feature: str, grid: Frames | None, fits: ClipFits) -> bool:
    """Whether `feature` changes with the slider, and the picture is to lie over that clip."""
    is_on_clip = grid is None or grid.layer is fits.frames.layer
    return is_on_clip and "core" in points.features and feature in fits.names


def _learnt_prior(fit: Any, feature: str) -> Any:
    """The deconvolution's prior, if `feature` is what it restored."""
    match = _INTENSITY.fullmatch(str(feature))
    if match is None or fit is None:
        return None
    return fit.prior[int(match[2])] if match[2] and isinstance(fit.prior, tuple) else fit.prior


def _describe(feature: str, count: int, result: Any) -> str:
    priors = result.prior if isinstance(result.prior, tuple) else (result.prior,)
    lengths = ", ".join(f"{each.length:.3g}" for each in priors)
    kappas = ", ".join(f"{each.kappa:.3g}" for each in priors)
    unit = "pitches" if priors[0].units == "pitch" else "px"
    return (
        f"'{feature}' at {count:,} points, {prior_words(result.adaptive)}\n"
        f"Detail ℓ: {lengths} {unit}\nSmoothness κ: {kappas}"
    )
