"""The decisions of scripts/demo.py and scripts/test.py. CI runs their real install."""

import importlib
from pathlib import Path

import pytest
import rig

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    return importlib.import_module


@pytest.fixture
def bare_debian(script, monkeypatch):
    """A machine that lacks one library and Xvfb, and the commands that were run on it."""
    display, commands = script("display"), []
    monkeypatch.setattr(display, "LINUX", True)
    monkeypatch.setattr(display, "_loads", lambda name: bool(commands) or "cursor" not in name)
    monkeypatch.setattr(display.shutil, "which", lambda name: bool(commands) or name == "apt-get")
    monkeypatch.setattr(display.subprocess, "call", commands.append)
    return display, commands


def test_without_root_the_exact_line_is_printed(bare_debian, monkeypatch, capsys):
    display, commands = bare_debian
    monkeypatch.setattr(display, "_way_to_root", lambda: None)
    assert not display.install_packages(virtual_screen=True)
    [line] = [line for line in capsys.readouterr().out.splitlines() if "sudo" in line]
    assert line.startswith("  sudo apt-get update && sudo apt-get install -y ")
    assert {"libxcb-cursor0", "xauth", "xvfb"} <= set(line.split())
    assert not commands


def test_root_installs_only_what_is_missing(bare_debian, monkeypatch):
    display, commands = bare_debian
    monkeypatch.setattr(display, "_way_to_root", list)
    assert display.install_packages(virtual_screen=False)
    assert commands[-1][-4:] == ["apt-get", "install", "-y", "libxcb-cursor0"]


@pytest.mark.parametrize(
    ("screen", "napari_status", "extra", "scripts"),
    [
        (True, 0, "all", ["napari_session.py"]),
        (True, 1, "all", ["napari_session.py", "before_and_after.py"]),
        (False, 0, "", ["before_and_after.py"]),
    ],
)
def test_the_demo_falls_back_on_files(script, monkeypatch, screen, napari_status, extra, scripts):
    demo, steps = script("demo"), []

    def run(path, *_arguments):
        steps.append(Path(path).name)
        assert (SCRIPTS.parent / path).is_file()
        return napari_status if "napari" in path else 0

    monkeypatch.setattr("sys.argv", ["demo.py"])
    monkeypatch.setattr(demo.display, "has_screen", lambda: screen)
    monkeypatch.setattr(demo.display, "install_packages", lambda virtual_screen: True)
    monkeypatch.setattr(demo.environment, "install", steps.append)
    monkeypatch.setattr(demo.environment, "run", run)
    assert demo.main() == 0
    assert steps == [extra, *scripts]


def test_the_before_and_after_picture_is_drawn(script, tmp_path):
    assert script("before_and_after").main(tmp_path) == 0
    assert rig.pixels(tmp_path / "before_and_after.png").std() > 30
