import os
import sys
from types import SimpleNamespace

import pytest

from napari_oem.simulation import Probe, tissue


@pytest.fixture(scope="session")
def screen():
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        pytest.skip("there is no screen: use scripts/test.py, or xvfb-run -a")


@pytest.fixture(scope="session")
def window(screen, request):
    """One real viewer for all tests, since opening one takes seconds."""
    import napari
    from napari.settings import get_settings

    request.getfixturevalue("qapp")
    get_settings()._config_path = None  # Leave the user's preferences alone.
    viewer = napari.Viewer(show=False)
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window, qtbot):
    yield window
    for widget in list(window.window.dock_widgets.values()):
        widget.cancel()
        widget.wait()
        window.window.remove_dock_widget(widget.native)
        widget.native.deleteLater()
    window.layers.clear()
    qtbot.wait(1)


@pytest.fixture
def dock(viewer):
    """Opens a widget by its name in the menu, and sets its fields."""

    def open_widget(name, **fields):
        _, widget = viewer.window.add_plugin_dock_widget("napari-oem", name)
        for field, value in fields.items():
            widget[field].value = value
        return widget

    return open_widget


@pytest.fixture
def run(dock):
    """Presses a widget's Run button and waits. It must succeed, with no warning unless expected."""

    def press(name, says=None, **fields):
        widget = dock(name, **fields)
        widget.run_button.native.click()
        widget.wait()
        if says is None:
            assert widget.message == ""
        else:
            assert says in widget.message
            assert "unforeseen" not in widget.message
        return widget

    return press


@pytest.fixture(scope="session")
def lab():
    """A small simulated probe, with one frame and a short clip."""
    probe = Probe((120, 136), pitch=5.0, dead_share=0.02, background_share=0.3, seed=1)
    scene = tissue((200, 200), alveolus=60, seed=1)
    shifts = [(0, 0), (6, 9), (12, 18), (18, 27), (24, 36)]
    return SimpleNamespace(
        probe=probe,
        scene=scene,
        shifts=shifts,
        flat=probe.flat(),
        background=probe.background(),
        frame=probe.frame(scene),
        clip=probe.frame(scene, shifts),
    )


@pytest.fixture
def references(viewer, lab):
    """The flat and the background, open in the viewer."""
    background = viewer.add_image(lab.background, name="dark")
    return viewer.add_image(lab.flat, name="flat"), background


@pytest.fixture
def frame(viewer, lab, references):
    return viewer.add_image(lab.frame, name="lung")


@pytest.fixture
def clip(viewer, lab, references):
    return viewer.add_image(lab.clip, name="lung")


@pytest.fixture(scope="session")
def calibration(lab):
    import napari_oem as oem

    return oem.calibrate(lab.flat, background=lab.background)
