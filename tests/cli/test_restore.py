import numpy as np
import rig
import tifffile

import napari_oem as oem


def test_a_frame_gives_what_python_gives(cli):
    cli("restore frame.tif --flat flat.tif -o out.tif")
    expected = oem.restore(rig.clip(1)[0], rig.calibration())
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected.image, strict=True)
    np.testing.assert_array_equal(tifffile.imread("out_uncertainty.tif"), expected.uncertainty)


def test_bad_input_exits_2_in_a_line_and_writes_nothing(cli, folder):
    [error] = cli("restore absent.tif --flat flat.tif -o out.tif", status=2).errors.splitlines()
    assert "absent.tif" in error
    assert not list(folder.glob("out*"))
