"""The "Live" widget, and its twin that starts on the simulated camera."""

import functools
import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QCoreApplication, QTimer

import napari_oem as oem
from napari_oem.errors import InputError
from napari_oem.plugin.forms.dock import Text
from napari_oem.plugin.forms.panel import Job, Outcome, Panel, unwrap
from napari_oem.plugin.forms.report import marked
from napari_oem.plugin.forms.task import explain
from napari_oem.plugin.messages import notify
from napari_oem.plugin.widgets.live import jobs
from napari_oem.plugin.widgets.live.bench import Bench
from napari_oem.plugin.widgets.live.controls import LAYER, MICRO_MANAGER, SIMULATED, Controls

_REFRESH_MS = 100
_KNOCK = 4.0  # Pixels, at most.


class Live(Panel):
    """A camera or a changing layer in; the restored picture beside it, as it happens.

    For scripts: `controls` has the fields and buttons, and `bench` the session and its layers.
    """

    def __init__(self, napari_viewer: ViewerModel) -> None:
        viewer = unwrap(napari_viewer)
        self.bench = bench = Bench(viewer)
        self.controls = controls = Controls(viewer, lambda: bench.display.raw)
        self._references = jobs.References()
        self._next_job: Callable[[], Job] = self._calibrate
        self._snapshots = self._mosaics = 0
        self._adjusted: object = None
        self._announced = ""
        super().__init__(
            viewer,
            "Restore frames as they come. Start, take a background and a flat, then calibrate.",
            controls.rows,
            controls.advanced,
            controls.shown_when | {controls.adjust: self._offers_adjustment},
        )
        self.run_button.visible = False
        self._status, self._notices = Text(), marked()
        for part in (self._status, self._notices):
            self._form.insertWidget(self._form.indexOf(self._bar), part)

        for button, job in (
            (controls.background, lambda: self._acquire("background")),
            (controls.flat, lambda: self._acquire("flat")),
            (controls.calibrate, self._calibrate),
            (controls.snapshot, self._snapshot),
            (controls.adjust, self._adjust),
        ):
            button.native.clicked.connect(functools.partial(self._run_job, job))
        for signal, action in (
            (controls.start.native.clicked, self._start_or_stop),
            (controls.record.native.clicked, self._toggle_recording),
            (controls.mosaic.native.clicked, bench.toggle_mosaic),
            (controls.relearn.native.clicked, lambda: bench.require_session().relearn()),
            (controls.knock.native.clicked, self._knock),
            (controls.exposure.native.editingFinished, self._set_exposure),
        ):
            signal.connect(functools.partial(self._act, action))
        bench.changed.connect(self._refresh)
        bench.failed.connect(lambda message: self._tell([message]))
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_REFRESH_MS)
        self.native.destroyed.connect(lambda: bench.stop())
        application: Any = QCoreApplication.instance()
        application.aboutToQuit.connect(bench.stop)
        self._refresh()

    @property
    def status(self) -> str:
        return self._status.text()

    @property
    def notices(self) -> str:
        return self._notices.text()

    def prepare(self) -> Job:
        job, self._next_job = self._next_job, self._calibrate
        return job()

    def on_closed(self) -> None:
        self.bench.stop()
        super().on_closed()

    def _run_job(self, job: Callable[[], Job], *_: object) -> None:
        self._next_job = job
        self.run()
        self._refresh()

    def _act(self, action: Callable[[], object], *_: object) -> None:
        self._tell([])
        try:
            action()
        except Exception as error:
            self._tell([explain(error)])
        self._refresh()

    def _start_or_stop(self) -> None:
        controls, bench = self.controls, self.bench
        if bench.running or bench.starting:
            bench.stop()
        elif controls.source.value == LAYER:
            layer = controls.layer.require("Start your camera's live view, or choose a camera.")
            bench.start(lambda: oem.live.PushedFrames(), layer)
            controls.layer.value = layer  # No longer a guess, which new layers might change.
        elif controls.source.value == MICRO_MANAGER:
            path, exposure = Path(str(controls.configuration.value)), controls.exposure.number()
            if path == Path():
                raise InputError("Choose your Micro-Manager configuration, a .cfg file.")
            bench.start(lambda: oem.live.MicroManagerCamera(path, exposure=exposure), None)
        else:
            bench.start(lambda: oem.live.SimulatedCamera(), None)

    def _toggle_recording(self) -> None:
        self.bench.toggle_recording(Path(str(self.controls.folder.value)).expanduser())

    def _camera(self, source: str) -> Any:
        """The running camera, if it is of this kind."""
        session = self.bench.session
        is_wanted = self.bench.running and self.controls.source.value == source
        return session.camera if session is not None and is_wanted else None

    def _set_exposure(self) -> None:
        exposure = self.controls.exposure.number()
        if (camera := self._camera(MICRO_MANAGER)) is not None and camera.exposure != exposure:
            camera.exposure = exposure
            if self.controls.cores.value is not None:
                self._message.say("With a new exposure, take the background and the flat again.")

    def _knock(self) -> None:
        if (camera := self._camera(SIMULATED)) is not None:
            shift = [random.choice([-1, 1]) * random.uniform(0.3, 1) * _KNOCK for _ in range(2)]
            camera.probe = camera.probe.replugged(shift)

    def _raw(self) -> Image:
        if (raw := self.bench.display.raw) is None or self.bench.shown is None:
            raise InputError("No frame has come yet. Press Start first.")
        return raw

    def _acquire(self, *roles: str) -> Job:
        session, raw = self.bench.require_session(), self._raw()
        count, layout = self.controls.repeats.value, self.bench.display.layout()
        return self._references.acquire(list(roles), session, count, raw, layout)

    def _calibrate(self) -> Job:
        if "flat" not in self._references.stacks:
            raise InputError("There is no flat yet. Face an even target and press Flat.")
        return self._calibrate_after(None)

    def _calibrate_after(self, first: Job | None) -> Job:
        display, scale = self.bench.display, self.controls.scale.read()
        # Whoever feeds a followed layer also sets its scale.
        return self._references.calibrate(
            self._raw(), display.layout(), scale, first, may_rescale=display.followed is None
        )

    def _snapshot(self) -> Job:
        raw, view = self._raw(), self.bench.shown
        assert view is not None
        self._snapshots += 1
        return jobs.snapshot(view, self._snapshots, raw, self.bench.display.layout(0, 2))

    def _adjust(self) -> Job:
        sweep = self.bench.sweep
        assert sweep is not None
        self._mosaics += 1
        return jobs.adjust(sweep, self._mosaics, self._raw(), self.bench.display.layout(1, 0))

    def _offers_adjustment(self) -> bool:
        sweep = self.bench.sweep
        has_ended = sweep is not None and not sweep.running and sweep.preview is not None
        return has_ended and sweep is not self._adjusted

    def _present(self, outcome: Outcome, preview: bytes) -> None:
        super()._present(outcome, preview)
        made = outcome.outputs[0].suffix
        if made == "cores":
            self.reset_choices()
            self.controls.cores.value = self.results[0]
        elif made.startswith("mosaic"):
            self._adjusted = self.bench.sweep
            self.bench.display.set_mosaic_aside()
        if self.results[0].visible:
            self._viewer.reset_view()

    def _refresh(self) -> None:
        """Pass the fields on to the session, and its state back to the form."""
        if not self._is_open():
            return
        bench, controls, session = self.bench, self.controls, self.bench.session
        bench.look_after()
        if session is not None and bench.running:
            bench.use_cores(controls.cores.value)
            session.realign = controls.realign.value
            if session.adaptive != controls.adaptive.value:
                session.adaptive = controls.adaptive.value
            if (camera := self._camera(SIMULATED)) is not None:
                camera.brightness = controls.brightness.value
        self._show_state()
        self._status.say(bench.status())
        self._notices.say("\n\n".join(bench.notices()))
        # The dock may be behind another tab when frames stop being kept.
        failures = [getattr(each, "failure", "") for each in (session, bench.recorder)]
        if (failure := " ".join(filter(None, failures))) not in ("", self._announced):
            notify(failure)
        self._announced = failure

    def _show_state(self) -> None:
        bench, controls = self.bench, self.controls
        is_on, is_free = bench.running or bench.starting, not self.running
        has_frames = bench.running and bench.shown is not None
        is_calibrated = controls.cores.value is not None
        controls.start.text = "Stop" if is_on else "Start"
        controls.record.text = "Stop recording" if bench.recording else "Record"
        controls.mosaic.text = "Stop mosaic" if bench.sweeping else "Mosaic"
        controls.knock.visible = controls.source.value == SIMULATED
        controls.adjust.visible = self._offers_adjustment()
        for widgets, enabled in (
            ((controls.source, controls.layer, controls.configuration), not is_on),
            ((controls.background, controls.flat), has_frames and is_free),
            ((controls.snapshot,), bench.shown is not None and is_free),
            ((controls.calibrate,), "flat" in self._references.stacks and is_free),
            ((controls.adjust,), is_free),
            ((controls.record, controls.knock), bench.running),
            ((controls.mosaic, controls.relearn), bench.sweeping or (has_frames and is_calibrated)),
        ):
            for widget in widgets:
                widget.enabled = enabled


class SimulatedLive(Live):
    """Live, started and calibrated on the simulated camera."""

    tab_title = "Live (simulated)"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.controls.source.value = SIMULATED
        self.bench.changed.connect(self._calibrate_once)
        self._act(self._start_or_stop)

    def _calibrate_once(self) -> None:
        if self.bench.shown is not None:
            self.bench.changed.disconnect(self._calibrate_once)
            self._run_job(lambda: self._calibrate_after(self._acquire("background", "flat")))
