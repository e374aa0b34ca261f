import functools
import pickle

import numpy as np
import pytest
from scenes import bench, coverage, error, scene, trembling, truth_under

import napari_oem as oem

pytestmark = pytest.mark.filterwarnings("error::napari_oem.OEMWarning", "error::RuntimeWarning")

SCAN = trembling(8)
LAMP = np.array([1, 1.06, 0.95, 1.03, 0.94, 1.05, 0.97, 1.07])[:, None, None]


def scan(picture, **options):
    probe = bench(**options)[0]
    return np.stack(
        [probe.frame(lamp * picture[:200, :200], at) for lamp, at in zip(LAMP, SCAN, strict=True)]
    )


@functools.cache
def fuser():
    return oem.ScanFuser(bench()[1], scan(scene("grass")))


def test_another_scene_is_fused_with_the_learnt_shifts_and_brightness():
    assert np.abs(fuser().shifts - SCAN).max() < 0.3
    frames = scan(scene("tissue"))
    fused, truth = fuser()(frames), truth_under(fuser(), scene("tissue"))
    assert error(fused, truth) < 0.55 * error(
        oem.restore(frames[0], bench()[1], adaptive=False), truth
    )
    assert 0.90 <= coverage(fused, truth) <= 0.995
    assert np.array_equal(np.isnan(fused.uncertainty), ~fused.mask)
    assert fused.fit.intensity.shape == (len(bench()[1].cores),)


def test_frames_out_of_step_are_warned_of_and_too_few_are_refused():
    frames = scan(scene("tissue"))
    with pytest.warns(oem.OEMWarning, match="no frame was dropped"):
        fuser()(np.roll(frames, 1, axis=0))
    with pytest.raises(oem.InputError, match="8 frames of one scan"):
        fuser()(frames[:7])


def test_lost_pixels_raise_the_uncertainty_and_a_blank_scan_is_no_fault():
    frames = scan(scene("grass")).astype(float)
    frames[:, 60:90, 60:90] = np.nan
    fused = fuser()(frames)
    assert np.isfinite(fused.image).all()
    assert fused.uncertainty[75, 75] > 3 * np.nanmedian(fused.uncertainty)
    assert error(fuser()(bench()[0].background(8)), 0.0) < 0.02


@pytest.mark.slow
def test_a_colour_clip_gives_a_lazy_picture_for_each_scan():
    options = {"size": 128, "channels": 3}
    frames = np.concatenate([scan(scene(name), **options) for name in ("grass", "tissue")])
    stack = oem.fuse(frames, bench(**options)[1], group=8, shifts=SCAN, upsample=2)
    assert stack.image.shape == stack.uncertainty.shape == (2, 256, 256, 3)
    assert error(stack.frame(1), truth_under(stack, scene("tissue"))[..., None]) < 0.015
    assert np.array_equal(
        pickle.loads(pickle.dumps(stack)).image[1].compute(), stack.frame(1).image
    )
