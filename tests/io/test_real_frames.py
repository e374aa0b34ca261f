import numpy as np
import pytest
from PIL import Image

from napari_oem import read_frames


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("usaf.tif", "L"),
        ("ferrule_flat.tif", "L"),
        ("colour.tif", "RGB"),
        ("colour_flat.tif", "RGB"),
    ],
)
def test_real_tiffs_match_another_decoder(real_data, name, mode):
    with Image.open(real_data / name) as picture:
        expected = np.asarray(picture.convert(mode))
    np.testing.assert_array_equal(
        np.asarray(read_frames(real_data / name)), expected[None], strict=True
    )
