import threading

import numpy as np
import pytest
from dense import rms

import napari_oem as oem
from napari_oem.live import PushedFrames, Session, SimulatedCamera
from napari_oem.live.saturation import saturation_notice
from napari_oem.live.sweep import Sweep
from napari_oem.simulation import Camera, Probe, tissue

PROBE = Probe((96, 112), background_share=0.3, seed=2)
SCENE = tissue(PROBE.shape, alveolus=50)
FRAME = PROBE.frame(SCENE)


@pytest.fixture(autouse=True)
def prompt_checks(monkeypatch):
    monkeypatch.setattr("napari_oem.live.upkeep._SECONDS_BETWEEN_CHECKS", 0.05)
    monkeypatch.setattr("napari_oem.live.views._SECONDS_BETWEEN_SATURATION_CHECKS", 0)


@pytest.fixture(scope="module")
def calibration():
    return oem.calibrate(PROBE.flat(4), background=PROBE.background(4))


@pytest.fixture
def session(calibration):
    with Session(PushedFrames(), calibration) as session:
        yield session


@pytest.fixture
def feed(session, until):
    """Shows the session one frame again and again, until something holds."""
    return lambda frame, condition: until(condition, lambda: session.camera.push(frame))


def says(session, words):
    return lambda: any(words in notice for notice in session.notices)


def restored(session):
    return lambda: session.view and session.view.restoration


def test_views_are_the_restorers_pictures(session, feed, calibration):
    image = feed(FRAME, restored(session)).image
    np.testing.assert_allclose(image, oem.Restorer(calibration, FRAME)(FRAME).image, atol=1e-5)
    assert session.notices == []


def test_a_slow_display_gets_the_newest_frame_and_the_recording_all(tmp_path, until):
    display, shown = threading.Event(), []

    def show(view):
        shown.append(view.frame.number)
        display.wait()

    session, buffer = Session(PushedFrames(), on_view=show), np.zeros((16, 16), "u1")
    recorder = session.record(tmp_path / "run.tif")
    with session:
        for number in range(20):
            buffer[:] = number
            session.camera.push(buffer)
            until(lambda: shown)
        until(lambda: recorder.written == 20)
        display.set()
        until(lambda: len(shown) > 1)
    assert shown == [0, 19]
    assert np.asarray(oem.read_frames(recorder.path))[:, 0, 0].tolist() == list(range(20))


@pytest.mark.parametrize("stop_it", [True, False])
def test_a_burst_just_before_stopping_is_recorded_whole(tmp_path, stop_it):
    with Session(PushedFrames()) as session:
        session.camera.push(np.zeros((8, 8), "u1"))
        session.next_view(60)
        recorder = session.record(tmp_path / "run.tif")
        for number in range(400):
            session.camera.push(np.zeros((8, 8), "u1"), number / 8)
        if stop_it:
            recorder.stop()
    assert (recorder.written, recorder.lost) == (400, 0)


def test_a_bundle_that_moves_is_followed(session, feed, calibration):
    feed(FRAME, restored(session))
    moved = PROBE.replugged((2.3, -1.6))
    frame, session.realign = moved.frame(SCENE), False
    feed(frame, says(session, "The bundle has moved, so the picture is wrong"))
    assert session.calibration is calibration
    wrong, session.realign = session.view.restoration, True
    feed(frame, lambda: session.view.calibration is not calibration)
    assert session.notices == ["The bundle moved, and was realigned."]
    assert rms(session.calibration.cores - calibration.cores - (2.3, -1.6)) < 0.1
    truth, inside = moved.truth(SCENE), moved.mask & PROBE.mask
    errors = [rms((each.image - truth)[inside]) for each in (session.view.restoration, wrong)]
    assert errors[0] < errors[1] / 3


def test_a_knock_does_not_spoil_a_mosaic(session, feed):
    feed(FRAME, restored(session))
    session.realign, sweep = False, Sweep(session)
    before = feed(FRAME, lambda: sweep.preview).image
    knocked = PROBE.replugged((2.3, -1.6)).frame(SCENE)
    feed(knocked, lambda: "Paused" in sweep.status)
    seen = sweep.preview
    feed(knocked, lambda: sweep.preview is not seen)
    np.testing.assert_allclose(sweep.preview.image, before, atol=0.02)
    session.realign = True
    feed(knocked, lambda: "Tracking." in sweep.status)
    sweep.stop()


@pytest.mark.filterwarnings("ignore:The calibration does not fit")
def test_another_bundle_is_not_aligned_to(session, feed, calibration):
    feed(Probe(PROBE.shape, pitch=7, seed=9).frame(SCENE), says(session, "no longer fits"))
    assert session.calibration is calibration


def test_what_was_learnt_on_the_flat_gives_way_to_the_scene(session, feed, calibration):
    feed(PROBE.flat(seed=5), restored(session))
    best = oem.Restorer(calibration, FRAME)(FRAME).image
    feed(FRAME, lambda: np.allclose(session.view.restoration.image, best, atol=1e-5))


def test_another_frame_size_is_named_and_survived(session, feed):
    feed(FRAME, restored(session))
    feed(FRAME[::2, ::2], says(session, "from 96 × 112 uint16 to 48 × 56 uint16"))
    feed(np.dstack([FRAME, FRAME // 2]), says(session, "to 96 × 112 × 2 uint16"))
    feed(FRAME, lambda: session.view.restoration and not session.notices)


def test_a_calibration_for_another_size_is_named(session, feed):
    feed(FRAME[::2, ::2], says(session, "are 48 × 56 pixels, but the calibration is for 96 × 112"))


def test_silence_is_named_until_frames_come_again(session, feed, until, monkeypatch):
    monkeypatch.setattr("napari_oem.live.arrivals._SECONDS_OF_SILENCE", 0.3)
    until(says(session, "No frame has come"))
    feed(FRAME, lambda: not session.notices)


def test_a_failing_camera_ends_all_with_its_reason(tmp_path):
    camera = SimulatedCamera(PROBE)
    session = Session(camera)
    recorder = session.record(tmp_path / "run.tif")
    with pytest.warns(oem.OEMWarning, match="run.tif ends early"), session:
        session.acquire(2)
        camera.subject = "moon"
        for call in (lambda: list(session), session.acquire):
            with pytest.raises(oem.InputError, match="not 'moon'"):
                call()
    assert len(oem.read_frames(recorder.path)) == session.received
    assert not any(thread.name == "napari-oem live" for thread in threading.enumerate())


def test_acquiring_can_be_cancelled(session):
    with pytest.raises(oem.Cancelled):
        session.acquire(progress=lambda *_: False)


@pytest.mark.parametrize("bit_depth", [8, 12])
def test_saturation_is_told_from_hot_pixels_and_darkness(bit_depth):
    probe = Probe((200, 200), camera=Camera(bit_depth=bit_depth, hot_pixels=1e-4), seed=3)
    calibration = oem.calibrate(probe.flat(), background=probe.background())
    for known in (None, calibration):
        for frame in (probe.flat(seed=1), probe.background(), np.zeros(probe.shape, "u2")):
            assert saturation_notice(frame, known) == ""
        assert "saturated" in saturation_notice(probe.frame(np.full((9, 9), 4.0)), known)


def test_a_session_warns_of_saturation(session, feed):
    feed(PROBE.frame(12 * SCENE), says(session, "cores are saturated"))
    feed(FRAME, lambda: not session.notices)


def test_the_simulated_camera_has_the_simulators_noise():
    camera = SimulatedCamera(PROBE, frame_rate=1000)
    camera.subject = "flat"
    with Session(camera) as session:
        frames = session.acquire(40)
    slow, expected = PROBE.flat(40), PROBE.flat(noise=False)
    assert abs(np.mean(frames - expected)) < 0.1
    for region in (PROBE.mask, ~PROBE.mask):
        spreads = [rms((each - expected)[:, region]) for each in (frames, slow)]
        assert spreads[0] == pytest.approx(spreads[1], rel=0.05)
    assert rms(frames.mean(axis=0) - expected) < 1.2 * rms(slow.mean(axis=0) - expected)


@pytest.mark.parametrize("frame", [np.zeros(5), np.zeros((5, 9, 9)), np.zeros((0, 4)), [["a"]]])
def test_only_pictures_can_be_pushed(frame):
    with pytest.raises(oem.InputError, match="is no picture"):
        PushedFrames().push(frame)
