"""A microscopist's afternoon on the real frames, in a real window."""

import numpy as np
import pytest
from napari.utils.notifications import notification_manager

from napari_oem.plugin.forms import dialogs
from napari_oem.plugin.forms.report import ALL_CLEAR

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("window")]

OURS = {"plugin": "napari-oem"}


def canvas(viewer, qtbot):
    qtbot.wait(50)
    return viewer.screenshot(flash=False)[..., :3].astype(float)


def alone(viewer, layer, qtbot):
    """The canvas with nothing but `layer` on it."""
    others = [each for each in viewer.layers if each.visible and each is not layer]
    for each in others:
        each.visible = False
    seen = canvas(viewer, qtbot)
    for each in others:
        each.visible = True
    return seen


@pytest.fixture
def shown(viewer):
    viewer.window.resize(1200, 800)
    viewer.show()
    yield viewer
    viewer.window._qt_window.hide()


def test_try_another_setting_save_and_come_back(
    shown, run, real_data, tmp_path, qtbot, monkeypatch
):
    viewer, told_before = shown, len(notification_manager.records)
    viewer.open([real_data / "usaf_flat.tif", real_data / "usaf.tif"], **OURS)
    [cores] = run("Detect cores", core_spacing="3.3").results
    cores.remove(list(range(9000, 9003)))
    first = run("Restore").results[0]
    first.name, first.contrast_limits = "best so far", (0.1, 1.2)
    pixels = first.data.copy()

    widget = run("Restore", method="admm")
    second, _, intensities = widget.results
    assert widget.report.startswith(ALL_CLEAR)
    np.testing.assert_array_equal(first.data, pixels)
    np.testing.assert_array_equal(intensities.data, cores.data)
    today = canvas(viewer, qtbot)
    assert np.abs(today - alone(viewer, second, qtbot)).mean() < 0.1

    second.save(str(tmp_path / "out.ome.tif"))
    monkeypatch.setattr(dialogs, "ask_where_to_save", lambda *_: tmp_path / "probe.oemcal")
    widget.save_button.native.click()
    viewer.reset_view()
    today = canvas(viewer, qtbot)
    viewer.layers.clear()
    qtbot.wait(50)

    picture, uncertainty = viewer.open(tmp_path / "out.ome.tif", **OURS)
    viewer.reset_view()
    assert np.abs(canvas(viewer, qtbot) - today).mean() < 0.5
    assert not uncertainty.visible
    [again] = viewer.open(tmp_path / "out_uncertainty.ome.tif", **OURS)
    assert list(viewer.layers) == [picture, again]

    viewer.open([tmp_path / "probe.oemcal", real_data / "shifted" / "5.tif"], **OURS)
    restored = run("Restore").results[0]
    assert restored.name == "5 restored"
    np.testing.assert_allclose(restored.scale, picture.scale)
    assert [each.message for each in notification_manager.records[told_before:]] == []


def test_saturation_and_a_wrong_flat_are_told_in_plain_words(shown, run, real_data):
    _, frame = shown.open([real_data / "usaf_flat.tif", real_data / "usaf.tif"], **OURS)
    pixels = frame.data
    frame.data = np.minimum(pixels * 1.4, 255).astype(np.uint8)
    assert "are saturated" in run("Restore", says="").report.split("\n")[0]
    frame.data = pixels[::-1].copy()
    assert run("Restore", says="does not fit").report.startswith("The flat does not fit")


def test_a_clip_plays_and_rolls(shown, run, real_data, qtbot):
    viewer = shown
    viewer.open([real_data / "usaf_flat.tif", real_data / "shifted"], **OURS)
    picture = run("Restore").results[0]

    def on_show():
        qtbot.waitUntil(lambda: not picture.data.player.is_late, timeout=60_000)
        return picture._slice.image.raw

    viewer.dims.set_current_step(0, 7)
    np.testing.assert_array_equal(on_show(), picture.data[7])
    viewer.dims.order = (1, 0, 2)
    viewer.dims.set_current_step(1, 480)
    np.testing.assert_array_equal(on_show(), picture.data[:, 480])
    viewer.dims.order = (0, 1, 2)
