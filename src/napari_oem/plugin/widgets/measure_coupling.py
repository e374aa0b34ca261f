"""The "Measure coupling" widget."""

from typing import TYPE_CHECKING

from magicgui.widgets import ComboBox, FloatSpinBox
from napari.components import ViewerModel

import napari_oem as oem
from napari_oem import defaults
from napari_oem.plugin.forms.fields import keep_narrow
from napari_oem.plugin.forms.inputs import NO_CORES, BundleFields
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.progress import Progress, span

if TYPE_CHECKING:
    from napari.layers import Points

    from napari_oem.model.coupling import Coupling

_SHARES = {
    "own": ("Own core (%)", "the lit core itself"),
    "first_ring": ("First ring (%)", "its 6 nearest neighbours together"),
    "second_ring": ("Second ring (%)", "the next 12 cores together"),
}


class MeasureCoupling(Panel):
    """Measures the leak between cores, and stores it on the cores layer for the next steps."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        self._bundle = bundle = BundleFields(viewer, needs_cores=True)
        target = ComboBox(
            name="target",
            label="From",
            value=defaults.COUPLING_TARGET,
            choices=[
                ("Sharp edges", "edges"),
                ("Single lit cores", "spots"),
                ("Typed shares", "shares"),
            ],
            tooltip="Edges: an opaque, sharp-edged target, such as a resolution chart, in focus.\n"
            "Single lit cores: frames with a small spot of light on one core.\n"
            "Typed shares: figures from a data sheet or an earlier measurement.",
        )
        shares = [
            FloatSpinBox(
                name=name,
                label=label,
                value=round(100 * share, 1),
                max=100,
                step=0.1,
                tooltip=f"The share of one lit core's light that comes out of {where}.",
            )
            for (name, (label, where)), share in zip(
                _SHARES.items(), oem.Coupling().shares(), strict=True
            )
        ]

        def measuring() -> bool:
            return target.value != "shares"

        def needs_flat() -> bool:
            return measuring() and bundle.shown_when[bundle.flat]()

        super().__init__(
            viewer,
            "Find how much light leaks between the cores of your bundle. "
            "The result is kept with the cores, and the next steps use it.",
            [keep_narrow(target), *bundle.fields, *shares],
            shown_when={
                **dict.fromkeys([bundle.frame, bundle.align], measuring),
                **dict.fromkeys([bundle.flat, bundle.background], needs_flat),
                **dict.fromkeys(shares, lambda: not measuring()),
            },
        )

    def prepare(self) -> Job:
        cores, target = self.cores.require(NO_CORES), self.target.value
        if target == "shares":
            shares = [self[name].value for name in _SHARES]
            return lambda progress: _keep(cores, oem.Coupling.from_shares(*shares))
        bundle = self._bundle.read()

        def job(progress: Progress | None) -> Outcome:
            calibration = bundle.calibrate(span(progress, 0, 0.2))
            coupling = oem.measure_coupling(
                bundle.frames.whole, calibration, target, progress=span(progress, 0.2, 1)
            )
            note = (
                "Edges also count defocus, so this is an upper limit." if target == "edges" else ""
            )
            return _keep(cores, coupling, note)

        return job


def _keep(cores: "Points", coupling: "Coupling | tuple[Coupling, ...]", note: str = "") -> Outcome:
    lines = []
    couplings = coupling if isinstance(coupling, tuple) else (coupling,)
    for channel, each in enumerate(couplings):
        own, first, second = each.shares()
        lines.append(
            (f"Channel {channel}: " if len(couplings) > 1 else "")
            + f"{own:.1%} stays in a core, {first:.1%} goes to the first ring and {second:.1%} to "
            f"the second (α = {each.alpha:.3g} {each.units}, β = {each.beta:.3g})."
        )
    lines += [note, f"Steps that take '{cores.name}' now use this coupling."]
    report = "\n\n".join(filter(None, lines))
    return Outcome(cores, report=report, source_metadata={"coupling": coupling})
