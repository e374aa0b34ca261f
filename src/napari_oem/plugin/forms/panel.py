"""What every widget is made of. A widget lists its fields and writes `prepare`."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from magicgui.widgets import CheckBox, Container, PushButton, Widget
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QProgressBar

from napari_oem.plugin.forms.calibration_fields import ScaleFields
from napari_oem.plugin.forms.dock import ScrollingForm, Text
from napari_oem.plugin.forms.fields import Choice, Note
from napari_oem.plugin.forms.plots import draw_preview
from napari_oem.plugin.forms.report import Report, marked
from napari_oem.plugin.forms.task import Task, explain
from napari_oem.plugin.forms.wording import in_fields_words, in_layers_words, setting_of
from napari_oem.plugin.layers.image_frames import Frames
from napari_oem.plugin.layers.outputs import Output
from napari_oem.plugin.layers.publishing import publish
from napari_oem.plugin.layers.runs import MADE, Run, Setting
from napari_oem.plugin.layers.scale import set_pixel_size
from napari_oem.plugin.messages import notify
from napari_oem.plugin.warm_up import import_for_points, is_warming_up, warm_up
from napari_oem.plugin.watching import watch
from napari_oem.progress import Progress, report, span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAUSE_MS = 10
_GETTING_READY = "Still getting ready. On first use after installing, this takes half a minute."
# The library's warnings that a verdict of this kind says better.
_SAID_BY_VERDICT = {
    "moved": "does not fit this frame",
    "flat": "does not fit this frame",
    "not mixed": " did not converge:",
    "not converged": " did not converge:",
}

_PANELS: "weakref.WeakValueDictionary[int, Panel]" = weakref.WeakValueDictionary()


@dataclass
class Outcome:
    """What a job hands back to the window."""

    source: Layer  # Outputs are named after it, and the same run on it again updates them.
    outputs: list[Output] = field(default_factory=list)
    report: str = ""
    figure: "Figure | None" = None
    source_metadata: dict[str, Any] = field(default_factory=dict)  # To store on `source`.
    # Reasons for doubt, as text or `Verdict`. Given a list, even an empty one, `report` folds.
    verdicts: Sequence[Any] | None = None
    summary: str = ""  # A line that stays in sight when `report` folds.
    # Words for what may set this run apart from others, but is in no field.
    variant: dict[str, str] = field(default_factory=dict)
    pixel_size: float | None = None  # In µm, for `source` and all that lies on it.
    only_at: tuple[Frames, int] | None = None  # The frame to move to, if others have no result.


Job = Callable[[Progress | None], Outcome]


class Panel(Container):
    """Fields, an "Advanced" section, Run and Cancel, then messages, a report and plots.

    For scripts: set the fields' values, call `run` and `wait`, then read `results` (the layers
    made, the main one first), `message` (errors and warnings),
    `report` and `figure`.
    """

    tab_title: str | None = None  # Where the widget's name is too long for a tab.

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
        self._showing: Iterator[Any] | None = None
        self._waiting: list[QEventLoop] = []
        self._warnings: list[str] = []
        self._said_by_verdicts: list[str] = []
        self._settings_run: dict[str, Setting] = {}
        self.results: list[Layer] = []
        toggle = CheckBox(name="advanced", text="Advanced", gui_only=True)
        toggle.tooltip = "Show the settings that seldom need changing."
        run = PushButton(name="run_button", text="Run", gui_only=True)
        cancel = PushButton(name="cancel_button", text="Cancel", gui_only=True)
        self._shown_when[toggle] = lambda: any(map(self._applies, self._advanced_fields))
        self._fields: list[Any] = [*fields, toggle, *advanced, *after_run]
        super().__init__()
        self.extend([*fields, toggle, *advanced, run, cancel, *after_run])

        self._defaults = {each.name: getattr(each, "value", None) for each in self._fields}
        self._bar, self._stage, self._message = QProgressBar(), Text(), marked()
        self._report = Report()
        self._plots = self._report.plots
        self._form = form = self.native.layout()
        form.insertWidget(0, Text(purpose))
        for part in (self._bar, self._stage, self._message, self._report):
            form.addWidget(part)
        form.addStretch()
        self._scroll = ScrollingForm(self.native, self.tab_title)
        self._scroll.closed.connect(self.on_closed)

        run.clicked.connect(self.run)
        cancel.clicked.connect(self.cancel)
        for each in self._fields:
            each.changed.connect(
                _refresh_all if isinstance(each, PushButton) else self.reset_choices
            )
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            event.connect(self.reset_choices)
        events.removed.connect(self._forget_deleted_run)
        self._show_running(False)
        self.reset_choices()
        _PANELS[id(self)] = self
        watch(viewer)
        warm_up()

    def prepare(self) -> Job:
        """Read the fields and take snapshots of layers. The job returned runs on a worker."""
        raise NotImplementedError

    @property
    def running(self) -> bool:
        return self._task is not None or self._showing is not None

    @property
    def message(self) -> str:
        return "\n\n".join(filter(None, [self._message.text(), *self._said_by_verdicts]))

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
        self._forget_run()
        self.reset_choices()
        try:
            job, self._settings_run = self.prepare(), self._read_settings()
        except Exception as error:
            self._tell([explain(error)])
            return
        self._task = Task(lambda progress: _with_preview(job, progress))
        self._task.advanced.connect(self._on_progress)
        self._task.noted.connect(self._message.say)
        self._task.finished.connect(self._on_finished)
        self.native.destroyed.connect(self._task.cancel)
        self._show_running(True)
        self._message.say(_GETTING_READY if is_warming_up() else "")
        self._task.start()

    def cancel(self) -> None:
        """Stop the work, and leave the layers as they were."""
        if self._task is not None:
            self._task.cancel()
            self.cancel_button.enabled = False
            self._stage.say("Cancelling")

    def on_closed(self) -> None:
        """The dock has been closed."""
        self.cancel()

    def wait(self) -> list[Layer]:
        """Return `results` once the work has ended. The window stays alive meanwhile."""
        if self.running:
            self._waiting.append(QEventLoop())
            self._waiting[-1].exec()
        return self.results

    def reset_choices(self, *_: Any) -> None:
        """Bring the lists, the guesses and the fields on show up to date."""
        if not self._is_open():
            return
        for each in self._fields:
            if isinstance(each, Choice | Note):
                each.reset_choices()
        for each in self._fields:
            folded = each in self._advanced_fields and not self.advanced.value
            each.visible = self._applies(each) and not folded

    def _forget_run(self) -> None:
        self.results, self._said_by_verdicts = [], []
        self._tell([])
        self._report.say("")
        self._plots.show_figure(None)

    def _forget_deleted_run(self, event: Any) -> None:
        """A verdict that outlived its layers would pass for one on the next frame opened."""
        is_gone = not any(layer in self._viewer.layers for layer in self.results)
        if event.value in self.results and is_gone and not self.running and self._is_open():
            self._forget_run()

    def _applies(self, each: Widget) -> bool:
        return each not in self._shown_when or self._shown_when[each]()

    def _reworded(self, message: str) -> str:
        named = in_layers_words(message, filter(self._applies, self._fields))
        return in_fields_words(named, self._fields)

    def _read_settings(self) -> dict[str, Setting]:
        """What tells this run from others. The scale does not, and nor do its own results."""
        settings = {}
        for each in self._fields:
            if each.gui_only or each.name in ScaleFields.NAMES or not self._applies(each):
                continue
            value = getattr(each, "value", each)
            made = MADE.get(value) if isinstance(value, Layer) else None
            if value is not each and not (made and made.run.maker == type(self).__name__):
                settings[each.name] = setting_of(each, self._defaults[each.name])
        return settings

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
        if task is not None:
            self._showing = self._conclude(task)
            self._step()

    def _step(self) -> None:
        """Layers go in one at a time, and the window is redrawn in between."""
        try:
            if self._showing is not None and self._is_open():
                next(self._showing)
                QTimer.singleShot(_PAUSE_MS, lambda: self._step())
                return
        except StopIteration:
            pass
        except Exception as error:
            self._tell([explain(error)])
        self._showing = None
        if self._is_open():
            self._show_running(False)
            _refresh_all()
        while self._waiting:
            self._waiting.pop().quit()

    def _conclude(self, task: Task) -> Iterator[None]:
        self.cancel_button.enabled = False
        if task.cancelled:
            self._message.say("Cancelled. No layer was changed.")
            return
        if task.error is not None:
            self._tell([self._explain(task.error), *task.warnings])
            return
        (outcome, preview), task.result = task.result, None
        self._warnings = task.warnings
        yield from self._show_layers(outcome)
        self._present(outcome, preview)
        self._tell(self._warnings)

    def _explain(self, error: Exception) -> str:
        return explain(error)

    def _show_layers(self, outcome: Outcome) -> Iterator[None]:
        viewer, source = self._viewer, outcome.source
        source.metadata.update(outcome.source_metadata)
        variant = {name: Setting(words, words, False) for name, words in outcome.variant.items()}
        run = Run(type(self).__name__, weakref.ref(source), self._settings_run | variant)
        for layer in publish(viewer, outcome.outputs, source, run):
            if layer is not None:
                self.results.append(layer)
            yield
        if outcome.pixel_size is not None:
            set_pixel_size(viewer, source, outcome.pixel_size)
            yield
        if outcome.only_at is not None:
            frames, number = outcome.only_at
            frames.move_slider(viewer, number)
        if self.results and self.results[0] in viewer.layers:
            viewer.layers.selection.active = self.results[0]

    def _present(self, outcome: Outcome, preview: bytes) -> None:
        """Fill in the report, once the layers are in."""
        verdicts = None
        if outcome.verdicts is not None:
            verdicts = [self._reworded(str(each)) for each in outcome.verdicts]
            kinds = {getattr(each, "kind", None) for each in outcome.verdicts}
            said = [words for kind, words in _SAID_BY_VERDICT.items() if kind in kinds]
            repeats = [each for each in self._warnings if any(words in each for words in said)]
            self._warnings = [each for each in self._warnings if each not in repeats]
            self._said_by_verdicts = [self._reworded(each) for each in repeats]
            if verdicts and repeats and not self._warnings:
                notify(verdicts[0])
        is_clear = verdicts == [] and not self._warnings
        self._report.say(outcome.report.strip(), verdicts, outcome.summary, is_clear=is_clear)
        self._plots.show_figure(outcome.figure, preview)

    def _show_running(self, running: bool) -> None:
        self.run_button.enabled = not running
        self.cancel_button.enabled = self.cancel_button.visible = running
        self._bar.setValue(0)
        self._bar.setVisible(running)
        self._stage.say("Starting" if running else "")

    def _tell(self, messages: list[str]) -> None:
        messages = [self._reworded(message) for message in messages]
        self._message.say("\n\n".join(messages))
        if messages:
            notify(messages[0])


def _refresh_all(*_: Any) -> None:
    """A layer's metadata has changed, which no event tells of."""
    for panel in list(_PANELS.values()):
        panel.reset_choices()


def unwrap(viewer: ViewerModel) -> ViewerModel:
    """The viewer behind napari's proxy, whose layers can be told apart by identity."""
    return getattr(viewer, "__wrapped__", viewer)


def _with_preview(job: Job, progress: Progress) -> tuple[Outcome, bytes]:
    outcome = job(span(progress, 0, 0.97))
    import_for_points()
    if outcome.figure is None:
        return outcome, b""
    report(progress, 0.97, "Drawing the plots")
    return outcome, draw_preview(outcome.figure)
