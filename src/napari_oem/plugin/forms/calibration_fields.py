"""Fields about the calibration itself: its scale, its coupling, and saving it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import PushButton, SpinBox, Widget
from napari.layers import Image, Layer, Points

import napari_oem as oem
from napari_oem import defaults
from napari_oem.errors import InputError
from napari_oem.plugin.forms.fields import OptionalNumber
from napari_oem.plugin.forms.task import explain, run_and_wait
from napari_oem.plugin.layers.points import edited_calibration

if TYPE_CHECKING:
    from napari_oem.bundle.calibration import Calibration

_NOT_GIVEN = 7  # Bits. A spin box shows words in place of its least value.
_TYPE_OF_KIND = {"8-bit": "uint8", "16-bit": "uint16"}


@dataclass(frozen=True)
class Scale:
    """What was typed, in µm at the sample."""

    pixel_size: float | None = None
    core_spacing: float | None = None

    def applied_to(self, calibration: "Calibration", fallback: float | None) -> "Calibration":
        """`calibration` with the typed scale, or its own, or else the pixel size `fallback`."""
        if self.pixel_size or self.core_spacing:
            return calibration.with_pixel_size(self.pixel_size, core_spacing=self.core_spacing)
        if calibration.pixel_size is None and fallback is not None:
            return calibration.with_pixel_size(fallback)
        return calibration


class ScaleFields:
    """The pixel size, or the core spacing that gives it."""

    NAMES = ("pixel_size", "core_spacing")

    def __init__(self) -> None:
        once = "\nEnter it once: the calibration, the scale bar, every layer and every file get it."
        self._pixel_size = OptionalNumber(
            self.NAMES[0],
            blank="optional",
            label="Pixel size (µm)",
            tooltip="The width of one camera pixel at the sample." + once,
        )
        self._core_spacing = OptionalNumber(
            self.NAMES[1],
            blank="or this, from the data sheet",
            label="Core spacing (µm)",
            tooltip="From core to core at the sample, which gives the pixel size." + once,
        )
        self.fields: list[Widget] = [self._pixel_size, self._core_spacing]

    def read(self) -> Scale:
        scale = Scale(self._pixel_size.number(), self._core_spacing.number())
        if scale.pixel_size and scale.core_spacing:
            raise InputError("Fill in 'Pixel size' or 'Core spacing', and leave the other blank.")
        return scale

    def clear(self) -> None:
        """Once the calibration has the scale. Left here, it would undo a later correction."""
        self._pixel_size.value = self._core_spacing.value = ""


class BitsField(SpinBox):
    """The library's `bit_depth`, which matters only when 8-bit and 16-bit pictures are mixed."""

    def __init__(self, layers: Callable[[], list[Layer | None]]) -> None:
        self._layers = layers
        super().__init__(
            name="bit_depth",
            label="Camera bits",
            min=_NOT_GIVEN,
            max=16,
            value=_NOT_GIVEN,
            tooltip="How many bits the camera fills in its 16-bit pictures: often 10, 12 or 14.",
        )
        self.native.setSpecialValueText("as the files say")

    def is_needed(self) -> bool:
        kinds = set()
        for layer in filter(None, self._layers()):
            if isinstance(layer, Image):
                kinds.add(np.dtype(layer.dtype).name)
            elif (calibration := layer.metadata.get("calibration")) is not None:
                kinds.add(_TYPE_OF_KIND.get(calibration.field.depth.kind, ""))
        return {"uint8", "uint16"} <= kinds

    def read(self) -> int | None:
        """What was typed, or else what the files of the 16-bit layers agree on."""
        if not self.is_needed():
            return None
        if self.value != _NOT_GIVEN:
            return self.value
        stated = {layer.metadata.get("bit_depth") for layer in filter(None, self._layers())}
        stated -= {None, 8}
        return stated.pop() if len(stated) == 1 else None


def scale_words(calibration: "Calibration") -> str:
    """A sentence for a summary, or nothing."""
    size = calibration.pixel_size
    return "" if size is None else f" The calibration keeps the pixel size, {size:.4g} µm."


def couplings_of(cores: Points | None) -> tuple[Any, ...]:
    """The couplings that a cores layer brings, if any differs from the default."""
    if cores is None:
        return ()
    coupling = cores.metadata.get("coupling")
    if coupling is None:
        coupling = getattr(cores.metadata.get("calibration"), "couplings", ())
    couplings = coupling if isinstance(coupling, tuple) else (coupling,)
    default = (defaults.COUPLING_ALPHA, defaults.COUPLING_BETA, "pitch")
    is_default = all((each.alpha, each.beta, each.units) == default for each in couplings)
    return () if is_default else couplings


def own_shares(cores: Points) -> str:
    """How much light the couplings of `cores` keep in a core, as in "70%" or "70%, 64%"."""
    pitch = getattr(cores.metadata.get("calibration"), "pitch", None)
    return ", ".join(dict.fromkeys(f"{each.shares(pitch)[0]:.0%}" for each in couplings_of(cores)))


def default_coupling_button(cores: Callable[[], Points]) -> PushButton:
    button = PushButton(name="reset_button", text="Use the default coupling", gui_only=True)
    button.tooltip = "Forget the coupling that was measured or typed for these cores."
    button.clicked.connect(lambda: cores().metadata.update(coupling=oem.Coupling()))
    return button


def save_calibration_button(cores: Callable[[], Points], tell: Callable[[str], Any]) -> PushButton:
    button = PushButton(name="save_button", text="Save calibration…", gui_only=True)
    button.tooltip = "Keep the cores, flat, coupling and pixel size in one file for next time."

    def save() -> None:
        from napari_oem.plugin.forms import dialogs

        layer = cores()
        path = dialogs.ask_where_to_save(button.native, layer.name, "calibration", ".oemcal")
        if path is None:
            return
        metadata, positions = dict(layer.metadata), np.array(layer.data)
        try:
            run_and_wait(
                lambda _: edited_calibration(metadata, positions).save(path, overwrite=True),
                f"Saving {path.name}",
            )
        except Exception as error:
            tell(explain(error))
        else:
            tell(f"Saved {path}")

    button.clicked.connect(save)
    return button
