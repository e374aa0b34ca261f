"""What every widget is made of. A widget lists its fields and writes `prepare`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from magicgui.widgets import CheckBox, Container, PushButton, Widget
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QEventLoop
from qtpy.QtWidgets import QProgressBar

from napari_oem.plugin.forms.dock import ScrollingForm, Text
from napari_oem.plugin.forms.fields import Choice
from napari_oem.plugin.forms.plots import PlotView, draw_preview
from napari_oem.plugin.forms.task import Task, explain
from napari_oem.plugin.layers.outputs import Output
from napari_oem.plugin.layers.publishing import publish
from napari_oem.plugin.messages import notify
from napari_oem.progress import Progress, report, span

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Outcome:
    """What a job hands back to the window."""

    source: Layer  # Outputs are named after it, and a second run on it updates them.
    outputs: list[Output] = field(default_factory=list)
    report: str = ""
    figure: "Figure | None" = None
    source_metadata: dict[str, Any] = field(default_factory=dict)  # To store on `source`.


Job = Callable[[Progress | None], Outcome]


class Panel(Container):
    """Fields, an "Advanced" section, Run and Cancel, then messages, a report and plots.

    For scripts: set the fields' values, call `run` and `wait`, then read `results` (the layers
    made, the main one first), `message` (errors and warnings),
    `report` and `figure`.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        purpose: str,
        fields: Sequence[Widget],
        advanced: Sequence[Widget] = (),
        shown_when: dict[Widget, Callable[[], bool]] | None = None,
        after_run: Sequence[Widget] = (),
    ) -> None:
        self._viewer = viewer
        self._advanced_fields, self._shown_when = list(advanced), shown_when or {}
        self._task: Task | None = None
        self.results: list[Layer] = []
        toggle = CheckBox(name="advanced", text="Advanced", gui_only=True)
        toggle.tooltip = "Show the settings that seldom need changing."
        run = PushButton(name="run_button", text="Run", gui_only=True)
        cancel = PushButton(name="cancel_button", text="Cancel", gui_only=True)
        self._shown_when[toggle] = lambda: any(map(self._applies, self._advanced_fields))
        self._fields: list[Any] = [*fields, toggle, *advanced, *after_run]
        super().__init__()
        self.extend([*fields, toggle, *advanced, run, cancel, *after_run])

        self._bar, self._plots = QProgressBar(), PlotView()
        self._stage, self._message, self._report = Text(), Text(), Text()
        self._message.setStyleSheet("border-left: 3px solid #e3b617; padding-left: 4px")
        form = self.native.layout()
        form.insertWidget(0, Text(purpose))
        for part in (self._bar, self._stage, self._message, self._report, self._plots):
            form.addWidget(part)
        form.addStretch()
        self._scroll = ScrollingForm(self.native)

        run.clicked.connect(self.run)
        cancel.clicked.connect(self.cancel)
        for each in self._fields:
            each.changed.connect(self.reset_choices)
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            event.connect(self.reset_choices)
        self._show_running(False)
        self.reset_choices()

    def prepare(self) -> Job:
        """Read the fields and take snapshots of layers. The job returned runs on a worker."""
        raise NotImplementedError

    @property
    def running(self) -> bool:
        return self._task is not None

    @property
    def message(self) -> str:
        return self._message.text()

    @property
    def report(self) -> str:
        return self._report.text()

    @property
    def figure(self) -> "Figure | None":
        return self._plots.figure

    def run(self) -> None:
        """Start the work in the background."""
        if self.running:
            return
        self.results = []
        self._tell([])
        self._report.say("")
        self._plots.show_figure(None)
        self.reset_choices()
        try:
            job = self.prepare()
        except Exception as error:
            self._tell([explain(error)])
            return
        self._task = Task(lambda progress: _with_preview(job, progress))
        self._task.advanced.connect(self._on_progress)
        self._task.noted.connect(self._message.say)
        self._task.finished.connect(self._on_finished)
        self.native.destroyed.connect(self._task.cancel)
        self._show_running(True)
        self._task.start()

    def cancel(self) -> None:
        """Stop the work, and leave the layers as they were."""
        if self._task is not None:
            self._task.cancel()
            self.cancel_button.enabled = False
            self._stage.say("Cancelling")

    def wait(self) -> list[Layer]:
        """Return `results` once the work has ended. The window stays alive meanwhile."""
        if self._task is not None:
            loop = QEventLoop()
            self._task.finished.connect(loop.quit)
            loop.exec()
        return self.results

    def reset_choices(self, *_: Any) -> None:
        """Bring the lists, the guesses and the fields on show up to date."""
        if not self._is_open():
            return
        for each in self._fields:
            if isinstance(each, Choice):
                each.reset_choices()
        for each in self._fields:
            folded = each in self._advanced_fields and not self.advanced.value
            each.visible = self._applies(each) and not folded

    def _applies(self, each: Widget) -> bool:
        return each not in self._shown_when or self._shown_when[each]()

    def _is_open(self) -> bool:
        """False before the form is built, and after Qt has deleted it with its window."""
        try:
            self._scroll.widget()
        except (AttributeError, RuntimeError):
            return False
        return True

    def _on_progress(self, percent: int, stage: str) -> None:
        if self._is_open() and self._task is not None and not self._task.cancelled:
            self._bar.setValue(percent)
            self._stage.say(stage[:1].upper() + stage[1:])

    def _on_finished(self) -> None:
        task, self._task = self._task, None
        if task is None or not self._is_open():
            return
        self._show_running(False)
        if task.cancelled:
            self._message.say("Cancelled. No layer was changed.")
        elif task.error is not None:
            self._tell([explain(task.error), *task.warnings])
        else:
            try:
                self._present(*task.result)
            except Exception as error:
                task.warnings.insert(0, explain(error))
            self._tell(task.warnings)
        task.result = None

    def _present(self, outcome: Outcome, preview: bytes) -> None:
        outcome.source.metadata.update(outcome.source_metadata)
        maker = type(self).__name__
        self.results = [
            publish(self._viewer, output, outcome.source, maker) for output in outcome.outputs
        ]
        if self.results:
            self._viewer.layers.selection.active = self.results[0]
        self._report.say(outcome.report.strip())
        self._plots.show_figure(outcome.figure, preview)
        self.reset_choices()

    def _show_running(self, running: bool) -> None:
        self.run_button.enabled = not running
        self.cancel_button.enabled = self.cancel_button.visible = running
        self._bar.setValue(0)
        self._bar.setVisible(running)
        self._stage.say("Starting" if running else "")

    def _tell(self, messages: list[str]) -> None:
        self._message.say("\n\n".join(messages))
        if messages:
            notify(messages[0])


def unwrap(viewer: ViewerModel) -> ViewerModel:
    """The viewer behind napari's proxy, whose layers can be told apart by identity."""
    return getattr(viewer, "__wrapped__", viewer)


def _with_preview(job: Job, progress: Progress) -> tuple[Outcome, bytes]:
    outcome = job(span(progress, 0, 0.97))
    if outcome.figure is None:
        return outcome, b""
    report(progress, 0.97, "Drawing the plots")
    return outcome, draw_preview(outcome.figure)
