"""The Live widget, by its buttons."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

import napari_oem as oem
from napari_oem.live.frames import Frame
from napari_oem.live.views import View
from napari_oem.plugin.widgets.live.controls import MICRO_MANAGER
from napari_oem.plugin.widgets.live.display import Display
from napari_oem.plugin.widgets.live.feed import LayerFeed


@pytest.fixture
def until(qtbot):
    """The limit allows for compiling."""

    def wait(condition, meanwhile=lambda: None):
        qtbot.waitUntil(lambda: bool(condition()) or bool(meanwhile()), timeout=180_000)

    return wait


@pytest.fixture
def open_live(dock):
    opened = []

    def open_widget(name="Live", **fields):
        opened.append(dock(name, **fields))
        return opened[-1]

    yield open_widget
    for widget in opened:
        widget.on_closed()
        if widget.bench.session is not None:
            widget.bench.session.join()


@pytest.fixture
def press(until):
    def click(button, meanwhile=lambda: None):
        until(lambda: button.enabled, meanwhile)
        button.native.click()

    return click


def likeness(picture, truth):
    inside = (picture != 0) & (truth != 0)
    return np.corrcoef(picture[inside], truth[inside])[0, 1] if inside.any() else 0


def test_a_preview_is_calibrated_restored_kept_and_recorded(
    viewer, open_live, lab, until, press, tmp_path
):
    preview = viewer.add_image(lab.frame, name="preview", scale=(0.5, 0.5))
    viewer.add_image(lab.frame, name="other")
    live = open_live(repeats=2, folder=tmp_path)
    controls, seeds = live.controls, iter(range(10**6))

    def showing(draw):
        return lambda: setattr(preview, "data", draw(seed=next(seeds)))

    press(controls.start)
    for button, draw in (
        (controls.background, lab.probe.background),
        (controls.flat, lab.probe.flat),
    ):
        showing(draw)()
        press(button)
        until(lambda: not live.running, showing(draw))
    assert np.abs(viewer.layers["preview flat"].data - lab.flat).mean() < 15
    press(controls.calibrate)
    scene = showing(lambda seed: lab.probe.frame(lab.scene, seed=seed))
    until(lambda: live.bench.display.restored, scene)
    restored, truth = viewer.layers["preview restored"], lab.probe.truth(lab.scene)
    until(lambda: likeness(restored.data, truth) > 0.9, scene)
    assert restored.extent.world[0, 1] > preview.extent.world[1, 1]
    preview.scale = (2, 2)
    until(lambda: tuple(restored.scale) == (2, 2), scene)

    press(controls.snapshot)
    snapshot, uncertainty, raw = live.wait()
    assert likeness(snapshot.data, truth) > 0.9
    assert 0 < np.nanmedian(uncertainty.data) < 0.1
    assert raw.data.dtype == np.uint16

    press(controls.record)
    for frame in lab.clip:
        preview.data = frame
    until(lambda: live.bench.recorder.written >= len(lab.clip))
    press(controls.record)
    until(lambda: "Recorded" in live.status)
    [path] = tmp_path.glob("*.tif")
    np.testing.assert_array_equal(oem.read_frames(path)[-len(lab.clip) :], lab.clip)
    assert len(list(tmp_path.glob("*.oemcal"))) == 1
    assert live.message == ""

    preview.data = lab.frame[:60]
    until(lambda: "changed from 120 × 136 uint16 to 60 × 136" in live.notices)
    until(lambda: not restored.data.any())
    viewer.layers.remove(preview)
    until(lambda: "'preview' was removed" in live.message)
    assert controls.start.text == "Start"
    controls.layer.value = restored
    press(controls.start)
    assert "Live's own result" in live.message


def test_a_mosaic_grows_is_lost_is_found_and_is_adjusted(
    viewer, open_live, lab, calibration, until, press
):
    viewer.add_points(calibration.cores, metadata={"role": "cores", "calibration": calibration})
    preview = viewer.add_image(lab.frame, name="preview")
    live = open_live()
    controls, display, seeds = live.controls, live.bench.display, iter(range(10**6))

    def at(shift, scene=lab.scene):
        return lambda: setattr(preview, "data", lab.probe.frame(scene, shift, seed=next(seeds)))

    def travelled():
        seen = live.bench.sweep.preview
        return np.full(2, np.inf) if seen is None else seen.outline.mean(axis=0)

    press(controls.start)
    until(lambda: display.restored, at((0, 0)))
    press(controls.mosaic)
    until(lambda: len(display.mosaic) == 2, at((0, 0)))
    first = travelled()
    for shift in lab.shifts[1:]:
        until(lambda s=shift: np.allclose(travelled() - first, s, atol=1.5), at(shift))
    picture, outline = display.mosaic
    until(lambda: np.count_nonzero(picture.data) > 1.2 * lab.probe.mask.sum())
    colour = outline.edge_color[0].copy()
    until(lambda: "Tracking is lost" in live.notices, at((0, 0), np.zeros((9, 9))))
    until(lambda: (outline.edge_color[0] != colour).any(), at((0, 0), np.zeros((9, 9))))
    until(lambda: "Mosaic: Tracking" in live.status, at((6, 9)))

    assert controls.adjust.native.isHidden()
    press(controls.mosaic)
    assert not controls.adjust.native.isHidden()
    press(controls.adjust)
    adjusted = live.wait()[0]
    assert adjusted.data.shape == pytest.approx((120 + 24, 136 + 36), abs=3)
    assert not picture.visible


@pytest.mark.usefixtures("window")
def test_the_simulated_entry_needs_no_press_and_closing_stops_it(
    viewer, open_live, lab, until, press, monkeypatch
):
    monkeypatch.setattr(oem.live.SimulatedCamera.__init__, "__defaults__", (lab.probe,))
    live = open_live("Live (simulated camera)", repeats=2, pixel_size="0.5")
    until(lambda: "restored within" in live.status)
    assert {"camera", "camera restored", "camera cores"} <= {each.name for each in viewer.layers}
    assert live.bench.session.calibration.pixel_size == 0.5
    until(lambda: tuple(viewer.layers["camera restored"].scale) == (0.5, 0.5))
    press(live.controls.knock)
    until(lambda: "was realigned" in live.notices)
    live.controls.brightness.value = 3
    until(lambda: "saturated" in live.notices)
    live.native.parentWidget().close()
    until(lambda: not any(each.name == "napari-oem live" for each in threading.enumerate()))


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_camera_that_is_unplugged_is_named_and_can_start_again(open_live, until, press, tmp_path):
    python_camera = pytest.importorskip("python_camera")
    live = open_live(source=MICRO_MANAGER)
    press(live.controls.start)
    assert "Choose your Micro-Manager configuration" in live.message
    live.configuration.value = python_camera.configuration(tmp_path, "BriefCamera")
    press(live.controls.start)
    until(lambda: "Check its cable" in live.notices)
    python_camera.configuration(tmp_path)
    press(live.controls.start)
    until(lambda: live.bench.running and live.bench.shown)
    assert live.bench.display.raw.data.shape == python_camera.PROBE.shape
    assert "cable" not in live.notices


@pytest.mark.parametrize(("channels", "layers"), [(1, 1), (2, 2), (3, 1), (4, 4)])
def test_channels_are_shown_and_a_deleted_layer_comes_back(viewer, channels, layers):
    def show(level):
        pixels = level + np.arange(12 * 14 * channels, dtype="u2").reshape(12, 14, channels)
        restoration = SimpleNamespace(image=pixels.astype("f4") / 100)
        display.show(View(Frame(pixels, 0, 0.0), restoration))

    display = Display(viewer)
    show(0)
    show(100)
    assert len(viewer.layers) == 2 * layers
    assert display.restored[0].data.min() == 1
    viewer.layers.remove(display.restored[0])
    show(200)
    assert display.restored[-1].data.max() > 2
    assert display.restored[-1] in viewer.layers


class Sink(list):
    def push(self, frame):
        self.append(int(frame.flat[0]))


def test_a_feed_pushes_each_new_frame_once(viewer, monkeypatch):
    monkeypatch.setattr("napari_oem.plugin.widgets.live.feed._SECONDS_OF_REPEATS", 1e6)
    layer, sink = viewer.add_image(np.zeros((9, 9), "u1")), Sink()
    feed = LayerFeed(layer, viewer, sink)
    layer.data = layer.data + 1
    layer.data = layer.data.copy()
    layer.contrast_limits = (0, 9)
    layer.data[:] = 2
    layer.refresh()
    layer.visible = False
    layer.data = layer.data + 1
    feed.close()
    layer.data = layer.data + 1
    assert sink == [0, 1, 2, 3]


def test_a_feed_takes_frames_that_are_appended_or_played(viewer):
    clip = np.arange(8, dtype="u1")[:, None, None] + np.zeros((9, 9), "u1")
    layer, sink = viewer.add_image(clip[:5]), Sink()
    viewer.dims.set_current_step(0, 0)
    feed = LayerFeed(layer, viewer, sink)
    viewer.dims.set_current_step(0, 1)
    layer.data = clip[:7]
    layer.data = clip
    feed.close()
    assert sink == [0, 1, 5, 6, 7]
