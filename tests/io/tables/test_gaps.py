"""Tables of shifts in which a frame was left out."""

import numpy as np
import pytest

from napari_oem import InputError, OEMWarning
from napari_oem.io.tables.positions import read_points
from napari_oem.io.tables.shifts import read_shifts, shifts_for

SHIFTS = np.array([[0, 0], [np.nan, np.nan], [1.5, -2]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shifts.csv"


@pytest.mark.parametrize(
    "text",
    [
        "row,column\n0,0\nnan,nan\n1.5,-2\n",
        "row,column\n0,0\n,\n1.5,-2\n",
        "row,column\r\n0,0\r\n\r\n1.5,-2\r\n\r\n",
        "dx;dy\n0;0\n\n#N/A;#N/A\n-2;1,5\n",
        "frame,row,column\n0,0,0\n1,,\n2,1.5,-2\n",
        "frame,row,column,piece\n0,0,0,0\nNaN,NaN,NaN,NaN\n2,1.5,-2,0\n",
        ",Y,X\n0,0,0\n1,,\n2,1.5,-2\n",
    ],
)
def test_an_empty_or_nan_row_is_a_frame_left_out(path, text):
    path.write_bytes(text.encode())
    np.testing.assert_array_equal(read_shifts(path, range(3)), SHIFTS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("frame,row,column\n", "no rows, so no shifts"),
        ("row,column\nnan,nan\n", "no shifts"),
        ("row,column\n0,0\n1,\n2,2\n", "line 3"),
        ("row,column\n0,0\nlost,lost\n2,2\n", "line 3.*lost"),
        ("row,column\n0,0\n2,2\n", "2 shifts for 3 frames"),
    ],
)
def test_refusals(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause) as refusal:
        read_shifts(path, range(3))
    assert "core" not in str(refusal.value).replace(str(path), "")


def test_points_keep_their_frames(path):
    path.write_text("row,column\n0,0\nnan,nan\n1.5,-2\n")
    with pytest.warns(OEMWarning, match="1 of its rows"):
        points = read_points(path)
    np.testing.assert_array_equal(shifts_for(range(3), *points, "points"), SHIFTS)
