"""The Qt parts of a panel that magicgui does not offer: scrolling, tabs and plain text."""

from typing import Any

from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer, Signal
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import (
    QDockWidget,
    QFrame,
    QLabel,
    QMainWindow,
    QScrollArea,
    QTabBar,
    QVBoxLayout,
    QWidget,
)


class ScrollingForm(QScrollArea):
    """Takes over a widget's layout, so that a long report never pushes the window off the screen.

    When first shown, its dock becomes a tab beside our other docks. Stacked, none has room.
    `closed` is emitted when the dock is closed, but not when it is only hidden.
    """

    closed = Signal()

    def __init__(self, owner: QWidget, tab_title: str | None = None) -> None:
        super().__init__()
        self._tab_title = tab_title
        form = QWidget()
        form.setLayout(owner.layout())
        self.setWidget(form)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        outer = QVBoxLayout(owner)
        outer.setContentsMargins(0, 0, 0, 0)
        outer.addWidget(self)
        self._placed = False
        owner.installEventFilter(self)
        self._after_docking = QTimer(self)
        self._after_docking.setSingleShot(True)
        self._after_docking.timeout.connect(self._become_tab)

    def sizeHint(self) -> QSize:
        return QSize(380, 420)

    def minimumSizeHint(self) -> QSize:
        return QSize(340, 120)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        # napari closes a dock by taking its widget out, which lives on.
        kind = event and event.type()
        if kind == QEvent.Type.ParentChange and watched is self.parentWidget():
            dock: Any = self._dock()
            if dock is None:
                self.closed.emit()
            else:
                dock.installEventFilter(self)
        elif kind == QEvent.Type.Close and watched is self._dock():
            self.closed.emit()
        return super().eventFilter(watched, event)

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        # magicgui measures its labels in the wrong font, which leaves the fields ragged.
        labels = [label for label in self.findChildren(QLabel) if type(label) is QLabel]
        labels = [label for label in labels if label.minimumWidth()]
        widest = max((label.sizeHint().width() for label in labels), default=0)
        for label in labels:
            label.setMinimumWidth(widest)
        if not self._placed:
            self._after_docking.start(0)

    def _become_tab(self) -> None:
        self._placed = True
        window, dock = self.window(), self._dock()
        if dock is None or not isinstance(window, QMainWindow):
            return
        dock.setWindowTitle(self._tab_title or dock.windowTitle().removesuffix(" (napari-oem)"))
        for form in window.findChildren(ScrollingForm):
            other = form._dock()
            if other is None or other is dock or not form._placed:
                continue
            beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            if beside and other.isVisible() and not other.isFloating():
                window.tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
                break
        for tabs in window.findChildren(QTabBar):
            if dock.windowTitle() in map(tabs.tabText, range(tabs.count())):
                # Tabs that do not fit scroll, where they would all shrink to "De…".
                tabs.setElideMode(Qt.TextElideMode.ElideNone)
                tabs.setUsesScrollButtons(True)

    def _dock(self) -> QDockWidget | None:
        parent = self.parentWidget()
        while parent is not None and not isinstance(parent, QDockWidget):
            parent = parent.parentWidget()
        return parent


class Text(QLabel):
    """Wrapped text that is never taken for markup, and takes no room when empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setMinimumWidth(1)  # A long file name must not widen the form.
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setText(text)
        if not text:
            self.hide()

    def say(self, text: str) -> None:
        self.setText(text)
        self.setVisible(bool(text))
