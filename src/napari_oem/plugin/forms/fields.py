"""Fields that several widgets share."""

import math
from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, Label, LineEdit
from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QSizePolicy

from napari_oem.errors import InputError


class Choice(ComboBox):
    """A list that follows the viewer, and offers a guess until the user chooses."""

    def __init__(
        self,
        name: str,
        options: Callable[[], list[tuple[str, Any]]],
        guess: Callable[[], Any],
        **keywords: Any,
    ) -> None:
        self._list_options, self._guess = options, guess
        self.chosen = False
        self._resetting = True
        super().__init__(name=name, nullable=False, **keywords)
        self._resetting = False
        self.native.currentIndexChanged.connect(self._on_choice)
        self.native.activated.connect(self._on_choice)
        keep_narrow(self)

    @property
    def value(self) -> Any:
        return self.native.currentData()

    @value.setter
    def value(self, value: Any) -> None:
        value = getattr(value, "__wrapped__", value)
        if value not in self.choices:
            raise ValueError(f"{value!r} is not among the choices of {self.name!r}.")
        self.native.setCurrentIndex(self.choices.index(value))
        self._on_choice()

    def reset_choices(self, *_: Any) -> None:
        if self._resetting:
            return
        options = self._list_options()
        values = [value for _, value in options]
        self.chosen = self.chosen and self.value in values
        wanted = self.value if self.chosen else self._guess()
        # magicgui matches choices by their text, and so would lose a renamed layer.
        blocked = self.native.blockSignals(True)
        self.native.clear()
        for text, value in options:
            self.native.addItem(text, value)
        self.native.setCurrentIndex(values.index(wanted) if wanted in values else 0)
        self.native.blockSignals(blocked)

    def _on_choice(self, *_: Any) -> None:
        self.chosen = True
        self.changed.emit(self.value)

    def _on_value_change(self, value: Any = None) -> None:
        """`_on_choice` announces changes instead, once `chosen` is set."""


class LayerChoice(Choice):
    """The viewer's layers of one kind. `empty` is the text for none, where none will do."""

    def __init__(
        self,
        name: str,
        viewer: ViewerModel,
        guess: Callable[[], Layer | None],
        *,
        kind: type[Layer] = Image,
        empty: str | None = None,
        **keywords: Any,
    ) -> None:
        def is_offered(layer: Layer) -> bool:
            return isinstance(layer, kind) and layer.metadata.get("role") != "uncertainty"

        def options() -> list[tuple[str, Any]]:
            layers = [(layer.name, layer) for layer in viewer.layers if is_offered(layer)]
            return [*([(empty, None)] if empty else []), *reversed(layers)]

        super().__init__(name, options, guess, **keywords)

    def require(self, cure: str) -> Layer:
        """The chosen layer, or an `InputError` that says how to get one."""
        if self.value is None:
            raise InputError(f"There is no layer for '{self.label}'. {cure}")
        return self.value


class Note(Label):
    """A line of plain text among the fields, which `text()` keeps up to date."""

    def __init__(self, name: str, text: Callable[[], str], **keywords: Any) -> None:
        self._text: Callable[[], str] = str
        super().__init__(name=name, gui_only=True, **keywords)
        self._text = text
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setWordWrap(True)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def reset_choices(self, *_: Any) -> None:
        self.native.setText(self._text())


class OptionalNumber(LineEdit):
    """A number of any size that may be left blank, which `blank` explains."""

    def __init__(self, name: str, *, blank: str, **keywords: Any) -> None:
        super().__init__(name=name, **keywords)
        self.native.setPlaceholderText(blank)

    def number(self) -> float | None:
        text = self.value.strip()
        if not text:
            return None
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            number = math.nan
        if not 0 < number < math.inf:
            raise InputError(f"'{self.label}' must be a number above 0, or blank, not '{text}'.")
        return number


def frame_numbers_field(blank: str, tooltip: str) -> LineEdit:
    """For `clips.frames_asked_for`. `blank` says which frames an empty field means."""
    field = LineEdit(name="frame_numbers", label="Frames", tooltip=tooltip)
    field.native.setPlaceholderText(blank)
    return field


def keep_narrow(choice: ComboBox) -> ComboBox:
    """Stop a long entry from widening the dock."""
    choice.native.setSizeAdjustPolicy(
        QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    choice.native.setMinimumContentsLength(10)
    return choice
