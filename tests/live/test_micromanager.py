import sys
import time
from pathlib import Path

import numpy as np
import pytest

import napari_oem as oem
from napari_oem.io.frames import open_recording
from napari_oem.live import MicroManagerCamera, Session
from napari_oem.live.micromanager import _Stamps

pymmcore_plus = pytest.importorskip("pymmcore_plus")
python_camera = pytest.importorskip("python_camera")


@pytest.fixture
def demo():
    adapters = pytest.importorskip("mm_test_adapters")
    return Path(adapters.device_adapter_path()) / "MMConfig_demo.cfg"


@pytest.fixture
def core(demo):
    core = pymmcore_plus.CMMCorePlus()
    core.loadSystemConfiguration(demo)
    core.setProperty("Camera", "OnCameraCCDXSize", 128)
    core.setCircularBufferMemoryFootprint(1)
    yield core
    core.unloadAllDevices()


def test_the_demo_camera_is_recorded_at_its_exposure_and_released(demo, tmp_path):
    camera = MicroManagerCamera(demo, exposure=40)
    for name in ("first.tif", "second.tif"):
        with Session(camera) as session:
            session.record(tmp_path / name, frames=3).wait()
        recording = open_recording(tmp_path / name)
        assert (recording.count, recording.frame_shape) == (3, (512, 512))
        assert np.diff(recording.frame_times).min() > 0.03
        assert camera._core.getLoadedDevices() == ("Core",)


def test_colour_comes_as_three_channels_and_a_lent_core_stays_loaded(core):
    core.setProperty("Camera", "PixelType", "32bitRGB")
    with Session(MicroManagerCamera(core)) as session:
        assert session.acquire(2).shape == (2, 512, 128, 3)
    assert "Camera" in core.getLoadedDevices()
    assert not core.isSequenceRunning()


def test_an_overflow_of_the_cameras_buffer_shows_as_a_gap(core):
    frames = filter(None, camera := MicroManagerCamera(core, exposure=1).frames())
    last = next(frames)
    for _ in range(100):
        time.sleep(0.1)
        if (frame := next(frames)).number > last.number + 1:
            break
        last = frame
    camera.close()
    assert frame.number - last.number > core.getBufferTotalCapacity()


def test_a_count_and_a_clock_that_restart_still_run_forward():
    stamps, pixels = _Stamps(), np.zeros((4, 4))
    stamps.restart(8)
    tags = [{"ImageNumber": n, "ElapsedTime-ms": 10 * n} for n in (0, 1, 2, 0, 1)]
    frames = [stamps.frame(pixels, each) for each in [*tags, {}]]
    assert [frame.number for frame in frames] == [0, 1, 2, 11, 12, 13]
    assert np.diff([frame.time for frame in frames]).min() > 0


def test_the_exposure_can_change_without_losing_a_frame(core, tmp_path, until):
    camera = MicroManagerCamera(core, exposure=20)
    core.setCircularBufferMemoryFootprint(32)
    with Session(camera) as session:
        recorder = session.record(tmp_path / "run.tif")
        until(lambda: recorder.written > 1)
        camera.exposure = 60
        until(lambda: core.getExposure() == 60)
        session.acquire(2)
    steps = np.diff(open_recording(recorder.path).frame_times)
    assert (recorder.lost, recorder.failure) == (0, "")
    assert steps.min() > 0
    assert steps[-1] > 0.05


def test_a_camera_that_is_stopped_from_elsewhere_is_reported(core, until):
    with Session(MicroManagerCamera(core)) as session:
        session.next_view(60)
        core.stopSequenceAcquisition()
        until(lambda: not session.running)
    assert "has stopped sending frames" in session.failure


def test_a_camera_written_in_python_is_calibrated_and_restored(tmp_path):
    with Session(MicroManagerCamera(python_camera.configuration(tmp_path))) as session:
        flat = session.acquire(3)
        assert np.diff(flat[:, -1, -1]).tolist() == [1, 1]
        session.calibration = oem.calibrate(python_camera.PROBE.flat(seed=1))
        restoration = next(view.restoration for view in session if view.restoration)
    assert np.median(restoration.image[restoration.mask]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [("Device,Camera,NoSuchAdapter,Cam\n", "rig.cfg cannot be loaded"), ("", "names no camera")],
)
def test_a_bad_configuration_is_named(demo, tmp_path, text, words):
    (tmp_path / "rig.cfg").write_text(text)
    session = Session(MicroManagerCamera(tmp_path / "rig.cfg"))
    with session, pytest.raises(oem.InputError, match=words):
        session.next_view(60)


def test_the_missing_extra_is_named(demo, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymmcore_plus", None)
    with pytest.raises(oem.InputError, match=r"napari-oem\[camera\]"):
        MicroManagerCamera(demo)
