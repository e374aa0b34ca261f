"""Clips are made ahead of the slider, and the window never waits for a slow one."""

import threading

import numpy as np
import pytest

import napari_oem as oem
from napari_oem.plugin.layers import playback
from napari_oem.restoration.stack import lazy_stack

FRAMES = np.random.default_rng(0).random((40, 12, 10), dtype=np.float32)


def on_show(layer):
    return layer._slice.image.raw


@pytest.fixture
def slow(viewer, monkeypatch):
    """A clip with room for 8 frames, which are made only while `gate` is open."""
    monkeypatch.setattr(playback, "_KEPT_BYTES", 8 * FRAMES[0].nbytes)
    monkeypatch.setattr(playback, "_REDRAW_CUT_MS", 10)
    gate, made = threading.Event(), {}

    def make(number):
        assert gate.wait(20)
        if number == 30 and made.pop("damaged", False):
            raise oem.InputError("Frame 30 is damaged.")
        made[number] = threading.current_thread()
        return FRAMES[number]

    clip = playback.as_clip(lazy_stack(make, len(FRAMES), FRAMES.shape[1:]))
    layer = viewer.add_image(clip, contrast_limits=(0, 1), visible=False, rgb=False)
    viewer.dims.set_current_step(0, 0)
    playback.play(layer)
    yield layer, gate, made
    gate.set()


def test_frames_are_made_ahead_and_a_late_one_is_drawn_when_ready(viewer, slow, qtbot):
    layer, gate, made = slow
    layer.visible = True
    assert not on_show(layer).any()
    gate.set()
    qtbot.waitUntil(lambda: len(made) == 8 and not layer.data.player.is_late)
    np.testing.assert_array_equal(on_show(layer), FRAMES[0])
    assert sorted(made) == [0, 1, 2, 3, 4, 5, 38, 39]
    assert threading.main_thread() not in made.values()

    gate.clear()
    viewer.dims.set_current_step(0, 4)
    np.testing.assert_array_equal(on_show(layer), FRAMES[4])


def test_rolled_axes_fill_in_while_scripts_get_whole_pixels(viewer, slow, qtbot):
    layer, gate, _ = slow
    viewer.dims.order = (1, 0, 2)
    viewer.dims.set_current_step(1, 7)
    layer.visible = True
    assert on_show(layer).shape == (40, 10)
    gate.set()
    np.testing.assert_array_equal(layer.data[:, 3].compute(), FRAMES[:, 3])
    qtbot.waitUntil(lambda: not layer.data.player.is_late)
    np.testing.assert_array_equal(on_show(layer), FRAMES[:, 7])


def test_a_damaged_frame_is_told_of_only_when_it_is_looked_at(viewer, slow, qtbot, monkeypatch):
    layer, gate, made = slow
    told = []
    monkeypatch.setattr(playback, "notify", told.append)
    made["damaged"] = True
    gate.set()
    viewer.dims.set_current_step(0, 28)
    layer.visible = True
    qtbot.waitUntil(lambda: 33 in made)
    assert not told
    viewer.dims.set_current_step(0, 30)
    assert told == ["Frame 30 is damaged."]
    assert not on_show(layer).any()


def test_what_a_clip_covers_is_hidden_until_the_clip_is(viewer, run, clip, references):
    first = run("Restore").results[0]
    assert not (clip.visible or references[0].visible)
    first.visible = False
    assert clip.visible
    first.visible = True
    second = run("Restore", adaptive=False).results[0]
    assert not (first.visible or clip.visible)
    viewer.layers.remove(second)
    assert (first.visible, clip.visible) == (True, False)
    clip.visible = True
    first.visible = False
    first.visible = True
    assert clip.visible


def test_the_steps_give_a_clip_that_follows_the_slider(viewer, run, clip, lab, calibration, qtbot):
    run("Detect cores")
    run("Deconvolve (VB)")
    picture, uncertainty = run("Interpolate (GP)").results
    assert picture.data.shape == uncertainty.data.shape == lab.clip.shape
    viewer.dims.set_current_step(0, 4)
    qtbot.waitUntil(lambda: not picture.data.player.is_late)
    single = oem.restore(lab.clip[4], calibration)
    assert np.sqrt(np.nanmean(((on_show(picture) - single.image) / single.uncertainty) ** 2)) < 0.5


def test_mcmc_shows_its_frame_though_the_slider_has_moved_on(viewer, dock, run, clip):
    run("Detect cores")
    viewer.dims.set_current_step(0, 1)
    widget = dock("Deconvolve (MCMC)", sweeps=100, burn_in=20)
    widget.run()
    viewer.dims.set_current_step(0, 4)
    widget.wait()
    assert viewer.dims.current_step[0] == 1
    viewer.dims.set_current_step(0, 3)
    picture = run("Interpolate (GP)").results[0]
    assert viewer.dims.current_step[0] == 1
    assert [bool(np.asarray(frame).any()) for frame in picture.data] == [0, 1, 0, 0, 0]
