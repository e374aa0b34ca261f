"""A matplotlib figure in a dock: drawn on the worker, shown small, and opened large on demand."""

import io
import threading
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QPainter, QPixmap
from qtpy.QtWidgets import QDialog, QVBoxLayout, QWidget

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PREVIEW_WIDTH = 1000  # Pixels: enough for a wide dock on a dense screen.
_SCROLL_BAR = 30  # Pixels: at least as wide as one.
DRAWING = threading.Lock()  # matplotlib's text layout is shared between figures.


def draw_preview(figure: "Figure") -> bytes:
    """`figure` as a PNG. Safe to call from a worker."""
    png = io.BytesIO()
    with DRAWING:
        figure.savefig(png, format="png", dpi=_PREVIEW_WIDTH / figure.get_figwidth())
    return png.getvalue()


class PlotView(QWidget):
    """Fills the dock's width. A click opens the plots in a window, to zoom or save them."""

    def __init__(self) -> None:
        super().__init__()
        self.figure: Figure | None = None
        self._preview = QPixmap()
        self._fitted_width = 0
        self._window: QDialog | None = None
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setToolTip("Click to enlarge, zoom or save the plots.")
        self.hide()

    def show_figure(self, figure: "Figure | None", preview: bytes = b"") -> None:
        if self._window is not None:
            self._window.close()
            self._window.deleteLater()
        self.figure, self._window = figure, None
        if figure is not None:
            self._preview.loadFromData(preview)
        self.setVisible(figure is not None)
        self._fit_height()
        self.update()

    def enlarge(self) -> QDialog:
        from matplotlib.backends.backend_qt import NavigationToolbar2QT
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg

        if self._window is None:
            self._window = QDialog(self)
            self._window.setWindowTitle("Plots")
            canvas = FigureCanvasQTAgg(self.figure)
            layout = QVBoxLayout(self._window)
            layout.addWidget(NavigationToolbar2QT(canvas, self._window))
            layout.addWidget(canvas)
        self._window.show()
        self._window.raise_()
        return self._window

    def resizeEvent(self, event: Any) -> None:
        # Following a scroll bar's coming and going could send it away and bring it back for ever.
        if abs(self.width() - self._fitted_width) > _SCROLL_BAR:
            self._fit_height()

    def _fit_height(self) -> None:
        """A height that is merely preferred would be squeezed, and the plots with it."""
        self._fitted_width = self.width()
        width = min(self._fitted_width, _PREVIEW_WIDTH)
        self.setFixedHeight(width * self._preview.height() // max(self._preview.width(), 1))

    def paintEvent(self, event: Any) -> None:
        if self._preview.isNull():
            return
        density = self.devicePixelRatioF()
        scaled = self._preview.scaled(
            self.size() * density,
            Qt.AspectRatioMode.KeepAspectRatio,
            Qt.TransformationMode.SmoothTransformation,
        )
        scaled.setDevicePixelRatio(density)
        QPainter(self).drawPixmap(0, 0, scaled)

    def mouseReleaseEvent(self, event: Any) -> None:
        self.enlarge()
