"""Is it really better? Comparing, drawing a profile, exporting, and putting the viewer back."""

import numpy as np
import pytest
import rig
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QFileDialog

import napari_oem as oem

STAGES = ["raw", "linear", "interpolated", "restored"]


def grid_of(viewer):
    return getattr(viewer, "canvas", viewer).grid  # It moved in napari 0.9, as the camera did.


def camera_of(viewer):
    return getattr(viewer, "scene", viewer).camera


def cells(viewer):
    layers = viewer.layers if hasattr(viewer, "canvas") else len(viewer.layers)
    boxes = grid_of(viewer).iter_viewboxes(layers)
    return [[viewer.layers[index] for index in indices] for _, indices in boxes]


def state(viewer):
    camera, layers = camera_of(viewer), [(each, each.visible) for each in viewer.layers]
    grid = grid_of(viewer).model_dump()
    return layers, set(viewer.layers.selection), camera.center, camera.zoom, grid


def curve(widget, label):
    [found] = [line for line in widget.figure.axes[0].lines if line.get_label() == label]
    return found.get_xydata()


def export(widget, path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), "SVG (*.svg)"))
    widget.figure_button.native.click()
    widget.figure_button.wait()
    assert widget.message.startswith("Saved"), widget.message


def test_one_click_shows_four_pictures_with_one_contrast_and_another_puts_all_back(
    viewer, run, frame, references, lab, calibration
):
    references[0].visible = False
    camera_of(viewer).zoom = 7
    before = state(viewer)
    widget = run("Compare")
    assert [cell[0].name for cell in cells(viewer)] == [f"lung {stage}" for stage in STAGES]
    expected = oem.compare(lab.frame, calibration)
    for layer, stage in zip(widget.results, STAGES, strict=True):
        np.testing.assert_allclose(layer.data, expected.panels[stage], atol=1e-5)
    widget.results[1].contrast_limits = (0.1, 0.4)
    assert {tuple(layer.contrast_limits) for layer in widget.results} == {(0.1, 0.4)}

    camera_of(viewer).zoom = 3
    restored = run("Compare", coupling="none").results[3]
    assert not np.allclose(restored.data, expected.restored)
    assert (list(restored.contrast_limits), camera_of(viewer).zoom) == ([0.1, 0.4], 3)
    widget.put_back_button.native.click()
    widget.wait()
    assert state(viewer) == before


def test_the_profile_follows_any_line_on_a_scaled_clip_and_is_exported(
    viewer, run, clip, lab, tmp_path, monkeypatch
):
    for layer in viewer.layers:
        layer.scale = (1, 0.5, 0.5)[-layer.ndim :]
        layer.units = ("pixel", "um", "um")[-layer.ndim :]
    viewer.dims.set_current_step(0, 3)
    widget = run("Compare")
    np.testing.assert_array_equal(widget.comparison.raw, lab.clip[3])
    viewer.layers["profile line"].add_lines([[(60, 40), (60, 90)]])
    widget.wait()
    distances, values = curve(widget, "restored").T
    assert distances[-1] == pytest.approx(25)
    np.testing.assert_allclose(values[::2], widget.results[3].data[60, 40:91], rtol=1e-5)
    assert len(viewer.layers["profile line"].data) == 1

    own = viewer.add_shapes(ndim=2, units="um")
    own.add_lines([[(20, 30), (40, 30)]])
    widget.wait()
    values = curve(widget, "linear")[::2, 1]
    np.testing.assert_allclose(values, widget.results[1].data[40:81, 60], rtol=1e-5)

    export(widget, tmp_path / "lung", monkeypatch)
    assert "Distance (µm)" in (tmp_path / "lung.svg").read_text(encoding="utf-8")
    assert "0.5 µm a pixel" in (tmp_path / "lung_methods.txt").read_text(encoding="utf-8")


def test_a_renamed_picture_is_kept_and_deleting_one_ends_the_comparison(viewer, run, frame):
    before = list(viewer.layers)
    widget = run("Compare")
    raw, linear = widget.results[:2]
    linear.name = "for my talk"
    viewer.layers.remove(raw)
    widget.wait()
    assert set(viewer.layers) == {*before, linear}
    assert frame.visible and not grid_of(viewer).enabled


@pytest.mark.slow
def test_channels_share_a_cell_and_closing_the_dock_puts_the_viewer_back(
    viewer, run, tmp_path, monkeypatch
):
    probe = rig.probe(2)
    viewer.add_image(probe.flat(), name="flat", rgb=False)
    viewer.add_image(probe.frame(rig.scene()), name="lung", rgb=False)
    before = list(viewer.layers)
    widget = run("Compare")
    assert [cell[1].name for cell in cells(viewer)] == [f"lung {each} channel 1" for each in STAGES]
    assert len(widget.figure.axes) == 2
    for layer, white in zip(widget.results, (0.5, 0.25), strict=False):
        layer.contrast_limits = (0, white)
    export(widget, tmp_path / "lung.svg", monkeypatch)
    assert "from 0/0 to 0.5/0.25" in (tmp_path / "lung_methods.txt").read_text(encoding="utf-8")
    widget.on_closed()
    widget.wait()
    assert list(viewer.layers) == before

    export(run("Restore"), tmp_path / "stains.svg", monkeypatch)
    assert "by channel" in (tmp_path / "stains_methods.txt").read_text(encoding="utf-8")


@pytest.mark.slow
def test_restoring_ends_a_comparison_so_that_its_result_is_seen(viewer, run, frame):
    widget = run("Compare")
    restored = run("Restore").results[0]
    widget.wait()
    assert [layer for layer in viewer.layers if layer.visible][-1] is restored
    assert viewer.layers.selection.active is restored
    assert not grid_of(viewer).enabled


def test_restore_exports_its_picture_with_one_button(run, frame, tmp_path, monkeypatch):
    widget = run("Restore", adaptive=False)
    widget.results[0].contrast_limits = (0.1, 0.4)
    export(widget, tmp_path / "lung.svg", monkeypatch)
    assert "20 px" in (tmp_path / "lung.svg").read_text(encoding="utf-8")
    text = (tmp_path / "lung_methods.txt").read_text(encoding="utf-8")
    assert all(fact in text for fact in ("from 0.1 to 0.4", "not adaptive", "Eldaly"))


@pytest.mark.slow
@pytest.mark.usefixtures("window")
@pytest.mark.parametrize("name", ["usaf", "colour"])
def test_the_journey_on_real_frames_with_the_mouse(
    viewer, run, qtbot, real_data, name, tmp_path, monkeypatch
):
    viewer.window.resize(1500, 900)
    viewer.show()
    viewer.open([real_data / f"{name}_flat.tif", real_data / f"{name}.tif"], plugin="napari-oem")
    widget = run("Compare")
    assert ("saturated" in widget.report) == (name == "colour")
    screen = viewer.screenshot(flash=False)[..., :3]
    for half in np.array_split(screen, 2):
        assert all(quarter.mean() > 10 for quarter in np.array_split(half, 2, axis=1))

    first = curve(widget, "restored")
    canvas = viewer.window._qt_viewer.canvas.native
    middle = QPoint(canvas.width() // 4, canvas.height() // 4)  # Of the raw picture.
    qtbot.mousePress(canvas, Qt.MouseButton.LeftButton, pos=middle)
    for step in range(1, 4):
        qtbot.mouseMove(canvas, middle + QPoint(0, 10 * step))
        qtbot.wait(30)
    qtbot.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=middle + QPoint(0, 30))
    widget.wait()
    assert curve(widget, "restored")[-1, 0] == pytest.approx(30 / camera_of(viewer).zoom, rel=0.1)
    assert len(curve(widget, "restored")) != len(first)

    export(widget, tmp_path / "figure.png", monkeypatch)
    assert Image.open(tmp_path / "figure.png").width == round(180 / 25.4 * 600) - 1
    widget.put_back()
    widget.wait()
