"""A file that can be read in several ways."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QEventLoop, QTimer
from reading import noise

from napari_oem import OEMWarning
from napari_oem.plugin.forms import dialogs

FRAMES = noise((3, 20, 30), "u1")


@pytest.fixture
def path(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, photometric="rgb", planarconfig="separate")
    return tmp_path / "a.tif"


@pytest.mark.filterwarnings("error::napari_oem.OEMWarning")
def test_a_user_is_asked(viewer, path, monkeypatch):
    def choose_colour(dialog):
        dialog.planes.value = "colour"
        return True

    monkeypatch.setattr(dialogs.Question, "exec", choose_colour)
    loop = QEventLoop()
    QTimer.singleShot(0, lambda: viewer.open(path, plugin="napari-oem"))
    QTimer.singleShot(0, loop.quit)
    loop.exec()
    np.testing.assert_array_equal(viewer.layers[0].data, np.moveaxis(FRAMES, 0, -1))


def test_a_script_is_warned_and_not_held_up(viewer, path, monkeypatch):
    monkeypatch.setattr(dialogs.Question, "exec", None)
    with pytest.warns(OEMWarning, match="planes=colour"):
        [layer] = viewer.open(path, plugin="napari-oem")
    np.testing.assert_array_equal(layer.data, FRAMES)
