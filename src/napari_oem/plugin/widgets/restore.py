"""The "Restore" widget and the three "Deconvolve" widgets, which stop short of the picture."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import Widget
from napari.components import ViewerModel

import napari_oem as oem
from napari_oem.methods import METHODS
from napari_oem.plugin.forms.calibration_fields import (
    ScaleFields,
    save_calibration_button,
    scale_words,
)
from napari_oem.plugin.forms.fields import frame_numbers_field
from napari_oem.plugin.forms.inputs import Bundle, BundleFields
from napari_oem.plugin.forms.method_fields import (
    MethodFields,
    Settings,
    adaptive_field,
    method_field,
    prior_words,
)
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.layers import clips
from napari_oem.plugin.layers.image_frames import Layout, has_slider
from napari_oem.plugin.layers.outputs import Output, channel_name, intensity_points, pictures
from napari_oem.plugin.widgets.figure import FigureButton
from napari_oem.progress import Progress, report, span


class _MethodPanel(Panel):
    """Frames and cores in, through one of the three methods."""

    def __init__(self, napari_viewer: ViewerModel, purpose: str, only: str | None = None) -> None:
        """With `only`, the method is fixed, cores must be given, and no picture is made."""
        viewer = unwrap(napari_viewer)
        methods = tuple(METHODS) if only is None else (only,)
        self._makes_pictures = only is None
        self._bundle = bundle = BundleFields(viewer, needs_cores=only is not None)
        self._scale = ScaleFields()
        method, adaptive = method_field(), adaptive_field() if only is None else None
        self._settings = MethodFields(lambda: only or method.value, methods, adaptive)
        bundle.is_uncoupled = self._settings.is_uncoupled
        self._numbers = frame_numbers_field(
            "the displayed one",
            "MCMC takes seconds a frame, so it restores only those that you ask for.\n"
            "Give numbers as on the slider, such as '0-4, 9', or 'all'.",
        )
        fields: list[Widget] = list(bundle.fields)
        after_run: list[Widget] = []
        if adaptive is not None:
            fields += [*self._scale.fields, method, adaptive]
            after_run = self._result_buttons(viewer)
        if any(METHODS[name].is_sampler for name in methods):
            fields.append(self._numbers)
        shown_when = bundle.shown_when | self._settings.shown_when
        shown_when[self._numbers] = lambda: (
            METHODS[only or method.value].is_sampler and has_slider(self.frame.value)
        )
        shown_when |= dict.fromkeys(after_run, self._has_results)
        super().__init__(viewer, purpose, fields, self._settings.fields, shown_when, after_run)

    def _result_buttons(self, viewer: ViewerModel) -> list[Widget]:
        def tell(text: str) -> None:
            self._message.say(text)

        return [
            FigureButton(viewer, lambda: self.results[0], tell),
            save_calibration_button(lambda: self.results[-1], tell),
        ]

    def _has_results(self) -> bool:
        return not self.running and any(layer in self._viewer.layers for layer in self.results)

    def _present(self, outcome: Outcome, preview: bytes) -> None:
        self._scale.clear()
        super()._present(outcome, preview)

    def prepare(self) -> Job:
        scale, settings = self._scale.read(), self._settings.read()
        bundle = self._bundle.read()
        bundle.scale = scale
        is_sampler = METHODS[settings.method].is_sampler
        numbers = clips.frames_asked_for(self._numbers.value if is_sampler else "", bundle.frames)
        variant = {} if settings.uncoupled else {"coupling": self._bundle.coupling_words()}
        if is_sampler and bundle.frames.count > 1 and not self._numbers.value.strip():
            variant["frame_numbers"] = f"frame {numbers[0]}"
        return partial(self._solve, bundle, settings, numbers, variant)

    def _solve(
        self,
        bundle: Bundle,
        settings: Settings,
        numbers: list[int],
        variant: dict[str, str],
        progress: Progress | None,
    ) -> Outcome:
        from napari_oem.io.export.save import learnt_settings

        frames = bundle.frames
        calibration = assumed = bundle.calibrate(span(progress, 0, 0.2))
        if settings.uncoupled:
            assumed = calibration.with_coupling(oem.Coupling.none())
        options, solving = settings.keywords(), span(progress, 0.2, 0.95)

        shown = frames.shown if frames.shown in numbers else numbers[0]
        is_lazy = frames.count > 1 and not METHODS[settings.method].is_sampler
        fit_of: Callable[[int], Any]
        result: Any
        if is_lazy:
            result = oem.restore(
                frames.stack, assumed, progress=solving, **{"adaptive": False, **options}
            )
            example, learnt = result.frame(shown), result.fit
            fit_of = lambda number: result.frame(number).fit  # noqa: E731
            extent = f" {frames.count} frames, each restored as you come to it."
        else:
            work = oem.restore if self._makes_pictures else oem.deconvolve_frame
            work = partial(work, calibration=assumed, **options)
            done = clips.each_frame(work, frames, numbers, solving)
            fit_of = {number: getattr(each, "fit", each) for number, each in done.items()}.get
            result = example = done[shown]
            learnt, extent = fit_of(shown), ""
            if frames.count > 1:
                extent = f" {len(done)} of {frames.count} frames restored."
                if self._makes_pictures:
                    result = clips.FrameByFrame(done.get, frames.count, example)

        report(progress, 0.95, "Checking the result")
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
        if frames.count > 1:
            points.features_at = clips.ClipFits(frames, fit_of, fit_of(shown))
            extent += f" The verdict is on frame {shown}."
        outputs: list[Output] = [points]
        summary = settings.method.upper()
        if self._makes_pictures:
            points.keywords["visible"] = False
            record = learnt_settings(learnt) | settings.record()
            record |= {"coupling": assumed.couplings, "adaptive": example.adaptive}
            facts = {"calibration": assumed, "options": options, "align": bundle.align}
            facts["reading"] = frames.layer.metadata.get("reading", {})
            outputs[:0] = pictures(
                "restored", result, frames.layout, example=example, settings=record, **facts
            )
            summary += f", {prior_words(example.adaptive)}"
        return Outcome(
            frames.layer,
            outputs,
            learnt.summary(),
            _plots(learnt, frames.layout),
            verdicts=oem.verdicts(frames.stack[shown], calibration, learnt),
            summary=f"{summary}.{extent}{scale_words(calibration)}",
            variant=variant,
            pixel_size=calibration.pixel_size,
            only_at=None if is_lazy else (frames, shown),
        )


def _plots(fit: Any, layout: Layout) -> Any:
    """The fit's plots, with each channel in its layer's colour."""
    from napari_oem.deconvolution.report import figure

    names = [channel_name(layout.channel_names, channel) for channel in range(len(fit.channels))]
    return figure(fit, None if layout.rgb else names)


class Restore(_MethodPanel):
    """A frame or clip and its flat in; picture, uncertainty and intensities out."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        purpose = "From a raw frame or clip to a picture with no honeycomb, and its uncertainty."
        super().__init__(napari_viewer, purpose)


class DeconvolveVB(_MethodPanel):
    """Core intensities by variational Bayes."""

    tab_title = "VB"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        purpose = "Undo the leak between cores by variational Bayes: fast, and right for most work."
        super().__init__(napari_viewer, purpose, "vb")


class DeconvolveADMM(_MethodPanel):
    """Core intensities by non-negative optimisation."""

    tab_title = "ADMM"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        purpose = "Undo the leak between cores, keeping every intensity at zero or above."
        super().__init__(napari_viewer, purpose, "admm")


class DeconvolveMCMC(_MethodPanel):
    """Core intensities by sampling the posterior."""

    tab_title = "MCMC"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        purpose = "Undo the leak between cores by sampling: slow, with credible intervals."
        super().__init__(napari_viewer, purpose, "mcmc")
