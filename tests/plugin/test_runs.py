"""Trying another setting: what a second run makes, and what it leaves alone."""

import threading

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QTabBar

import napari_oem as oem
from napari_oem.progress import report


def test_another_setting_gets_its_own_layers_with_the_same_look(viewer, run, frame):
    first = run("Restore").results[0]
    pixels = first.data.copy()
    first.contrast_limits, first.colormap = (0.1, 0.4), "green"
    second, uncertainty, _ = run("Restore", method="admm", length="3").results
    assert (first.name, second.name) == ("lung restored", "lung restored (ADMM, detail 3)")
    assert uncertainty.name == "lung restored (ADMM, detail 3) uncertainty"
    np.testing.assert_array_equal(first.data, pixels)
    assert (tuple(second.contrast_limits), second.colormap.name) == ((0.1, 0.4), "green")

    first.visible = False
    assert run("Restore", method="vb", length="").results[0] is first
    assert tuple(first.contrast_limits) == (0.1, 0.4)
    assert [each for each in viewer.layers if each.visible][-1] is first

    grey_levels = run("Restore", flat=None, background=None, says="no flat").results[0]
    assert grey_levels.name == "lung restored (no flat, no background)"
    assert grey_levels.contrast_limits[1] > 100


def test_a_renamed_result_and_its_uncertainty_are_kept(run, frame, lab):
    first = run("Restore").results
    before = [layer.data.copy() for layer in first]
    first[0].name = "for the paper"
    frame.data = lab.clip[3]
    second = run("Restore").results
    assert second[0].name == "lung restored (run 2)"
    for layer, pixels in zip(first, before, strict=True):
        np.testing.assert_array_equal(layer.data, pixels)
    assert run("Restore").results == second


@pytest.mark.parametrize("setting", [{}, {"pitch": "5", "background": None}])
def test_detecting_again_keeps_edits_to_the_cores(run, frame, setting):
    [cores] = run("Detect cores").results
    deleted = cores.data[np.hypot(*(cores.data - (60, 68)).T) < 8]
    cores.remove(list(np.flatnonzero(np.isin(cores.data[:, 0], deleted[:, 0]))))
    cores.add([60.5, 68.5])
    widget = run("Detect cores", **setting)
    [again] = widget.results
    assert (again is cores) == (not setting)
    assert again.data[np.hypot(*(again.data - (60, 68)).T) < 6].tolist() == [[60.5, 68.5]]
    assert "Your edits are kept" in widget.report
    np.testing.assert_array_equal(run("Restore").results[2].data, again.data)
    assert not again.visible


def test_edited_intensities_are_not_overwritten(run, frame):
    run("Detect cores")
    [points] = run("Deconvolve (VB)").results
    points.remove([0])
    [again] = run("Deconvolve (VB)").results
    assert len(points.data) == len(again.data) - 1


def test_the_report_and_the_record_say_whether_the_prior_adapted(run, frame, lab, calibration):
    run("Detect cores")
    run("Deconvolve (VB)")
    for name in ("Restore", "Interpolate (GP)"):
        widget = run(name)
        assert "adaptive prior" in widget.report
        assert widget.results[0].metadata["settings"]["adaptive"] is True
        [picture, *_] = run(name, adaptive=False).results
        assert "not adaptive" in widget.report
        assert picture.metadata["settings"]["adaptive"] is False
        expected = oem.restore(lab.frame, calibration, adaptive=False).image
        np.testing.assert_allclose(picture.data, expected, atol=1e-3)


def test_a_coupling_is_named_doubted_and_reset(viewer, dock, run, frame):
    run("Detect cores")
    restore = dock("Restore")
    assert "'flat cores'" in restore.uses.value
    assert "default coupling" in restore.uses.value
    assert restore.reset_button.native.isHidden()

    shares = {"target": "shares", "first_ring": 18, "second_ring": 1}
    run("Measure coupling", own=76, **shares, says="add up to 95%")
    assert "your coupling (80%" in restore.uses.value
    run("Measure coupling", target="spots", says="keeps its earlier coupling (80%")
    shares |= {"own": 20, "first_ring": 60, "second_ring": 20}
    measure = run("Measure coupling", **shares, says="doubtful, and is not used")
    assert "80%" in restore.uses.value
    measure.keep_button.native.click()
    assert "20%" in restore.uses.value

    restore.reset_button.native.click()
    assert "default coupling" in restore.uses.value
    assert run("Restore").results[0].metadata["settings"]["coupling"] == (oem.Coupling(),)


@pytest.mark.usefixtures("window")
def test_closing_a_dock_stops_its_work_and_tabs_can_be_told_apart(
    viewer, dock, frame, qtbot, monkeypatch
):
    def endless(*arguments, progress, **options):
        while True:
            report(progress, 0.5, "Waiting")
            threading.Event().wait(0.005)

    monkeypatch.setattr(oem, "calibrate", endless)
    viewer.show()
    for name in ("Deconvolve (VB)", "Deconvolve (ADMM)"):
        dock(name)
        qtbot.wait(10)
    holder, widget = viewer.window.add_plugin_dock_widget("napari-oem", "Restore")
    qtbot.wait(10)
    [tabs] = [bar for bar in holder.window().findChildren(QTabBar) if bar.isVisible()]
    assert [tabs.tabText(tab) for tab in range(tabs.count())] == ["VB", "ADMM", "Restore"]
    assert tabs.elideMode() == Qt.TextElideMode.ElideNone

    widget.run()
    holder.hide()
    qtbot.wait(30)
    assert widget.running
    viewer.window.remove_dock_widget(holder)
    qtbot.waitUntil(lambda: not widget.running)
    tabs.window().hide()
    assert len(viewer.layers) == 3
