"""What all widgets promise: a live window, cancelling, following layers and plain messages."""

import logging
import threading
import warnings

import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QProgressBar

import napari_oem as oem
from napari_oem.progress import report


@pytest.mark.usefixtures("window")
def test_work_runs_off_the_windows_thread_and_can_be_cancelled(
    viewer, dock, run, frame, qtbot, monkeypatch
):
    threads = []

    def endless(*arguments, progress, **options):
        threads.append(threading.current_thread())
        while True:
            report(progress, 0.5, "Waiting")
            threading.Event().wait(0.005)

    widget = dock("Restore")
    with monkeypatch.context() as patch:
        patch.setattr(oem, "calibrate", endless)
        widget.run_button.native.click()
        qtbot.waitUntil(lambda: widget.native.findChild(QProgressBar).value() > 0)
    assert threads != [threading.main_thread()]
    assert (widget.run_button.enabled, widget.cancel_button.enabled) == (False, True)
    widget.cancel_button.native.click()
    assert widget.wait() == []
    assert len(viewer.layers) == 3
    assert "Cancelled" in widget.message
    assert (widget.run_button.enabled, widget.cancel_button.enabled) == (True, False)
    assert len(run("Restore").results) == 3


def test_the_sampler_stops_when_cancelled(dock, frame, qtbot):
    widget = dock("Restore", method="mcmc", sweeps=2_000_000)
    widget.run()
    qtbot.wait(300)
    widget.cancel()
    qtbot.waitUntil(lambda: not widget.running, timeout=60_000)
    assert widget.results == []


@pytest.mark.usefixtures("window")
def test_the_same_run_again_updates_its_layers(viewer, run, frame, lab):
    first = run("Restore").results
    before = first[0].data.copy()
    frame.name = "renamed"
    first[0].colormap = "green"
    frame.data = lab.clip[3]
    assert run("Restore").results == first
    assert len(viewer.layers) == 6
    assert np.abs(first[0].data - before).max() > 0.1
    assert first[0].colormap.name == "green"
    viewer.layers.remove(first[0])
    assert run("Restore").results[0] in viewer.layers


def test_points_are_updated_when_their_number_changes(viewer, run, frame):
    [cores] = run("Detect cores").results
    [points] = run("Deconvolve (VB)").results
    count = len(cores.data)
    cores.remove(list(range(20)))
    assert run("Deconvolve (VB)").results == [points]
    assert len(points.data) == len(points.face_color) == count - 20
    cores.data = cores.metadata["calibration"].cores
    run("Deconvolve (VB)")
    assert len(points.data) == len(points.features) == count
    brightest = points.features["intensity"].argmax()
    np.testing.assert_allclose(points.face_color[brightest], points.face_colormap.map([1.0])[0])


@pytest.mark.parametrize("case", ["one point", "a line", "twice over", "all NaN", "far away"])
def test_awkward_points_get_a_result_or_a_plain_message(viewer, dock, frame, calibration, case):
    cores = calibration.cores
    positions = {
        "one point": cores[:1],
        "a line": np.column_stack([np.full(20, 60), np.arange(20) * 5 + 15]),
        "twice over": np.vstack([cores, cores[:3]]),
        "far away": np.vstack([cores, [(1e7, 1e7)]]),
    }.get(case, cores)
    value = np.full(len(positions), np.nan if case == "all NaN" else 2.0)
    points = viewer.add_points(positions, features={"value": value})
    for name, fields in [
        ("Interpolate (GP)", {}),
        ("Interpolate (GP)", {"grid": None}),
        ("Deconvolve (VB)", {"cores": points}),
    ]:
        widget = dock(name, **fields)
        widget.run()
        assert widget.wait() or widget.message
        assert "unforeseen" not in widget.message


def test_a_users_layer_of_the_same_name_is_left_alone(viewer, run, frame):
    mine = viewer.add_image(np.ones((8, 8)), name="lung restored")
    assert mine not in run("Restore", frame=frame).results
    assert mine.data.shape == (8, 8)


@pytest.mark.usefixtures("window")
def test_lists_follow_renamed_and_deleted_layers(viewer, dock, frame, lab):
    other = viewer.add_image(lab.clip[1], name="other")
    widget = dock("Restore", frame=frame)
    frame.name = "zzz"
    assert (widget.frame.value, widget.frame.current_choice) == (frame, "zzz")
    viewer.layers.remove(frame)
    assert frame not in widget.frame.choices
    assert widget.frame.value is other


def test_inputs_may_be_deleted_during_a_run(viewer, dock, frame):
    widget = dock("Restore")
    widget.run()
    viewer.layers.clear()
    assert widget.wait()[0].name == "lung restored"


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["a", "a_flat", "a_dark"], ("a", "a_flat", "a_dark")),
        (["probeFlat", "BG", "inflated lung"], ("inflated lung", "probeFlat", "BG")),
        (["usaf1", "usaf1_background"], ("usaf1", "usaf1_background", None)),
        (["b flat", "a flat", "a background", "a", "b"], ("b", "b flat", None)),
        (["one", "two"], ("two", None, None)),
    ],
)
def test_guesses(viewer, dock, names, expected):
    widget = dock("Restore")
    for name in names:
        viewer.add_image(np.zeros((9, 9)), name=name)
    fields = (widget.frame, widget.flat, widget.background)
    assert tuple(field.value and field.value.name for field in fields) == expected


def test_cores_of_another_bundle_are_not_used_unasked(viewer, dock, run, frame, lab):
    [cores] = run("Detect cores").results
    widget = dock("Restore")
    assert widget.cores.value is cores
    viewer.add_image(lab.flat[::-1], name="second flat")
    viewer.add_image(lab.frame[::-1], name="second")
    assert (widget.flat.value.name, widget.cores.value) == ("second flat", None)


@pytest.mark.parametrize("name", ["Restore", "Detect cores", "Deconvolve (VB)", "Interpolate (GP)"])
def test_an_empty_viewer_gets_a_plain_message(run, name):
    run(name, says="There is no layer")
    assert notification_manager.records[-1].severity == "warning"


def test_bad_layers_get_plain_messages(viewer, run, frame, lab):
    small = viewer.add_image(lab.flat[:100], name="<b>small</b>")
    widget = run("Restore", frame=frame, flat=small, says="'<b>small</b>' is 136 × 100 px")
    labels = [each for each in widget.native.findChildren(QLabel) if "<b>" in each.text()]
    assert {label.textFormat() for label in labels} == {Qt.TextFormat.PlainText}

    constant = viewer.add_image(np.full((120, 136), 7.0))
    widget = run("Detect cores", flat=constant, background=None, says="")
    assert widget.message
    assert not widget.results

    empty = viewer.add_points(name="empty")
    run("Deconvolve (VB)", frame=frame, cores=empty, says="'empty' has no points")
    run("Interpolate (GP)", says="'empty' has no points")
    empty.add([[5, 5], [9, 9]])
    run("Interpolate (GP)", says="no numeric feature")


def test_a_flat_is_not_restored_with_itself(viewer, run, lab):
    viewer.add_image(lab.frame, name="only")
    run("Detect cores")
    run("Deconvolve (VB)", says="would come out blank")
    run("Detect cores", flat_field=False)
    assert run("Deconvolve (VB)").results[0].features["intensity"].median() > 100


def test_nan_pixels_and_constant_frames_are_restored(run, frame, lab):
    holed = lab.frame.astype(float)
    holed[50:60, 60:70] = np.nan
    frame.data = holed
    picture, uncertainty, _ = run("Restore").results
    assert np.isfinite(picture.data).all()
    assert uncertainty.data[55, 65] > 1.5 * np.nanmedian(uncertainty.data)
    frame.data = lab.flat
    assert run("Restore", says="").results[0].data[60, 68] == pytest.approx(1, abs=0.01)


def test_an_unforeseen_error_is_told_without_a_traceback(dock, frame, monkeypatch):
    monkeypatch.setattr(oem, "calibrate", lambda *_, **__: 1 / 0)
    widget = dock("Restore")
    widget.run()
    widget.wait()
    assert "ZeroDivisionError" in widget.message
    assert "Traceback" not in widget.message
    assert widget.run_button.enabled


def test_a_warning_is_shown_though_the_compiler_has_swapped_pythons_hooks(run, frame, monkeypatch):
    def calibrate(*arguments, calibrate=oem.calibrate, **options):
        with warnings.catch_warnings(record=True):  # As numba does, for all threads at once.
            warnings.warn("Look again.", oem.OEMWarning, stacklevel=1)
        return calibrate(*arguments, **options)

    monkeypatch.setattr(oem, "calibrate", calibrate)
    run("Restore", says="Look again.", adaptive=False)


def test_a_first_runs_wait_is_explained(dock, frame, qtbot, monkeypatch):
    def compiling(*arguments, progress, **options):
        logging.getLogger("napari_oem").warning("compiling")
        while True:
            report(progress, 0, "Waiting")
            threading.Event().wait(0.005)

    monkeypatch.setattr(oem, "calibrate", compiling)
    widget = dock("Restore")
    widget.run()
    qtbot.waitUntil(lambda: widget.message == "compiling")


def test_a_method_that_did_not_converge_says_so(run, frame):
    widget = run("Restore", max_iterations=1, says="converge")
    assert widget.results
    assert widget.report.startswith("VB stopped before it had converged. Under Advanced, raise")
