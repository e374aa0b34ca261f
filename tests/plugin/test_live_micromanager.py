"""Live beside the real napari-micromanager. Skipped unless that is installed."""

import numpy as np
import pytest

import napari_oem as oem


@pytest.mark.slow
@pytest.mark.usefixtures("window")
def test_its_preview_is_calibrated_restored_and_recorded(
    viewer, dock, qtbot, tmp_path, monkeypatch
):
    plugin = pytest.importorskip("napari_micromanager")
    import python_camera
    from pymmcore_plus.experimental.unicore import UniMMCore

    def until(condition):
        qtbot.waitUntil(lambda: bool(condition()), timeout=180_000)

    def press(button):
        until(lambda: button.enabled)
        button.native.click()
        live.wait()

    def hold_against(picture):
        camera.picture = picture
        until(lambda: np.array_equal(viewer.layers["preview"].data[:-1], picture[:-1]))

    # Its toolbars would fetch their icons from the web.
    (icon := tmp_path / "icon.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg"/>')
    monkeypatch.setattr("superqt.iconify.svg_path", lambda *_, **__: icon)
    probe, camera, core = python_camera.PROBE, python_camera.BundleCamera(), UniMMCore()
    core.loadPyDevice("Camera", camera)
    core.initializeDevice("Camera")
    core.setCameraDevice("Camera")
    core.setExposure(50)
    theirs = plugin.MainWindow(viewer, mmcore=core)
    viewer.window.add_dock_widget(theirs, area="top")
    core.startContinuousSequenceAcquisition()
    try:
        until(lambda: "preview" in viewer.layers)
        live = dock("Live", repeats=2, folder=tmp_path)
        controls, display = live.controls, live.bench.display
        press(controls.start)
        hold_against(probe.background())
        press(controls.background)
        hold_against(probe.flat())
        press(controls.flat)
        scene = oem.simulation.tissue(probe.shape, alveolus=50)
        hold_against(probe.frame(scene))
        press(controls.calibrate)
        until(lambda: display.restored)
        picture, truth = display.restored[0].data[probe.mask], probe.truth(scene)[probe.mask]
        assert np.corrcoef(picture, truth)[0, 1] > 0.85
        press(controls.record)
        until(lambda: live.bench.recorder.written > 5)
        core.stopSequenceAcquisition()
        until(lambda: "No frame has come" in live.notices)
        live.on_closed()
        live.bench.session.join()
        counts = np.asarray(oem.read_frames(live.bench.recorder.path))[:, -1, -1].astype(int)
        assert np.diff(counts).min() > 0
    finally:
        core.stopSequenceAcquisition()
        viewer.window.remove_dock_widget(theirs)
