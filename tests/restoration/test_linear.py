import pickle

import numpy as np
import pytest
import rig
from scipy.interpolate import griddata

import napari_oem as oem
from napari_oem.restoration.linear import LinearInterpolator


def by_scipy(values, calibration, mask):
    seen = np.isfinite(values)
    known = calibration.cores[seen], values[seen], np.argwhere(mask)
    linear = griddata(*known)
    return np.where(np.isnan(linear), griddata(*known, method="nearest"), linear)


@pytest.mark.parametrize("lost", ["none", "scattered", "a patch at the rim", "all but two"])
def test_it_is_scipys_interpolation_of_the_cores_that_have_a_value(lost):
    calibration, random = rig.calibration(), np.random.default_rng(0)
    values = np.where(calibration.dead, np.nan, random.random(len(calibration.dead)))
    linear = LinearInterpolator(calibration)
    if lost == "all but two":
        values[2:] = np.nan
        assert np.unique(linear.picture(values)[linear.mask]) == pytest.approx(np.sort(values[:2]))
        return
    if lost == "scattered":
        values[random.random(len(values)) < 0.2] = np.nan
    elif lost == "a patch at the rim":
        values[np.hypot(*(calibration.cores - calibration.cores[0]).T) < 25] = np.nan
    picture = linear.picture(values)
    expected = by_scipy(values, calibration, linear.mask)
    np.testing.assert_allclose(picture[linear.mask], expected, atol=1e-5)
    assert picture.dtype == np.float32
    assert not picture[~linear.mask].any()


def test_a_channel_that_saturates_leaves_the_others_alone():
    probe = rig.probe(3)
    calibration, frame = oem.calibrate(probe.flat()), probe.frame(rig.scene())
    before = oem.interpolate_linearly(frame, calibration).image
    frame[40:55, 40:55, 1] = 4095
    after = oem.interpolate_linearly(frame, calibration)
    np.testing.assert_array_equal(after.image[..., ::2], before[..., ::2])
    green = calibration.sample(frame)[:, 1]
    assert np.isnan(green).sum() > 5
    expected = by_scipy(green, calibration, after.mask)
    np.testing.assert_allclose(after.image[after.mask, 1], expected, atol=1e-5)


def test_a_stack_is_lazy_and_the_weights_travel_to_other_processes():
    clip = rig.clip(3)
    stack = oem.interpolate_linearly(clip, rig.calibration()).image
    assert stack.shape == clip.shape
    assert not isinstance(stack, np.ndarray)
    copy = pickle.loads(pickle.dumps(LinearInterpolator(rig.calibration())))
    np.testing.assert_array_equal(stack[2], copy(clip[2]))


def test_a_frame_that_is_saturated_everywhere_is_refused():
    with pytest.raises(oem.InputError, match="shorten the exposure"):
        oem.interpolate_linearly(np.full(rig.SHAPE, 4095, np.uint16), rig.calibration())
