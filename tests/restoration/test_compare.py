import functools

import numpy as np
import pytest
import rig

import napari_oem as oem


@functools.cache
def compared():
    return oem.compare(rig.clip(1)[0], rig.calibration())


def test_each_picture_is_what_its_own_function_gives_and_restoring_comes_closest():
    frame, stages = rig.clip(1)[0], compared()
    np.testing.assert_array_equal(stages.raw, frame)
    np.testing.assert_array_equal(stages.restored, oem.restore(frame, rig.calibration()).image)
    linear = oem.interpolate_linearly(frame, rig.calibration())
    np.testing.assert_array_equal(stages.linear, linear.image)
    np.testing.assert_array_equal(stages.mask, linear.mask)

    inside = stages.mask & rig.probe().mask
    truth = rig.probe().truth(rig.scene())[inside]
    pictures = [each[inside] for each in (stages.linear, stages.interpolated, stages.restored)]
    likeness = [np.corrcoef(each, truth)[0, 1] for each in pictures]
    assert likeness == sorted(likeness)
    assert [each.mean() for each in pictures] == pytest.approx([pictures[0].mean()] * 3, rel=0.03)


def test_a_profile_reads_the_pixels_along_a_bent_line_and_nothing_outside_the_bundle():
    stages = compared()
    distances, profiles = stages.profile([(40, 30), (40, 60), (50, 60)])
    assert distances[[0, 1, -1]].tolist() == [0, 0.5, 40]
    expected = np.r_[stages.restored[40, 30:60], stages.restored[40:51, 60]]
    np.testing.assert_allclose(profiles["restored"][::2], expected, rtol=1e-5)
    beyond = stages.profile([(-20, -20), (48, 56)])[1]["linear"]
    assert np.isnan(beyond[0]) and np.isfinite(beyond[-1])
    with pytest.raises(oem.InputError, match="two or more"):
        stages.profile([(1, 2), (np.nan, 3)])


def test_an_alpha_channel_is_dropped_and_a_stack_is_refused():
    probe = rig.probe(3)
    frame = probe.frame(rig.scene())
    opaque = np.dstack([frame, np.full_like(frame[..., 0], 4095)])
    stages = oem.compare(opaque, oem.calibrate(probe.flat()), adaptive=False)
    assert {picture.shape for picture in stages.panels.values()} == {frame.shape}
    with pytest.raises(oem.InputError, match="Pick one frame"):
        oem.compare(rig.clip(2), rig.calibration())
