"""What the Live widget's slower buttons do, on a worker."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image

import napari_oem as oem
from napari_oem.errors import OEMWarning
from napari_oem.plugin.forms.calibration_fields import Scale
from napari_oem.plugin.forms.panel import Job, Outcome
from napari_oem.plugin.layers.image_frames import Layout
from napari_oem.plugin.layers.outputs import Output, core_points, pictures
from napari_oem.plugin.layers.placement import pixel_size_of
from napari_oem.progress import Progress, span

if TYPE_CHECKING:
    from napari_oem.live.session import Session
    from napari_oem.live.sweep import Sweep
    from napari_oem.live.views import View

_GAP = 0.1  # Between the pieces of a mosaic, as a share of a piece's width.


class References:
    """The repeats of the background and of the flat that were last acquired."""

    def __init__(self) -> None:
        self.stacks: dict[str, np.ndarray] = {}

    def acquire(
        self, roles: list[str], session: "Session", count: int, raw: Image, layout: Layout
    ) -> Job:
        """Their averages become hidden layers, to look at or to save."""

        def job(progress: Progress | None) -> Outcome:
            from napari_oem.live.saturation import saturation_notice

            outputs = []
            for number, role in enumerate(roles):
                share = span(progress, number / len(roles), (number + 1) / len(roles))
                with _facing(session.camera, role):
                    stack = session.acquire(count, progress=share)
                if notice := saturation_notice(stack[-1], None):
                    warnings.warn(f"{notice} Then take the {role} again.", OEMWarning, 1)
                self.stacks[role] = stack
                outputs += _hidden(role, stack.mean(axis=0, dtype=np.float32), layout, role)
            return Outcome(raw, outputs, f"Averaged {count} frames for the {roles[-1]}.")

        return job

    def calibrate(
        self, raw: Image, layout: Layout, scale: Scale, first: Job | None, *, may_rescale: bool
    ) -> Job:
        """The cores become a hidden layer that carries the calibration. `first` runs before."""
        known_size = pixel_size_of(raw)

        def job(progress: Progress | None) -> Outcome:
            outputs = [] if first is None else first(span(progress, 0, 0.5)).outputs
            calibration = oem.calibrate(
                self.stacks["flat"],
                background=self.stacks.get("background"),
                progress=span(progress, 0.5 * (first is not None), 1),
            )
            calibration = scale.applied_to(calibration, known_size)
            cores = core_points(calibration, flat_field=True)
            cores.keywords |= layout.placement.keywords() | {"visible": False}
            summary = f"Found {len(calibration.cores):,} cores, {calibration.pitch:.1f} px apart."
            report = str(calibration.report())
            size = calibration.pixel_size if may_rescale else None
            return Outcome(
                raw, [cores, *outputs], report, verdicts=(), summary=summary, pixel_size=size
            )

        return job


def snapshot(view: "View", number: int, raw: Image, layout: Layout) -> Job:
    """The picture that is on show, with its uncertainty and its raw frame."""

    def job(progress: Progress | None) -> Outcome:
        name = f"snapshot {number}"
        outputs = _hidden(f"{name} raw", view.frame.pixels, layout, "frame")
        if view.restoration is None or view.calibration is None:
            outputs[0].keywords["visible"] = True
        else:
            view.calibration.check_fit(view.frame.pixels)
            outputs = pictures(name, view.restoration, layout) + outputs
        return Outcome(raw, outputs)

    return job


def adjust(sweep: "Sweep", number: int, raw: Image, layout: Layout) -> Job:
    """The full mosaic, where the growing one was. Any other pieces stand to its right."""

    def job(progress: Progress | None) -> Outcome:
        outputs, lines, right = [], [], 0.0
        for index, piece in enumerate(sweep.finish(progress).pieces):
            name = f"mosaic {number}" + f" piece {index}" * bool(index)
            outputs += pictures(name, piece, layout.still((0, right), piece.step))
            right += (1 + _GAP) * piece.step * piece.mask.shape[1]
            lines.append(piece.summary())
        return Outcome(raw, outputs, "\n".join(lines))

    return job


def _hidden(suffix: str, picture: np.ndarray, layout: Layout, role: str) -> list[Output]:
    whole = SimpleNamespace(image=picture, mask=np.ones(picture.shape[:2], bool))
    outputs = pictures(suffix, whole, layout, role=role)
    for output in outputs:
        output.keywords["visible"] = False
    return outputs


@contextmanager
def _facing(camera: Any, subject: str) -> Iterator[None]:
    """Nobody holds the simulated probe, so it is turned to each target for them."""
    if not isinstance(camera, oem.live.SimulatedCamera):
        yield
        return
    before, camera.subject = camera.subject, subject
    try:
        yield
    finally:
        camera.subject = before
