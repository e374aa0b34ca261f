"""Stacks: lazy results, points that follow the slider, and MCMC on chosen frames."""

from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest

import napari_oem as oem
from napari_oem.plugin.layers.clips import frames_asked_for


@pytest.mark.parametrize("method", ["vb", "admm"])
def test_a_clip_gives_stacks_that_match_single_frames(viewer, run, clip, lab, calibration, method):
    clip.scale, clip.translate = (0.04, 2, 2), (1, 5, 5)
    picture, uncertainty, _ = run("Restore", method=method).results
    assert isinstance(picture.data, da.Array)
    assert picture.data.shape == uncertainty.data.shape == lab.clip.shape
    np.testing.assert_allclose(picture.extent.world, clip.extent.world)
    single = oem.restore(lab.clip[4], calibration, method)
    difference = (np.asarray(picture.data[4]) - single.image) / single.uncertainty
    assert np.sqrt(np.nanmean(difference**2)) < 0.5


def test_a_long_clip_is_read_only_where_it_is_looked_at(viewer, run, references, lab):
    reads = set()

    def read(block_id):
        reads.add(block_id[0])
        return lab.clip[block_id[0] % 5][None]

    chunks = ((1,) * 2000, (120,), (136,))
    long = da.map_blocks(read, chunks=chunks, meta=np.empty((0, 0, 0), lab.clip.dtype))
    viewer.add_image(long, contrast_limits=(0, 4095), name="long")
    run("Restore")
    viewer.dims.set_current_step(0, 1234)
    assert 1234 in reads
    assert len(reads) < 40


@pytest.mark.usefixtures("window")
def test_points_follow_the_slider_even_after_edits(viewer, run, clip, lab, calibration):
    viewer.dims.set_current_step(0, 1)
    run("Detect cores")
    [points] = run("Deconvolve (VB)").results
    assert points.ndim == 2
    np.testing.assert_allclose(points.features["observed"], calibration.sample(lab.clip[1]), 1e-5)
    points.selected_data = {0, 1}
    points.remove_selected()
    colours = points.face_color.copy()
    viewer.dims.set_current_step(0, 4)
    expected = calibration.sample(lab.clip[4])[2:]
    np.testing.assert_allclose(points.features["observed"], expected, 1e-5)
    assert np.abs(points.face_color - colours).mean() > 0.01

    viewer.layers.remove(points)
    viewer.dims.set_current_step(0, 0)
    np.testing.assert_allclose(points.features["observed"], expected, 1e-5)


def test_hidden_points_catch_up_when_the_slider_rests(viewer, run, clip, lab, calibration, qtbot):
    points = run("Restore").results[2]
    viewer.dims.set_current_step(0, 4)
    expected = calibration.sample(lab.clip[4])
    qtbot.waitUntil(lambda: np.allclose(points.features["observed"], expected, equal_nan=True))


def test_mcmc_restores_the_frames_asked_for(viewer, run, clip):
    def restored(picture):
        return [t for t in range(5) if np.asarray(picture.data[t]).any()]

    viewer.dims.set_current_step(0, 3)
    picture, _, points = run("Restore", method="mcmc", sweeps=600, burn_in=100).results
    assert restored(picture) == [3]
    picture, _, points = run("Restore", frame_numbers="0-1").results
    assert restored(picture) == [0, 1]
    assert viewer.dims.current_step[0] == 0
    points.visible = True
    assert (points.features["lower"] < points.features["upper"]).all()
    viewer.dims.set_current_step(0, 2)
    assert points.features["intensity"].isna().all()
    run("Restore", frame_numbers="7", says="which are 0 to 4")


@pytest.mark.parametrize(
    ("text", "numbers"),
    [("", [2]), ("All", [0, 1, 2, 3, 4]), ("4, 0 - 1,", [0, 1, 4]), ("3 1;3", [1, 3])],
)
def test_frame_numbers(text, numbers):
    assert frames_asked_for(text, SimpleNamespace(count=5, shown=2)) == numbers


@pytest.mark.parametrize("text", ["5", "3-1", "-1", "1.5", "first", "0-99999999999999999999"])
def test_bad_frame_numbers(text):
    with pytest.raises(oem.InputError, match="0 to 4"):
        frames_asked_for(text, SimpleNamespace(count=5, shown=2, name="clip"))
