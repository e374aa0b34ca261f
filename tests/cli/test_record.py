import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import napari_oem as oem

python_camera = pytest.importorskip("python_camera")


def test_a_configuration_is_recorded_with_its_calibration(cli, folder):
    oem.calibrate(python_camera.PROBE.flat()).save("probe.oemcal")
    line = "record --frames 5 --calibration probe.oemcal -o run.tif"
    assert "Wrote 5 frames" in cli(line, python_camera.configuration(folder)).out
    assert np.asarray(oem.read_frames("run.tif"))[:, -1, -1].tolist() == list(range(5))
    assert oem.load_calibration("run_calibration.oemcal").shape == python_camera.PROBE.shape
    assert "run.tif already exists" in cli(line, "rig.cfg", status=2).errors


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_an_unplugged_camera_fails_but_keeps_its_frames(cli, folder):
    said = cli("record -o run.tif", python_camera.configuration(folder, "BriefCamera"), status=1)
    assert "Check its cable" in said.errors
    assert len(oem.read_frames("run.tif")) == 7


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("-o run.tif", "or --simulate"),
        ("none.cfg -o run.tif", "none.cfg is not a file"),
        ("flat.tif -o run.tif", "flat.tif names no camera"),
        ("flat.tif -o run.mp4", "must end in .tif"),
        ("flat.tif -o none/run.tif", "its folder does not exist"),
    ],
)
def test_bad_input_leaves_no_file(cli, folder, line, words):
    assert words in cli(f"record {line}", status=2).errors
    assert not list(folder.glob("run*"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send a child Ctrl+C")
def test_ctrl_c_ends_a_recording_well(folder):
    command = [sys.executable, "-m", "napari_oem", "record", "--simulate", "tissue", "-o", "a.tif"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        times = folder / "a_times.csv"
        while process.poll() is None and not (times.exists() and times.stat().st_size > 90):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        out = process.communicate(timeout=60)[0]
    assert process.returncode == 0
    assert out == f"Wrote {len(oem.read_frames('a.tif'))} frames to a.tif\n"
