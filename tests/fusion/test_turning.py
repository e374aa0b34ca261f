import numpy as np
import pytest
from scenes import bench, coverage, error, scene, trembling, truth_under, worst_core
from scipy import ndimage

import napari_oem as oem
from napari_oem.simulation import Probe, tissue

pytestmark = pytest.mark.filterwarnings("error::napari_oem.OEMWarning", "error::RuntimeWarning")

START = np.array([60.0, 150.0])
POSE = {
    "turn": 0.7 * np.arange(8),
    "stretch": np.vstack([(1, 1), np.random.default_rng(1).uniform(0.98, 1.02, (7, 2))]),
}


def burst(name="camera", **pose):
    probe, calibration = bench()
    shifts = START + trembling(8)
    frames = probe.frame(scene(name), shifts, **pose)
    return frames, calibration, probe.transform(shifts, **pose)


def gain(fused, frames, name="camera"):
    truth = truth_under(fused, scene(name), START)
    one = oem.restore(frames[0], bench()[1], adaptive=False)
    return 20 * np.log10(error(one, truth) / error(fused, truth))


@pytest.mark.parametrize("name", ["camera", pytest.param("tissue", marks=pytest.mark.slow)])
def test_turned_and_stretched_frames_beat_one_by_five_decibels(name):
    frames, calibration, truth = burst(name, **POSE)
    fused = oem.fuse(frames, calibration)
    assert gain(fused, frames, name) >= 5
    assert 0.90 <= coverage(fused, truth_under(fused, scene(name), START)) <= 0.99
    assert worst_core(fused.transforms, truth, calibration) < 1
    centre = np.append(calibration.cores.mean(axis=0), 1)
    assert np.allclose(fused.shifts, (fused.transforms @ centre - centre)[:, :2])


def test_auto_takes_no_more_freedom_than_the_frames_show():
    frames, calibration, _ = burst()
    assert (
        oem.fuse(frames[:4], calibration, adaptive=False).transforms[:, :2, :2] == np.eye(2)
    ).all()
    frames, calibration, _ = burst(turn=POSE["turn"])
    turns = oem.fuse(frames[::2], calibration, adaptive=False).transforms[:, :2, :2]
    assert np.allclose(np.linalg.svdvals(turns), 1, atol=2e-4)


def test_turning_under_shifts_alone_gets_a_note_and_no_worse_picture():
    frames, calibration, _ = burst("tissue", turn=1.5 * np.arange(8))
    with pytest.warns(oem.OEMWarning, match=r"turn by up to 10\.\d°.*shows frame 0 alone"):
        fused = oem.fuse(frames, calibration, motion="shift")
    assert np.flatnonzero(fused.used).tolist() == [0] and gain(fused, frames, "tissue") > -0.3


def test_wrong_shifts_give_no_worse_picture_than_one_adaptive_frame():
    frames, calibration, _ = burst("tissue")
    wrong = trembling(8) + np.random.default_rng(4).normal(0, 1.0, (8, 2))
    with pytest.warns(oem.OEMWarning, match="shows frame 0 alone"):
        fused = oem.fuse(frames, calibration, shifts=wrong)
    truth = truth_under(fused, scene("tissue"), START)
    assert fused.adaptive and coverage(fused, truth) > 0.9
    assert error(fused, truth) < 1.02 * error(oem.restore(frames[0], calibration), truth)


def test_a_lone_frame_is_laid_on_a_finer_grid():
    probe, calibration = bench(128, channels=3)
    frame = probe.frame(scene("tissue"), START)
    fused, one = oem.fuse(frame[None], calibration, upsample=3), oem.restore(frame, calibration)
    inside = one.mask & fused.mask[1::3, 1::3]
    assert np.abs(fused.image[1::3, 1::3] - one.image)[inside].mean() < 0.002
    assert not fused.image[~fused.mask].any() and (fused.uncertainty[fused.mask] > 0).all()
    assert np.isnan(fused.uncertainty[~fused.mask]).all()


def test_blank_frames_are_not_said_to_bend():
    probe, calibration = bench()
    frames = probe.frame(np.full((200, 200), 0.3), trembling(4))
    assert not oem.fuse(frames, calibration, shifts=trembling(4), adaptive=False).notes


def test_a_scene_that_bends_gets_a_note():
    probe, calibration = bench()
    picture = scene("tissue")[:180, :180]
    places = np.indices(picture.shape)
    bent = (
        ndimage.map_coordinates(picture, places + 1.5 * np.sin(places[::-1] / 15 + 2 * t), order=1)
        for t in range(4)
    )
    with pytest.warns(oem.OEMWarning, match="scene bends"):
        oem.fuse([probe.frame(each) for each in bent], calibration, adaptive=False)


def test_given_transforms_count_from_the_first_that_is_there():
    frames, calibration, truth = burst(**POSE)
    truth[0] = np.nan
    with pytest.warns(oem.OEMWarning, match="frame 0: no shift was given.*refer to frame 1"):
        fused = oem.fuse(frames[:4], calibration, transforms=truth[:4], adaptive=False)
    assert np.isnan(fused.transforms[0]).all()
    assert np.allclose(fused.transforms[1:], np.linalg.inv(truth[1]) @ truth[1:4])


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"motion": "rigid"}, "auto, shift, affine"),
        ({"transforms": np.zeros((2, 3, 3))}, "affine map"),
        ({"transforms": np.zeros((2, 2))}, "affine map"),
        ({"transforms": [np.eye(3)] * 2, "shifts": np.zeros((2, 2))}, "not both"),
        ({"group": 3}, "no group of 3"),
        ({"group": 2, "window": 2}, "not both"),
    ],
)
def test_bad_motion_is_named(options, says):
    probe, calibration = bench()
    with pytest.raises(oem.InputError, match=says):
        oem.fuse(np.zeros((2, *probe.shape)), calibration, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tissue", "astronaut"])
def test_a_loop_that_turns_closes(name):
    probe, calibration = bench()
    angles, turn = np.linspace(0, 2 * np.pi, 60), np.linspace(0, 30, 60)
    shifts = (150, 30) + 110 * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    wide = oem.mosaic(probe.frame(scene(name), shifts, turn=turn), calibration, adaptive=False)
    assert worst_core(wide.transforms, probe.transform(shifts, turn=turn), calibration) <= 1.5
    assert coverage(wide, truth_under(wide, scene(name), shifts[0])) > 0.9


@pytest.mark.slow
def test_a_wide_bundle_is_followed_though_its_rim_moves_by_many_cores():
    probe = Probe((640, 640), pitch=4.5)
    calibration = oem.calibrate(probe.flat(), background=probe.background())
    pose = {"turn": [0, 2, 7], "stretch": [(1, 1), (1.03, 0.98), (0.99, 1.02)]}
    frames = probe.frame(tissue((760, 760), alveolus=40), (60, 60), **pose)
    fused = oem.fuse(frames, calibration, adaptive=False)
    assert worst_core(fused.transforms, probe.transform((60, 60), **pose), calibration) < 0.5


@pytest.mark.slow
def test_a_window_follows_a_turn():
    frames, calibration, truth = burst(**POSE)
    fused = oem.fuse(frames, calibration, window=5).frame(2)
    assert not fused.notes
    assert worst_core(fused.transforms[2:5], truth[2:5], calibration) < 1
