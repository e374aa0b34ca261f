"""The table of a folder's files: how far each has come, and why any was refused."""

import csv
import html
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QHeaderView, QTableView

from napari_oem.errors import InputError
from napari_oem.io.atomic import atomic_path
from napari_oem.plugin.forms.task import explain
from napari_oem.plugin.forms.wording import in_fields_words

WAITING, DONE, ALREADY_DONE, REFUSED, FAILED = "waiting", "done", "done before", "refused", "failed"
STOPPED = "stopped"
_SHOWN = {"file": "File", "status": "Status", "notes": "Notes"}
_TOP = QModelIndex()


@dataclass
class Row:
    """One file, or one folder of single frames."""

    file: str
    status: str = WAITING  # Or how far it has come, such as "40%".
    frames: int | None = None
    notes: str = ""
    result: str = ""


class Files(QAbstractTableModel):
    """`rows`, in the order that the files are restored."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self._row_of: dict[Path, int] = {}

    def list_files(self, folder: Path, sources: list[Path]) -> None:
        self.beginResetModel()
        names = (each.name if each == folder else each.relative_to(folder) for each in sources)
        self.rows = [Row(str(name)) for name in names]
        self._row_of = {source: number for number, source in enumerate(sources)}
        self.endResetModel()

    def advance(self, source: Path, percent: int, stage: str) -> None:
        self._change(source, status=f"{percent}%", notes=stage)

    def conclude(self, outcome: Any) -> None:
        """Enter a `ClipOutcome`."""
        if outcome.error is not None:
            status = REFUSED if isinstance(outcome.error, InputError) else FAILED
            notes = in_fields_words(explain(outcome.error))
            self._change(outcome.source, status=status, notes=notes)
            return
        self._change(
            outcome.source,
            status=ALREADY_DONE if outcome.already_done else DONE,
            frames=outcome.frames,
            notes=in_fields_words(" ".join(map(str, outcome.verdicts))),
            result=str(outcome.outputs[0]),
        )

    def stop(self) -> None:
        """Mark the file that was in hand."""
        for source, number in self._row_of.items():
            if self.rows[number].status.endswith("%"):
                self._change(source, status=STOPPED, notes="")

    def summary(self) -> str:
        statuses = [row.status for row in self.rows]
        done = statuses.count(DONE) + statuses.count(ALREADY_DONE)
        doubted = sum(bool(row.result and row.notes) for row in self.rows)
        counts = {
            "to look at again": doubted,
            REFUSED: statuses.count(REFUSED),
            FAILED: statuses.count(FAILED),
        }
        others = "".join(f"; {count} {words}" for words, count in counts.items() if count)
        return f"{done} of {len(statuses)} restored{others}."

    def save(self, path: Path, *, overwrite: bool) -> None:
        """Write the rows as CSV. The byte-order mark tells Excel that it is UTF-8."""
        with (
            atomic_path(path, overwrite=overwrite) as scratch,
            scratch.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
        ):
            table = csv.writer(file)
            table.writerow(vars(Row("")))
            table.writerows(map(_no_formula, vars(row).values()) for row in self.rows)

    def rowCount(self, parent: QModelIndex = _TOP) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: QModelIndex = _TOP) -> int:
        return len(_SHOWN)

    def headerData(self, section: int, orientation: Any, role: int = 0) -> Any:
        is_heading = (
            orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole
        )
        return list(_SHOWN.values())[section] if is_heading else None

    def data(self, index: QModelIndex, role: int = 0) -> Any:
        text = getattr(self.rows[index.row()], list(_SHOWN)[index.column()])
        if role == Qt.ItemDataRole.ToolTipRole and text:
            return f"<p>{html.escape(text)}</p>"  # Qt takes a tooltip for markup if it can.
        return text if role == Qt.ItemDataRole.DisplayRole else None

    def _change(self, source: Path, **values: Any) -> None:
        # A file may have arrived in the folder since it was listed.
        if (number := self._row_of.get(source)) is not None:
            vars(self.rows[number]).update(values)
            self.dataChanged.emit(self.index(number, 0), self.index(number, len(_SHOWN) - 1))


class FileTable(QTableView):
    """Shows `Files`, with each note in full."""

    def __init__(self, files: Files) -> None:
        super().__init__()
        self.setModel(files)
        self.setMinimumHeight(300)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)  # Names often differ only at the end.
        self.setVerticalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        numbers, headings = self.verticalHeader(), self.horizontalHeader()
        assert numbers is not None and headings is not None
        numbers.hide()
        headings.setSectionResizeMode(2, QHeaderView.ResizeMode.Stretch)
        headings.resizeSection(0, 100)
        headings.resizeSection(1, 64)
        files.dataChanged.connect(self._fit_row)
        self.hide()

    def _fit_row(self, first: QModelIndex, *_: Any) -> None:
        self.resizeRowToContents(first.row())


def _no_formula(value: Any) -> Any:
    """A spreadsheet would run a file name such as ``=1+1``."""
    is_risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if is_risky else value
