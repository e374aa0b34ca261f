"""Small dialogs for files that do not say enough about themselves."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Dialog, SpinBox, Widget
from qtpy.QtCore import Qt, QThread
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QApplication, QDialogButtonBox, QFileDialog, QLabel, QWidget

from napari_oem.defaults import PIXEL_FORMATS
from napari_oem.errors import InputError
from napari_oem.io.choices import NeedsChannel
from napari_oem.io.folders.order import natural_key
from napari_oem.io.frames import open_recording
from napari_oem.io.readers.raw import fitting_shapes
from napari_oem.io.recording import Recording
from napari_oem.io.source import Choice
from napari_oem.plugin.forms.dock import Text

_PREVIEW_SIZE = 240
_CHOICE_LABELS = {
    "z": "Z plane",
    "planes": "Planes are",
    "range": "Brightness range",
    "blank": "Blank frames",
}


def can_ask() -> bool:
    """Whether there is a window, and this is its thread."""
    application: object = QApplication.instance()
    return isinstance(application, QApplication) and QThread.currentThread() == application.thread()


def open_as_chosen(paths: list[str], **options: Any) -> Recording | None:
    """Open frames and, if they can be read in several ways, ask which. None if the user cancels.

    A script that opens a file before napari runs is not held up: it gets the usual warning.
    """
    if not (can_ask() and _is_interactive()):
        return open_recording(paths, **options)
    chosen: dict[str, str] = {}
    while True:
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                recording = open_recording(paths, choose=chosen, **options)
            path, choices = recording.path, recording.choices
        except NeedsChannel as error:
            path, choices = Path(paths[0]), (error.choice,)
        # One answer may raise another question, as a position may have z planes.
        if not choices:
            break
        if (answers := ChoiceQuestion(path, choices).answer()) is None:
            return None
        chosen |= answers
    for each in caught or ():
        warnings.warn(each.message, stacklevel=2)
    return recording


def _is_interactive() -> bool:
    thread: Any = QThread.currentThread()
    return thread is not None and thread.loopLevel() > 0


def ask_where_to_save(parent: QWidget, name: str, kind: str, suffix: str) -> Path | None:
    """A save dialog that adds `suffix` before it asks about replacing a file."""
    dialog = QFileDialog(parent, f"Save the {kind}", filter=f"{kind.capitalize()} (*{suffix})")
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suffix)
    dialog.selectFile(re.sub(r'[\\/:*?"<>|]', "_", name) + suffix)
    return Path(dialog.selectedFiles()[0]) if dialog.exec() else None


class Question(Dialog):
    """`answer` gives keywords for the library's reader, or None if the user cancels."""

    def __init__(self, path: str, question: str, fields: Sequence[Widget]) -> None:
        super().__init__()
        self.native.setParent(QApplication.activeWindow(), Qt.WindowType.Dialog)
        self.extend(fields)
        self.native.layout().insertWidget(0, Text(question))
        self.native.setWindowTitle(f"Open {Path(path).name}")
        self.native.layout().addStrut(380)

    def answer(self) -> dict[str, Any] | None:
        keywords = self.keywords() if self.exec() else None
        self.native.deleteLater()
        return keywords

    def keywords(self) -> dict[str, Any]:
        return self.asdict()


class VariableQuestion(Question):
    def __init__(self, path: str, names: Sequence[str]) -> None:
        variable = ComboBox(name="variable", label="Variable", choices=list(names))
        super().__init__(path, "This file holds several arrays. Which is the frames?", [variable])


class ChoiceQuestion(Question):
    def __init__(self, path: Path, choices: Sequence[Choice]) -> None:
        fields = [
            ComboBox(
                name=key, label=_CHOICE_LABELS.get(key, key.capitalize()), choices=list(answers)
            )
            for key, answers, _ in choices
        ]
        doubts = "\n".join(f"{path.name} {choice.doubt}" for choice in choices)
        super().__init__(str(path), f"{doubts}\nKeep that, or choose otherwise.", fields)


class ColumnsQuestion(Question):
    def __init__(self, path: str, names: Sequence[str]) -> None:
        choices = [(f"{place + 1}: {name or 'unnamed'}", place) for place, name in enumerate(names)]
        across = ComboBox(name="across", label="X (across)", choices=choices, value=0)
        down = ComboBox(name="down", label="Y (down)", choices=choices, value=1)
        super().__init__(path, "Which columns hold the positions, in pixels?", [across, down])

    def keywords(self) -> dict[str, Any]:
        return {"columns": (self.down.value, self.across.value)}


class LayoutQuestion(Question):
    """Size, pixel format and offset of a headerless file, with a look at its first frame."""

    def __init__(self, path: str) -> None:
        self._path = _first_headerless(Path(path))
        fields = [
            ComboBox(
                name="pixel_format",
                label="Pixel format",
                choices=list(PIXEL_FORMATS),
                tooltip="As in the camera's settings. Mono16 has its low byte first.",
            ),
            SpinBox(
                name="offset",
                label="Offset (bytes)",
                max=2**31 - 1,
                tooltip="The length of any header before the first frame.",
            ),
            ComboBox(name="size", label="Sizes that fit", tooltip="Width × height."),
            SpinBox(name="columns", label="Width (px)", min=1, max=100_000),
            SpinBox(name="rows", label="Height (px)", min=1, max=100_000),
        ]
        super().__init__(path, "This file has no header. How did the camera write it?", fields)
        self._verdict, self._preview = Text(), QLabel()
        self._preview.setMinimumHeight(_PREVIEW_SIZE)
        self._preview.setAlignment(Qt.AlignmentFlag.AlignCenter)
        buttons = self.native.findChild(QDialogButtonBox)
        self._ok = buttons.button(QDialogButtonBox.StandardButton.Ok)
        layout = self.native.layout()
        for part in (self._verdict, self._preview):
            layout.insertWidget(layout.indexOf(buttons), part)
        for field in (self.pixel_format, self.offset):
            field.changed.connect(self._offer_sizes)
        for field in (self.columns, self.rows):
            field.changed.connect(self._try_layout)
        self.size.changed.connect(self._take_size)
        self._offer_sizes()

    def keywords(self) -> dict[str, Any]:
        shape = (self.rows.value, self.columns.value)
        return {
            "shape": shape,
            "pixel_format": self.pixel_format.value,
            "offset": self.offset.value,
        }

    def _offer_sizes(self) -> None:
        try:
            shapes = fitting_shapes(self._path, self.pixel_format.value, self.offset.value)
        except InputError:
            shapes = []
        with self.size.changed.blocked():
            self.size.choices = []
            self.size.choices = [
                (f"{width} × {height}", (height, width)) for height, width in shapes
            ]
        self._take_size()

    def _take_size(self) -> None:
        if self.size.choices:
            self.rows.value, self.columns.value = self.size.value
        self._try_layout()

    def _try_layout(self) -> None:
        """Say what these settings give. A wrong width or format shows at once as stripes."""
        self._preview.clear()
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                recording = open_recording(self._path, **self.keywords())
            first = recording.read(0)
        except InputError as error:
            self._verdict.say(str(error))
            self._ok.setEnabled(False)
            return
        notes = [str(each.message) for each in caught or ()]
        self._verdict.say("\n".join(notes) or f"Whole frames in the file: {recording.count:,}")
        self._ok.setEnabled(True)
        self._preview.setPixmap(_thumbnail(first))


def _first_headerless(path: Path) -> Path:
    files = sorted(path.iterdir(), key=natural_key) if path.is_dir() else []
    dumps = (file for file in files if file.suffix.lower() in (".raw", ".bin"))
    return next((file for file in dumps if not file.name.startswith(".")), path)


def _thumbnail(frame: np.ndarray) -> QPixmap:
    brightest = max(float(np.percentile(frame[::3, ::3], 99.9)), 1.0)
    grey = np.minimum(frame * np.float32(255 / brightest), 255).astype(np.uint8)
    height, width = grey.shape
    picture = QImage(grey.tobytes(), width, height, width, QImage.Format.Format_Grayscale8)
    return QPixmap.fromImage(picture).scaled(
        _PREVIEW_SIZE,
        _PREVIEW_SIZE,
        Qt.AspectRatioMode.KeepAspectRatio,
        Qt.TransformationMode.SmoothTransformation,
    )
