import pickle

import numpy as np
import pytest

import napari_oem as oem
from napari_oem.simulation import Probe

PROBE = Probe((96, 96), pitch=5.0)


def test_a_core_spacing_gives_the_pixel_size():
    calibration = oem.calibrate(PROBE.flat(), core_spacing=3.5)
    assert calibration.pixel_size == pytest.approx(0.7, rel=0.02)
    assert "3.5 µm apart" in str(calibration.report())
    assert calibration.with_pixel_size().pixel_size is None
    assert calibration.with_pixel_size(np.float32(2)).pixel_size == 2
    assert calibration.pixel_size == pytest.approx(0.7, rel=0.02)


def test_every_derived_calibration_keeps_it():
    calibration = oem.calibrate(PROBE.flat(3), pixel_size=0.4)
    derived = [
        calibration.align(np.roll(PROBE.flat(seed=2), 2, axis=1)),
        calibration.with_cores(calibration.cores[5:]),
        calibration.with_coupling(oem.Coupling(0.3)),
        pickle.loads(pickle.dumps(calibration)),
    ]
    assert [each.pixel_size for each in derived] == [0.4] * 4


@pytest.mark.parametrize("name", ["pixel_size", "core_spacing"])
@pytest.mark.parametrize("length", [0, -1, np.nan, np.inf, "1", True, (1, 2)])
def test_what_is_no_length_is_refused(name, length):
    with pytest.raises(oem.InputError, match=name.replace("_", " ")):
        oem.calibrate(np.zeros((9, 9)), **{name: length})


def test_both_ways_at_once_are_refused():
    with pytest.raises(oem.InputError, match="not both"):
        oem.calibrate(np.zeros((9, 9)), pixel_size=1, core_spacing=3)
