import gc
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
    gc.freeze()  # napari collects garbage whenever a layer is removed.
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(screen, request, monkeypatch):
    """The real viewer for a test that asks for `window`. Others get its model, which is faster."""
    from napari.components import ViewerModel
    from npe2 import PluginManager

    qtbot = request.getfixturevalue("qtbot")
    if "window" in request.fixturenames:
        viewer = request.getfixturevalue("window")
    else:
        PluginManager.instance().discover()
        monkeypatch.setattr("napari_oem.plugin.forms.panel.draw_preview", lambda figure: b"")
        viewer = ViewerModel()
    yield viewer
    viewer.layers.clear()
    qtbot.wait(1)


@pytest.fixture
def dock(viewer):
    """Opens a widget by its name in the menu, and sets its fields."""
    from npe2 import PluginManager

    opened = {}

    def open_widget(name, **fields):
        if hasattr(viewer, "window"):
            opened[name] = viewer.window.add_plugin_dock_widget("napari-oem", name)[1]
        elif name not in opened:
            listed = PluginManager.instance().get_manifest("napari-oem").contributions.widgets
            [entry] = [each for each in listed if each.display_name == name]
            opened[name] = entry.get_callable()(viewer)
        for field, value in fields.items():
            opened[name][field].value = value
        return opened[name]

    yield open_widget
    for widget in opened.values():
        widget.cancel()
        widget.wait()
        if hasattr(viewer, "window"):
            viewer.window.remove_dock_widget(widget.native)
        widget.native.deleteLater()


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
