"""Now the other forty files: the Batch widget, and the command that it shows."""

import csv
import shlex
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
import rig
from qtpy.QtWidgets import QApplication

from napari_oem.cli import main
from napari_oem.plugin.forms import dialogs
from napari_oem.plugin.widgets.batch_command import FolderRun


@pytest.fixture
def day(tmp_path, viewer, lab):
    """A folder of files with awkward names, whose flat and first frame are open."""
    folder = tmp_path / "Ann's day $1 v2.a"
    for name, frames in {
        "flat": lab.flat,
        "a": lab.frame,
        "=b": lab.clip[1],
        "bright": np.minimum(lab.frame * 3, 4095),
        "small": lab.frame[:64],
        "later/clip": lab.clip[:2],
    }.items():
        rig.write(folder / f"{name}.tif", frames)
    viewer.open([folder / "flat.tif", folder / "a.tif"], plugin="napari-oem")
    return folder


def statuses(widget):
    return {row.file.replace("\\", "/"): row.status for row in widget.rows}


def run_command(command):
    with pytest.raises(SystemExit):
        main(shlex.split(command)[1:])


def test_a_folder_gets_the_settings_just_tried_and_the_command_does_the_same(run, day, tmp_path):
    tried = run("Restore", method="admm", kappa="1.5", coupling="none", adaptive=False).results[0]
    widget = run("Batch", folder=day, linear=True)
    done = dict.fromkeys(["=b.tif", "a.tif", "bright.tif", "later/clip.tif"], "done")
    assert statuses(widget) == done | {"small.tif": "refused"}
    assert widget.report == "4 of 5 restored; 1 to look at again; 1 refused."
    results = day.with_name(f"{day.name}_restored")
    np.testing.assert_allclose(rig.pixels(results / "a.tif")[0], tried.data, atol=1e-5)

    widget.save_table(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as file:
        notes = {row["file"]: row["notes"] for row in csv.DictReader(file)}
    assert notes["'=b.tif"] == ""
    assert "saturated" in notes["bright.tif"]
    assert "same camera" in notes["small.tif"]

    pictures = {path: rig.pixels(path) for path in results.rglob("*.tif")}
    assert len(pictures) == 4 * 3
    for path in pictures:
        path.unlink()
    run_command(widget.command)
    assert set(results.rglob("*.tif")) == set(pictures)
    for path, picture in pictures.items():
        np.testing.assert_array_equal(rig.pixels(path), picture)
    assert list(statuses(run("Batch")).values()).count("done before") == 4


def test_cancel_keeps_what_is_done_and_resume_does_the_rest(run, dock, day, qtbot, monkeypatch):
    run("Restore")
    restore, cancelled = FolderRun.restore, threading.Event()

    def pausing(self, *arguments, on_outcome, **keywords):
        pause = lambda outcome: (on_outcome(outcome), cancelled.wait(60))  # noqa: E731
        return restore(self, *arguments, on_outcome=pause, **keywords)

    monkeypatch.setattr(FolderRun, "restore", pausing)
    widget = dock("Batch", folder=day, output=day / "out")
    widget.run_button.native.click()
    qtbot.waitUntil(lambda: "done" in statuses(widget).values(), timeout=60_000)
    widget.cancel_button.native.click()
    cancelled.set()
    widget.wait()
    assert (widget.report, widget.run_button.text) == ("1 of 5 restored.", "Resume")
    assert len(list((day / "out").glob("*.tif*"))) == 2
    after = sorted(statuses(run("Batch")).values())
    assert after == ["done", "done", "done", "done before", "refused"]


def test_headerless_files_are_read_as_the_tried_one_was(run, viewer, lab, tmp_path, monkeypatch):
    (folder := tmp_path / "day").mkdir()
    (folder / "a.raw").write_bytes(b"header" + lab.frame.astype(">u2").tobytes())
    layout = {"shape": lab.frame.shape, "pixel_format": "Mono16BE", "offset": 6}
    monkeypatch.setattr(dialogs.LayoutQuestion, "answer", lambda dialog: layout)
    viewer.add_image(lab.flat, name="flat")
    viewer.open(folder / "a.raw", plugin="napari-oem")
    tried = run("Restore", adaptive=False).results[0]
    widget = run("Batch", folder=folder, output=tmp_path / "out")
    assert statuses(widget) == {"a.raw": "done"}
    for path in (tmp_path / "out").glob("a*"):
        path.unlink()
    run_command(widget.command)
    np.testing.assert_allclose(rig.pixels(tmp_path / "out" / "a.tif")[0], tried.data, atol=1e-5)

    run("Restore", method="admm")
    [row] = run("Batch").rows
    assert "'Replace other results' ticked" in row.notes
    assert "--" not in row.notes


def test_it_says_what_is_missing_and_copies_a_command_without_restoring(run, day, tmp_path):
    run("Batch", says="Try one file in Restore first")
    run("Restore")
    widget = run("Batch", says="Choose the 'Folder'")
    widget.folder.value, widget.output.value = day, tmp_path / "out"
    widget.each_file.value = False
    widget.command_button.native.click()
    widget.wait()
    assert QApplication.clipboard().text() == widget.command
    assert shlex.split(widget.command)[:3] == ["napari-oem", "restore", str(day)]
    assert [path.suffix for path in (tmp_path / "out").iterdir()] == [".oemcal"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("sh"), reason="there is no POSIX shell")
@pytest.mark.usefixtures("window")
def test_the_journey_on_real_frames_ends_in_a_shell(viewer, run, real_data, tmp_path):
    folder = tmp_path / "Ann's $day"
    folder.mkdir()
    for name in ("usaf_flat.tif", "usaf.tif", "shifted/7.tif", "not_a_bundle.tif"):
        shutil.copy(real_data / name, folder)
    viewer.open([folder / "usaf_flat.tif", folder / "usaf.tif"], plugin="napari-oem")
    run("Restore")
    widget = run("Batch", folder=folder, output=tmp_path / "out")
    assert statuses(widget) == {"7.tif": "done", "not_a_bundle.tif": "refused", "usaf.tif": "done"}
    expected = rig.pixels(tmp_path / "out" / "7.tif")
    for path in (tmp_path / "out").glob("7*"):
        path.unlink()
    command = widget.command.replace(
        "napari-oem", f"{shlex.quote(sys.executable)} -m napari_oem", 1
    )
    said = subprocess.run(["sh", "-c", command], capture_output=True, text=True)
    assert "Already done" in said.stdout, said.stderr
    np.testing.assert_array_equal(rig.pixels(tmp_path / "out" / "7.tif"), expected)
