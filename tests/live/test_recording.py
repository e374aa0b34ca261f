import csv
import json
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
import rig
import tifffile

import napari_oem as oem
from napari_oem.io.frames import open_recording
from napari_oem.live.frames import Frame
from napari_oem.live.recorder import Recorder
from napari_oem.live.recording_files import KEY, RecordingFiles

VERSION_1 = Path(__file__).with_name("version_1")


def numbered(number, shape=(20, 24), dtype="uint16"):
    pixels = (np.arange(np.prod(shape)).reshape(shape) * 7 + number) % 251
    return Frame(pixels.astype(dtype), number, 100 + number**1.5 / 8)


def table(path):
    with path.with_name(f"{path.stem}_times.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def assert_holds_first_frames(path, least, shape=(20, 24)):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", oem.OEMWarning)
        frames = np.asarray(oem.read_frames(path))
    assert len(frames) >= least
    np.testing.assert_array_equal(frames, [numbered(n, shape).pixels for n in range(len(frames))])
    assert len(table(path)) >= len(frames)


@pytest.mark.filterwarnings("error::napari_oem.errors.OEMWarning")
@pytest.mark.parametrize("count", [1, 3, 5])
@pytest.mark.parametrize(
    ("shape", "dtype"),
    [((20, 24), "u1"), ((20, 24), "f4"), ((20, 24, 2), "u2"), ((20, 24, 3), "u1"),
     ((20, 24, 4), "u2"), ((20, 24, 1), "i4")],
)  # fmt: skip
def test_frames_and_times_come_back(tmp_path, shape, dtype, count):
    frames = [numbered(n, shape, dtype) for n in range(count)]
    recorder = Recorder(tmp_path / "run.tif")
    for frame in frames:
        recorder.add(frame, None)
    recorder.stop()
    recording, times = open_recording(recorder.path), [f.time - frames[0].time for f in frames]
    expected = np.stack([frame.pixels for frame in frames]).squeeze()
    assert (recording.count, recording.dtype) == (count, dtype)
    np.testing.assert_array_equal(np.asarray(recording.frames).squeeze(), expected)
    np.testing.assert_array_equal(tifffile.imread(recorder.path).squeeze(), expected)
    np.testing.assert_allclose(recording.frame_times, times, atol=1e-6)
    assert [float(row["time_s"]) for row in table(recorder.path)] == pytest.approx(times, abs=1e-6)


def test_each_calibration_is_kept_and_named_by_its_frames(tmp_path):
    first = oem.calibrate(rig.probe().flat(), pixel_size=0.8)
    second = first.moved(first.cores + 1)
    recorder = Recorder(tmp_path / "run.tif")
    for number, calibration in enumerate([None, first, first, second]):
        recorder.add(numbered(number), calibration)
    recorder.stop()
    names = [row["calibration"] for row in table(recorder.path)]
    assert names == ["", *["run_calibration.oemcal"] * 2, "run_calibration_2.oemcal"]
    np.testing.assert_allclose(oem.load_calibration(tmp_path / names[3]).cores, second.cores)
    assert open_recording(recorder.path).pixel_size == pytest.approx((0.8, 0.8))


@pytest.mark.parametrize("taken", ["run.tif", "run_times.csv", "run_calibration.oemcal"])
def test_no_file_is_replaced(tmp_path, taken):
    (tmp_path / taken).write_text("mine")
    with pytest.raises(oem.InputError, match=f"{taken} already exists"):
        Recorder(tmp_path / "run.tif")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(taken, "mine")]


def test_a_recording_of_nothing_leaves_nothing(tmp_path):
    Recorder(tmp_path / "run.tif").stop()
    assert not list(tmp_path.iterdir())


def test_frames_that_the_camera_or_the_disk_loses_are_counted(tmp_path, monkeypatch):
    disk, append = threading.Event(), RecordingFiles.append
    monkeypatch.setattr(RecordingFiles, "append", lambda *given: disk.wait() and append(*given))
    monkeypatch.setattr("napari_oem.live.recorder.MOST_BYTES_WAITING", 3000)
    recorder = Recorder(tmp_path / "run.tif")
    for number in [0, 1, *range(4, 12)]:
        recorder.add(numbered(number), None)
    disk.set()
    with pytest.warns(oem.OEMWarning, match=r"run.tif lacks \d of the camera's frames"):
        recorder.stop()
    assert recorder.lost > 2
    assert recorder.written + recorder.lost == 12
    assert [row["camera_frame"] for row in table(recorder.path)][:3] == ["0", "1", "4"]


def test_another_frame_size_ends_the_recording(tmp_path):
    recorder = Recorder(tmp_path / "run.tif")
    for frame in numbered(0), numbered(1), numbered(2, (10, 12)), numbered(3):
        recorder.add(frame, None)
    with pytest.warns(oem.OEMWarning, match="from 20 × 24 uint16 to 10 × 12 uint16"):
        recorder.wait()
    assert oem.read_frames(recorder.path).shape == (2, 20, 24)


def test_the_file_opens_between_any_two_writes(tmp_path, monkeypatch):
    files, states, write = RecordingFiles(tmp_path / "run.tif"), [], tifffile.FileHandle.write

    def write_and_look(handle, data):
        states.append((len(files), files.path.read_bytes()))
        count = write(handle, data)
        handle.flush()
        states.append((len(files), files.path.read_bytes()))
        return count

    monkeypatch.setattr(tifffile.FileHandle, "write", write_and_look)
    for number in range(3):
        files.append(numbered(number), None)
    files.finish(0)
    files.close()
    states = [(whole, state) for whole, state in dict.fromkeys(states) if whole]
    assert len(states) > 8
    for whole, state in states:
        files.path.write_bytes(state)
        assert_holds_first_frames(files.path, whole)


@pytest.mark.parametrize("room", [2000, 2700, 3700, 5000, 7000])
def test_a_full_disk_is_reported_and_what_was_written_opens(tmp_path, room):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    recorder = Recorder(tmp_path / "run.tif")
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        for number in range(5):
            recorder.add(numbered(number), None)
        recorder.end()
        recorder.join()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert f"Its first {recorder.written} frames are safe" in recorder.failure
    assert_holds_first_frames(recorder.path, max(1, recorder.written))


@pytest.mark.slow
def test_a_killed_process_leaves_its_frames(tmp_path, until):
    path = tmp_path / "run.tif"
    command = [sys.executable, "-m", "napari_oem", "record", "--simulate", "flat", "-o", path]
    with subprocess.Popen(command) as process:
        try:
            until(lambda: path.exists() and path.stat().st_size > 5 * 480 * 640 * 2)
        finally:
            process.kill()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", oem.OEMWarning)
        frames = np.asarray(oem.read_frames(path))
    assert 4 <= len(frames) <= len(table(path))
    assert np.ptp(frames.mean(axis=(1, 2))) < 1


@pytest.mark.parametrize("name", ["whole", "killed"])
def test_version_1_opens(name):
    path = VERSION_1 / f"{name}.tif"
    assert_holds_first_frames(path, 3)
    with tifffile.TiffFile(path) as tiff:
        description = tiff.pages.first.description
    if name == "whole":
        assert open_recording(path).frame_times == pytest.approx([0, 0.125, 0.353553])
    else:
        assert json.loads(description)[KEY]["version"] == 1
