"""The manifest, the samples, start-up and the scripted session."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from npe2 import PluginManifest

ROOT = Path(__file__).resolve().parents[2]


def python(code, tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_CONFIG", str(tmp_path / "settings.yaml"))
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_installed_manifest_is_the_one_at_the_top_and_loads():
    manifest = PluginManifest.from_file(ROOT / "napari.yaml")
    manifest.validate_imports()
    installed = PluginManifest.from_distribution("napari-oem")
    assert installed.contributions == manifest.contributions, "reinstall after editing napari.yaml"


@pytest.mark.usefixtures("window")
def test_every_widget_is_in_the_layers_menu(viewer):
    def titles(menu):
        for action in menu.actions():
            yield from titles(action.menu()) if action.menu() else [action.text()]

    shown = set(titles(viewer.window.layers_menu))
    for widget in PluginManifest.from_distribution("napari-oem").contributions.widgets:
        assert f"{widget.display_name} (napari-oem)" in shown


@pytest.mark.parametrize("name", ["chart", "tissue", "clip"])
def test_a_sample_restores_untouched_and_resembles_its_truth(viewer, run, name):
    layers = viewer.open_sample("napari-oem", name)
    assert [layer.name for layer in layers] == [
        *(f"{name} {part}" for part in ("truth", "background", "flat")),
        name,
    ]
    picture, truth = run("Restore").results[0].data, layers[0].data
    assert picture.shape == truth.shape
    if picture.ndim == 3:
        picture, truth = np.asarray(picture[2]), np.asarray(truth[2])
    inside = (picture != 0) & (truth != 0)
    assert np.corrcoef(picture[inside], truth[inside])[0, 1] > 0.85


def test_napari_starts_without_our_code_and_the_scripted_session_runs(
    screen, tmp_path, monkeypatch
):
    code = f"""
import runpy, sys, napari
from napari.plugins import _initialize_plugins
_initialize_plugins()
print("ours at start:", [name for name in sys.modules if name.startswith("napari_oem.")])
runpy.run_path({str(ROOT / "examples" / "napari_session.py")!r})["viewer"].close()
"""
    printed = python(code, tmp_path, monkeypatch)
    assert "ours at start: []" in printed
    assert "tissue restored, tissue restored uncertainty" in printed
