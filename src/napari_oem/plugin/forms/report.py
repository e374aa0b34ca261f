"""What a widget says after a run: verdicts first, and the numbers folded below them."""

from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QToolButton, QVBoxLayout, QWidget

from napari_oem.plugin.forms.dock import Text
from napari_oem.plugin.forms.plots import PlotView

ALL_CLEAR = "No problem found."
_AMBER, _GREEN = "#e3b617", "#4caf50"


def marked(colour: str = _AMBER) -> Text:
    """Text with a coloured bar beside it."""
    text = Text()
    text.setStyleSheet(f"border-left: 3px solid {colour}; padding-left: 4px")
    return text


class Report(QWidget):
    """Verdicts, a summary, then details and plots. The last two fold if there are verdicts."""

    def __init__(self) -> None:
        super().__init__()
        self._verdicts, self._all_clear = marked(), marked(_GREEN)
        self._summary, self._details = Text(), Text()
        self.plots = PlotView()
        self.toggle = QToolButton()
        self.toggle.setText("Numbers and plots")
        self.toggle.setCheckable(True)
        self.toggle.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.toggle.toggled.connect(self._fold)
        self._folded = QWidget()
        for owner, parts in (
            (self._folded, (self._details, self.plots)),
            (self, (self._verdicts, self._all_clear, self._summary, self.toggle, self._folded)),
        ):
            layout = QVBoxLayout(owner)
            layout.setContentsMargins(0, 0, 0, 0)
            for part in parts:
                layout.addWidget(part)
        self.say("")

    def text(self) -> str:
        parts = (self._verdicts, self._all_clear, self._summary, self._details)
        return "\n\n".join(part.text() for part in parts if part.text())

    def say(
        self,
        details: str,
        verdicts: Sequence[str] | None = None,
        summary: str = "",
        *,
        is_clear: bool = False,
    ) -> None:
        """With no `verdicts`, not even an empty list, the details are all there is to read."""
        self._verdicts.say("\n\n".join(verdicts or ()))
        self._all_clear.say(ALL_CLEAR if is_clear else "")
        self._summary.say(summary)
        self._details.say(details)
        self.toggle.setVisible(verdicts is not None)
        self._fold()

    def _fold(self) -> None:
        is_open = self.toggle.isChecked()
        self.toggle.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)
        self._folded.setVisible(is_open or self.toggle.isHidden())
