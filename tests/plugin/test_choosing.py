"""A file that can be read in several ways."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QEventLoop, QTimer
from reading import noise

from napari_oem import InputError, OEMWarning, read_frames
from napari_oem.plugin.forms import dialogs

FRAMES = noise((3, 20, 30), "u1")


@pytest.fixture
def path(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, photometric="rgb", planarconfig="separate")
    return tmp_path / "a.tif"


def open_as_a_user(viewer, path):
    loop = QEventLoop()
    QTimer.singleShot(0, lambda: viewer.open(path, plugin="napari-oem"))
    QTimer.singleShot(0, loop.quit)
    loop.exec()
    return viewer.layers[0]


@pytest.mark.filterwarnings("error::napari_oem.OEMWarning")
def test_a_user_is_asked(viewer, path, monkeypatch):
    def choose_colour(dialog):
        dialog.planes.value = "colour"
        return True

    monkeypatch.setattr(dialogs.Question, "exec", choose_colour)
    layer = open_as_a_user(viewer, path)
    np.testing.assert_array_equal(layer.data, np.moveaxis(FRAMES, 0, -1))
    assert layer.metadata["reading"] == {"choose": {"planes": "colour"}}


def test_a_user_picks_one_of_channels_that_cannot_be_read_together(viewer, tmp_path, monkeypatch):
    def choose_the_second(dialog):
        dialog.channel.value = dialog.channel.choices[1]
        return True

    for number, frame in enumerate(FRAMES):
        name = f"img_00000000{number}_{'AAB'[number]}_000.tif"
        tifffile.imwrite(tmp_path / name, frame)
    with pytest.raises(InputError, match=r"together\. Choose one: --choose channel="):
        read_frames(tmp_path)
    monkeypatch.setattr(dialogs.Question, "exec", choose_the_second)
    np.testing.assert_array_equal(open_as_a_user(viewer, tmp_path).data, FRAMES[2])


def test_a_script_is_warned_and_not_held_up(viewer, path, monkeypatch):
    monkeypatch.setattr(dialogs.Question, "exec", None)
    with pytest.warns(OEMWarning, match="planes=colour"):
        [layer] = viewer.open(path, plugin="napari-oem")
    np.testing.assert_array_equal(layer.data, FRAMES)
