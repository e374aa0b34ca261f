"""The "Batch" widget: a whole folder, with the settings just tried in Restore."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, ComboBox, FileEdit, PushButton
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QApplication, QFileDialog, QPlainTextEdit

from napari_oem.errors import InputError
from napari_oem.io.export.names import FORMATS
from napari_oem.plugin.forms.fields import Choice
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.forms.task import Task, explain
from napari_oem.plugin.layers import guesses
from napari_oem.plugin.layers.image_frames import has_slider
from napari_oem.plugin.widgets.batch_table import Files, FileTable, Row
from napari_oem.progress import Progress, report

if TYPE_CHECKING:
    from napari_oem.plugin.widgets.batch_command import FolderRun


class _News(QObject):
    """From the worker to the window."""

    planned = Signal(object, list, str)  # The folder, its clips and the command.
    advanced = Signal(object, int, str)
    concluded = Signal(object)


class Batch(Panel):
    """A folder in; a folder of results, and a table of what became of each file, out.

    For scripts, `rows` is that table and `command` does the same in a shell.
    """

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        self._files, self._news, self._only_command = Files(), _News(), False
        tried = Choice(
            "tried",
            lambda: [(layer.name, layer) for layer in _restored(viewer)],
            lambda: next(iter(_restored(viewer)), None),
            label="Settings of",
            tooltip="A result of Restore, whose calibration, method and way of reading are used.",
        )
        folder = _folder_field(
            "folder", "Folder", "The raw files. Its subfolders are done too.", ""
        )
        output = _folder_field("output", "Results to", "Made if need be.", "FOLDER_restored")
        singles = Choice(
            "each_file",
            lambda: [("Separate pictures", True), ("Frames of one clip", False)],
            lambda: not has_slider(tried.value),
            label="Single frames",
            tooltip="What a folder of files with one frame each holds.",
        )
        kind = ComboBox(name="output_format", label="Format", choices=FORMATS)
        kind.tooltip = "Only Zarr resumes in the middle of a clip. MP4 is for viewing."
        switches = [
            _switch("linear", "Also save linear interpolation", "As NAME_linear, to compare with."),
            _switch("resume", "Resume", "Leave alone what is already done with these settings."),
            _switch("overwrite", "Replace other results", "Otherwise such files are refused."),
        ]
        copy = PushButton(name="command_button", text="Copy the command", gui_only=True)
        copy.tooltip = (
            "For a cluster. It saves the calibration that it needs, and restores nothing."
        )
        save = PushButton(name="table_button", text="Save the table…", gui_only=True)
        super().__init__(
            viewer,
            "Restore a whole folder, with the settings that you tried in Restore.",
            [tried, folder, output, singles],
            [kind, *switches],
            {save: lambda: bool(self.rows)},
            after_run=[copy, save],
        )
        self.resume.value = True
        self._table, self._command = FileTable(self._files), QPlainTextEdit()
        self._command.setReadOnly(True)
        self._command.setFixedHeight(110)
        self._command.setToolTip("The same run, as a command for a shell.")
        self._command.hide()
        for part in (self._table, self._command):
            self._form.insertWidget(self._form.count() - 1, part)
        self._news.planned.connect(self._on_planned)
        self._news.advanced.connect(self._files.advance)
        self._news.concluded.connect(self._files.conclude)
        copy.clicked.connect(self.copy_command)
        save.clicked.connect(self._ask_to_save)

    @property
    def rows(self) -> list[Row]:
        return self._files.rows

    @property
    def command(self) -> str:
        return self._command.toPlainText()

    def prepare(self) -> Job:
        from napari_oem.plugin.widgets.batch_command import FolderRun

        tried, folder = self.tried.value, _typed(self.folder)
        if tried is None:
            raise InputError("There are no settings to use yet. Try one file in Restore first.")
        if folder is None or not folder.is_dir():
            fault = "" if folder is None else f"{folder} is not a folder. "
            raise InputError(f"{fault}Choose the 'Folder' that holds the raw files.")
        references = [
            Path(layer.source.path).resolve()
            for layer in self._viewer.layers
            if layer.source.path and guesses.role_of(layer) in ("flat", "background")
        ]
        switches = {name: self[name].value for name in ("linear", "resume", "overwrite")}
        asked = FolderRun(
            folder,
            _typed(self.output) or folder.parent / f"{folder.name}_restored",
            self.output_format.value,
            tried.metadata["calibration"],
            dict(tried.metadata["options"]),
            dict(tried.metadata.get("reading", {})),
            switches | {"align": bool(tried.metadata.get("align"))},
            tuple(dict.fromkeys(references)),
            self.each_file.value,
        )
        return partial(_restore_folder, asked, tried, self._news, self._only_command)

    def copy_command(self) -> None:
        """Put the command on the clipboard, once the folder has been listed. Restore nothing."""
        if not self.running:
            self._only_command = True
            self.run()
            self._only_command = self.running

    def save_table(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the table as CSV."""
        try:
            self._files.save(Path(path), overwrite=overwrite)
        except (InputError, OSError) as error:
            self._tell([explain(error)])
        else:
            self._message.say(f"Saved {path}.")

    def _ask_to_save(self) -> None:
        typed = QFileDialog.getSaveFileName(self.native, "Save the table", "batch.csv", "*.csv")[0]
        if typed:
            is_whole = typed.lower().endswith(".csv")
            self.save_table(typed if is_whole else f"{typed}.csv", overwrite=is_whole)

    def _on_planned(self, folder: Path, sources: list[Path], command: str) -> None:
        if not self._is_open():
            return
        self._command.setPlainText(command)
        self._command.show()
        if not self._only_command:
            self._files.list_files(folder, sources)
            self._table.show()
        elif clipboard := QApplication.clipboard():
            clipboard.setText(command)

    def _conclude(self, task: Task) -> Iterator[None]:
        only_command, self._only_command = self._only_command, False
        yield from super()._conclude(task)
        self._files.stop()
        if only_command or task.error is not None:
            return
        self.run_button.text = "Resume" if task.cancelled else "Run"
        if task.cancelled:
            self.resume.value = True
            self._message.say("Stopped. What is done is kept, and Resume does the rest.")
        self._report.say(self._files.summary())


def _restore_folder(
    asked: "FolderRun", tried: Image, news: _News, only_command: bool, progress: Progress | None
) -> Outcome:
    report(progress, 0, "Looking through the folder")
    inputs = asked.inputs()
    sources = [clip.source for clip, _ in asked.jobs(inputs)]
    report(progress, 0, "Saving the calibration")
    calibration = asked.keep_calibration()
    news.planned.emit(asked.folder, sources, asked.command(inputs, calibration))
    if only_command:
        return Outcome(tried, report="The command is on the clipboard.")
    last: tuple = ()

    def advance(source: Path, fraction: float, stage: str) -> None:
        nonlocal last
        if (source, int(100 * fraction)) != last:
            last = source, int(100 * fraction)
            news.advanced.emit(*last, stage)

    callbacks: dict[str, Any] = {"clip_progress": advance, "on_outcome": news.concluded.emit}
    asked.restore(inputs, calibration, progress=progress, **callbacks)
    return Outcome(tried)


def _restored(viewer: ViewerModel) -> list[Image]:
    """The results of Restore, from the top."""
    return [
        layer
        for layer in reversed(viewer.layers)
        if layer.metadata.get("role") == "restored"
        and {"calibration", "options"} <= layer.metadata.keys()
    ]


def _folder_field(name: str, label: str, tooltip: str, blank: str) -> FileEdit:
    field = FileEdit(
        name=name, label=label, mode=FileDialogMode.EXISTING_DIRECTORY, tooltip=tooltip
    )
    field.choose_btn.text = "Choose…"
    field.line_edit.native.setPlaceholderText(blank)
    return field


def _typed(field: FileEdit) -> Path | None:
    """Blank would otherwise pass for the working folder."""
    text = field.line_edit.value
    return Path(text).expanduser().resolve() if text.strip() else None


def _switch(name: str, text: str, tooltip: str) -> CheckBox:
    return CheckBox(name=name, text=text, tooltip=tooltip)
