"""The "Restore" widget and the three "Deconvolve" widgets, which stop short of the picture."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import ComboBox
from napari.components import ViewerModel

import napari_oem as oem
from napari_oem import defaults
from napari_oem.io.export.save import learnt_settings
from napari_oem.methods import METHODS
from napari_oem.plugin.forms.fields import frame_numbers_field, keep_narrow
from napari_oem.plugin.forms.inputs import Bundle, BundleFields
from napari_oem.plugin.forms.method_fields import MethodFields, Settings
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.layers import clips
from napari_oem.plugin.layers.image_frames import has_slider
from napari_oem.plugin.layers.outputs import Output, intensity_points, pictures
from napari_oem.progress import Progress, span


class _MethodPanel(Panel):
    """Frames and cores in, through one of the three methods."""

    def __init__(self, napari_viewer: ViewerModel, purpose: str, only: str | None = None) -> None:
        """With `only`, the method is fixed, cores must be given, and no picture is made."""
        viewer = unwrap(napari_viewer)
        methods = tuple(METHODS) if only is None else (only,)
        method = ComboBox(
            name="method",
            label="Method",
            choices=[(METHODS[name].label, name) for name in methods],
            value=only or defaults.METHOD,
            tooltip="VB suits most work. ADMM keeps dark specimens from going below zero.\n"
            "MCMC does too, and gives the most faithful uncertainty, but takes far longer.",
        )
        self._makes_pictures = only is None
        self._bundle = bundle = BundleFields(viewer, needs_cores=only is not None)
        self._settings = MethodFields(lambda: method.value, methods)
        self._numbers = frame_numbers_field(
            "the displayed one",
            "MCMC takes seconds a frame, so it restores only those that you ask for.\n"
            "Give numbers as on the slider, such as '0-4, 9', or 'all'.",
        )
        fields = list(bundle.fields)
        if only is None:
            fields.append(keep_narrow(method))
        if any(METHODS[name].is_sampler for name in methods):
            fields.append(self._numbers)
        shown_when = bundle.shown_when | self._settings.shown_when
        shown_when[self._numbers] = lambda: (
            METHODS[method.value].is_sampler and has_slider(self.frame.value)
        )
        super().__init__(viewer, purpose, fields, self._settings.fields, shown_when)

    def prepare(self) -> Job:
        bundle, settings = self._bundle.read(), self._settings.read()
        asked = self._numbers.value if METHODS[settings.method].is_sampler else ""
        numbers = clips.frames_asked_for(asked, bundle.frames)
        return partial(self._solve, bundle, settings, numbers)

    def _solve(
        self, bundle: Bundle, settings: Settings, numbers: list[int], progress: Progress | None
    ) -> Outcome:
        frames = bundle.frames
        calibration = assumed = bundle.calibrate(span(progress, 0, 0.2))
        if settings.uncoupled:
            assumed = calibration.with_coupling(oem.Coupling.none())
        keywords = {"calibration": assumed, **settings.keywords()}
        progress = span(progress, 0.2, 1)

        shown = frames.shown if frames.shown in numbers else numbers[0]
        fit_of: Callable[[int], Any]
        if frames.count > 1 and not METHODS[settings.method].is_sampler:
            result = oem.restore(frames.stack, progress=progress, **keywords)
            example, learnt = result.frame(shown), result.fit
            fit_of = lambda number: result.frame(number).fit  # noqa: E731
            heading = f"{frames.count} frames, each restored as you come to it.\n"
        else:
            work = partial(
                oem.restore if self._makes_pictures else oem.deconvolve_frame, **keywords
            )
            done = clips.each_frame(work, frames, numbers, progress)
            fit_of = {number: getattr(each, "fit", each) for number, each in done.items()}.get
            result = example = done[shown]
            learnt, heading = fit_of(shown), ""
            if frames.count > 1:
                result = clips.with_gaps(done, frames.count) if self._makes_pictures else None
                heading = f"{len(done)} of {frames.count} frames restored. Frame {shown}:\n"

        points = intensity_points(
            "intensities" if self._makes_pictures else settings.method.upper(),
            fit_of(shown),
            calibration,
            frames.layout.placement.plane(),
            fit=learnt,
            rgb=frames.layout.rgb,
            channel_names=frames.layout.channel_names,
            **bundle.inherited(),
        )
        points.features_at = clips.features_at_slider(frames, fit_of, fit_of(shown))
        outputs: list[Output] = [points]
        if self._makes_pictures:
            points.keywords["visible"] = False
            record = learnt_settings(learnt) | settings.record()
            record["coupling"] = assumed.couplings
            outputs[:0] = pictures(
                "restored", result, frames.layout, example=example, settings=record
            )
        return Outcome(frames.layer, outputs, heading + learnt.summary(), learnt.figure())


class Restore(_MethodPanel):
    """A frame or clip and its flat in; picture, uncertainty and intensities out."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        purpose = "From a raw frame or clip to a picture with no honeycomb, and its uncertainty."
        super().__init__(napari_viewer, purpose)


class DeconvolveVB(_MethodPanel):
    """Core intensities by variational Bayes."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        purpose = "Undo the leak between cores by variational Bayes: fast, and right for most work."
        super().__init__(napari_viewer, purpose, "vb")


class DeconvolveADMM(_MethodPanel):
    """Core intensities by non-negative optimisation."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        purpose = "Undo the leak between cores, keeping every intensity at zero or above."
        super().__init__(napari_viewer, purpose, "admm")


class DeconvolveMCMC(_MethodPanel):
    """Core intensities by sampling the posterior."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        purpose = "Undo the leak between cores by sampling: slow, with credible intervals."
        super().__init__(napari_viewer, purpose, "mcmc")
