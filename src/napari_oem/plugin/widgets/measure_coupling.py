"""The "Measure coupling" widget."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from magicgui.widgets import ComboBox, FloatSpinBox, PushButton
from napari.components import ViewerModel

import napari_oem as oem
from napari_oem import defaults
from napari_oem.errors import OEMWarning
from napari_oem.plugin.forms.calibration_fields import couplings_of, own_shares
from napari_oem.plugin.forms.fields import keep_narrow
from napari_oem.plugin.forms.inputs import NO_CORES, BundleFields
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.progress import Progress, span

if TYPE_CHECKING:
    from napari.layers import Points

_LEAST_LIKELY_OWN = 0.3  # Bundles that leak more than this could not form a picture.
_ROUNDING = 1.0  # Per cent, by which typed shares may miss 100.
# They start at about the default coupling's.
_SHARES = {
    "own": ("Own core (%)", "the lit core itself", 61.0),
    "first_ring": ("First ring (%)", "its 6 nearest neighbours together", 34.0),
    "second_ring": ("Second ring (%)", "the next 12 cores together", 5.0),
}


@dataclass
class _Measured(Outcome):
    coupling: Any = None
    is_typed: bool = False


class MeasureCoupling(Panel):
    """Measures the leak between cores, and stores it on the cores layer for the next steps.

    A doubtful result is stored only if the user then asks for it.
    """

    tab_title = "Coupling"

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
                value=share,
                max=100,
                step=0.1,
                tooltip=f"The share of one lit core's light that comes out of {where}.",
            )
            for name, (label, where, share) in _SHARES.items()
        ]

        self._doubtful: _Measured | None = None
        keep = PushButton(name="keep_button", text="Use it anyway", gui_only=True)
        keep.tooltip = "Store the doubtful coupling with the cores."
        keep.clicked.connect(self._keep_doubtful)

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
                **bundle.shown_when,
                keep: lambda: self._doubtful is not None,
                **dict.fromkeys([bundle.frame, bundle.align], measuring),
                **dict.fromkeys([bundle.flat, bundle.background], needs_flat),
                **dict.fromkeys(shares, lambda: not measuring()),
            },
            after_run=[keep],
        )

    def prepare(self) -> Job:
        self._doubtful = None
        cores, target = self.cores.require(NO_CORES), self.target.value
        if target == "shares":
            shares = [self[name].value for name in _SHARES]
            return lambda progress: _from_shares(cores, shares)
        bundle = self._bundle.read()

        def job(progress: Progress | None) -> Outcome:
            calibration = bundle.calibrate(span(progress, 0, 0.2))
            coupling = oem.measure_coupling(
                bundle.frames.whole, calibration, target, progress=span(progress, 0.2, 1)
            )
            note = (
                "Edges also count defocus, so this is an upper limit." if target == "edges" else ""
            )
            return _measured(cores, coupling, note)

        return job

    def _present(self, outcome: Outcome, preview: bytes) -> None:
        assert isinstance(outcome, _Measured)
        doubts = [] if outcome.is_typed else list(self._warnings)
        own = min(each.shares()[0] for each in _as_tuple(outcome.coupling))
        if own < _LEAST_LIKELY_OWN and not doubts:
            doubts.append(
                f"That only {own:.0%} of the light stays in its core is implausible. "
                "Check the shares, or the target's focus."
            )
            self._warnings += doubts
        if doubts:
            self._doubtful = outcome
            self._warnings.insert(
                0, f"This coupling is doubtful, and is not used. {self._in_use()}"
            )
            self._report.say(outcome.report)
        else:
            self._keep(outcome)

    def _explain(self, error: Exception) -> str:
        return f"{super()._explain(error)} {self._in_use()}"

    def _in_use(self) -> str:
        cores = self.cores.value
        if couplings_of(cores):
            return (
                f"'{cores.name}' keeps its earlier coupling ({own_shares(cores)} stays in a core)."
            )
        return "The default coupling stays in use."

    def _keep(self, outcome: _Measured) -> None:
        outcome.source.metadata["coupling"] = outcome.coupling
        name = outcome.source.name
        self._report.say(f"{outcome.report}\n\nSteps that take '{name}' now use this coupling.")

    def _keep_doubtful(self) -> None:
        outcome, self._doubtful = self._doubtful, None
        if outcome is not None:
            self._message.say("")
            self._keep(outcome)


def _from_shares(cores: "Points", shares: list[float]) -> _Measured:
    measured = _measured(cores, oem.Coupling.from_shares(*shares))
    measured.is_typed = True
    if abs(sum(shares) - 100) > _ROUNDING:
        scaled = ", ".join(f"{share / sum(shares):.1%}" for share in shares)
        message = f"The shares add up to {sum(shares):g}%, not 100%. They were scaled to {scaled}."
        warnings.warn(message, OEMWarning, stacklevel=2)
    return measured


def _measured(cores: "Points", coupling: Any, note: str = "") -> _Measured:
    lines = []
    couplings = _as_tuple(coupling)
    for channel, each in enumerate(couplings):
        own, first, second = each.shares()
        lines.append(
            (f"Channel {channel}: " if len(couplings) > 1 else "")
            + f"{own:.1%} stays in a core, {first:.1%} goes to the first ring and {second:.1%} to "
            f"the second (α = {each.alpha:.3g} {each.units}, β = {each.beta:.3g})."
        )
    return _Measured(cores, report="\n\n".join(filter(None, [*lines, note])), coupling=coupling)


def _as_tuple(coupling: Any) -> tuple[Any, ...]:
    return coupling if isinstance(coupling, tuple) else (coupling,)
